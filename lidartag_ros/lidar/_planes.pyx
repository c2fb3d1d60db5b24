"""Loops that find a plane, fit it along the rays, and lay points flat on it."""

import numpy as np

from libc.math cimport fabs, sqrt
from libc.string cimport memset

from lidartag_ros.lidar._maths cimport (
    MAX_RINGS, Point, add_outer, clamp, dot, invert, multiply, pick, thinnest_axis
)

cdef enum:
    TRIALS = 24
    VOTERS = 64
    # The plane's height and two slopes, the range's walk with brightness, the surround's height.
    UNKNOWNS = 5

cdef double USUAL_RING_BIAS = 0.007
cdef double MIN_NOISE = 0.0005


def find_plane(const float[:, ::1] points, double tolerance, const double[::1] anchor=None):
    """RANSAC, then PCA of the inliers: the centre, normal, RMS thickness and share of inliers.

    With an anchor, every trial plane passes through it.
    """
    cdef const Point* point = <const Point*>&points[0, 0]
    cdef int total = points.shape[0], trial, i, k, votes, most = -1, inliers = 0
    cdef unsigned int state = 1
    cdef Point voters[VOTERS]
    cdef double a[3]
    cdef double b[3]
    cdef double c[3]
    cdef double normal[3]
    cdef double centre[3]
    cdef double scatter[9]
    cdef double length, offset, thickness = 0
    for i in range(VOTERS):
        voters[i] = point[pick(&state, total)]
    normal[:], centre[:] = [0, 0, 1], [0, 0, 0]
    for trial in range(TRIALS):
        for k in range(3):
            a[k] = (&voters[2 * trial].x)[k] if anchor is None else anchor[k]
            b[k] = (&voters[2 * trial + 1].x)[k] - a[k]
            c[k] = (&voters[2 * trial + 2].x)[k] - a[k]
        b[:] = [b[1] * c[2] - b[2] * c[1], b[2] * c[0] - b[0] * c[2], b[0] * c[1] - b[1] * c[0]]
        length = sqrt(b[0] * b[0] + b[1] * b[1] + b[2] * b[2])
        offset = a[0] * b[0] + a[1] * b[1] + a[2] * b[2]
        votes = 0
        for i in range(VOTERS):
            votes += fabs(dot(&voters[i], b) - offset) < tolerance * length
        if votes > most and length > 0:
            most = votes
            for k in range(3):
                normal[k], centre[k] = b[k] / length, a[k]
    for trial in range(3):
        memset(scatter, 0, sizeof(scatter))
        b[:], inliers = [0, 0, 0], 0
        for i in range(min(total, 4 * VOTERS)):
            k = pick(&state, total) if total > 4 * VOTERS else i
            a[:] = [point[k].x - centre[0], point[k].y - centre[1], point[k].z - centre[2]]
            if fabs(a[0] * normal[0] + a[1] * normal[1] + a[2] * normal[2]) < tolerance:
                add_outer(scatter, a, 1, 3)
                b[0], b[1], b[2], inliers = b[0] + a[0], b[1] + a[1], b[2] + a[2], inliers + 1
        if inliers < 4:
            break
        add_outer(scatter, b, -1.0 / inliers, 3)
        thickness = sqrt(thinnest_axis(scatter, normal) / inliers)
        for k in range(3):
            centre[k] += b[k] / inliers
    return np.array(centre), np.array(normal), thickness, inliers / <double>min(total, 4 * VOTERS)


cdef struct Hit:
    double u, v  # Where the ray meets the plane.
    double height  # Of the point above the plane.
    double cosine  # Of the ray's incidence.


cdef class Frame:
    """A plane's axes, and the eye from which the rays come."""

    cdef double axes[3][3]
    cdef double origin[3]
    cdef double eye[3]

    def __init__(self, const double[:, :] rotation, const double[:] position, const double[:] eye):
        cdef int row, column
        for row in range(3):
            self.origin[row] = self.eye[row] = 0
            for column in range(3):
                self.axes[row][column] = rotation[column, row]
                self.origin[row] += rotation[column, row] * position[column]
                self.eye[row] += rotation[column, row] * (eye[column] - position[column])

    def flatten(self, const float[:, ::1] points, double tolerance, double reach):
        """Slide points along their rays onto the plane: where they land (M, 2), and which did."""
        landed = np.empty((points.shape[0], 2), np.float32)
        kept = np.empty(points.shape[0], np.intp)
        cdef float[:, ::1] flat = landed
        cdef Py_ssize_t[::1] index = kept
        cdef Py_ssize_t i, count = 0
        cdef Hit hit
        for i in range(points.shape[0]):
            hit = intersect(self, <const Point*>&points[i, 0])
            if fabs(hit.height) < tolerance and fabs(hit.u) < reach and fabs(hit.v) < reach:
                flat[count, 0], flat[count, 1], index[count] = hit.u, hit.v, i
                count += 1
        return landed[:count], kept[:count]


cdef inline Hit intersect(Frame frame, const Point* point):
    cdef double x = dot(point, frame.axes[0]) - frame.origin[0] - frame.eye[0]
    cdef double y = dot(point, frame.axes[1]) - frame.origin[1] - frame.eye[1]
    cdef double height = dot(point, frame.axes[2]) - frame.origin[2]
    cdef double drop = frame.eye[2] - height, stretch = frame.eye[2] / drop
    cdef double cosine = drop / sqrt(x * x + y * y + drop * drop)
    return Hit(frame.eye[0] + x * stretch, frame.eye[1] + y * stretch, height, cosine)


def fit_ranges(
    Frame frame,
    const float[:, ::1] points,
    const unsigned short[::1] ring,
    double half_edge,
    double surround,
    double noise,
    bint has_rings,
):
    """Robust least squares on ranges, in which each ring has a bias of its own.

    Points within `half_edge` of the frame's centre give the height. Those out to `surround` help
    with the slopes only, since a print may stand proud of its wall. Returns the height and the two
    slopes, their covariance, the range noise and the number of inliers; or None.
    """
    cdef Py_ssize_t total = points.shape[0], i, count = 0
    cdef double[:, ::1] rows = np.empty((total + 1, UNKNOWNS + 2))  # Jacobian, residual, ring.
    cdef double sums[MAX_RINGS][UNKNOWNS + 2]  # For each ring: Jacobian, residual, weight.
    cdef double normal[UNKNOWNS * UNKNOWNS]
    cdef double gradient[UNKNOWNS]
    cdef double step[UNKNOWNS]
    cdef double bias[MAX_RINGS]
    cdef double* row
    cdef double edge, mean = 0, weight, error, squares, weights, shrink, spread = 0, seen
    cdef double bias_variance = USUAL_RING_BIAS ** 2 if has_rings else 1e-14
    cdef int k, j, iteration, first = MAX_RINGS, last = 0
    cdef Hit hit
    for i in range(total):
        hit = intersect(frame, <const Point*>&points[i, 0])
        edge = max(fabs(hit.u), fabs(hit.v))
        if hit.cosine > 0.05 and edge < max(half_edge, surround):
            row = &rows[count, 0]
            row[0] = 1 / hit.cosine
            row[1], row[2], row[3] = hit.u * row[0], hit.v * row[0], points[i, 3]
            row[4], row[5], row[6] = row[0] * (edge >= half_edge), hit.height * row[0], ring[i]
            first, last = min(first, ring[i]), max(last, ring[i])
            mean += row[3] * (edge < half_edge)
            spread += edge < half_edge
            count += 1
    if spread < 8:
        return None
    mean = mean / spread + 1e-30
    for i in range(count):
        rows[i, 3] = clamp(rows[i, 3] / mean - 1, -1, 1) if rows[i, 4] == 0 else 0
    memset(step, 0, sizeof(step))
    memset(bias, 0, sizeof(bias))
    for iteration in range(3):
        memset(normal, 0, sizeof(normal))
        memset(gradient, 0, sizeof(gradient))
        memset(sums[first], 0, (last - first + 1) * sizeof(sums[0]))
        squares = weights = 0
        for i in range(count):
            row, k = &rows[i, 0], <int>rows[i, 6]
            error = row[5] - bias[k]
            for j in range(UNKNOWNS):
                error -= row[j] * step[j]
            weight = 1 - error * error / (25 * noise * noise)  # Tukey's biweight, out to 5σ.
            weight = weight * weight if weight > 0 else 0
            add_outer(normal, row, weight, UNKNOWNS)
            for j in range(UNKNOWNS):
                gradient[j] += weight * row[j] * row[5]
                sums[k][j] += weight * row[j]
            sums[k][5] += weight * row[5]
            sums[k][6] += weight
            squares += weight * error * error
            weights += weight
        if weights < 7:
            return None
        noise = max(1.09 * sqrt(squares / (weights - 4)), MIN_NOISE)  # The biweight hides 9%.
        for k in range(first, last + 1):
            shrink = 1 / (sums[k][6] + noise * noise / bias_variance)
            add_outer(normal, sums[k], -shrink, UNKNOWNS)
            for j in range(UNKNOWNS):
                gradient[j] -= shrink * sums[k][j] * sums[k][5]
        normal[3 * UNKNOWNS + 3] += (noise / 0.01) ** 2
        normal[4 * UNKNOWNS + 4] += (noise / 0.05) ** 2
        if not invert(normal, UNKNOWNS):
            return None
        multiply(normal, gradient, step, UNKNOWNS)
        # The biases' variance: what the rings show, with the usual value worth three rings.
        spread, seen = 3 * USUAL_RING_BIAS ** 2, 3
        for k in range(first, last + 1):
            shrink = 1 / (sums[k][6] + noise * noise / bias_variance)
            error = sums[k][5]
            for j in range(UNKNOWNS):
                error -= sums[k][j] * step[j]
            bias[k] = shrink * error
            spread += bias[k] * bias[k] * 1.15  # The plane has absorbed about two rings' worth.
            seen += shrink * sums[k][6]
        if has_rings:
            bias_variance = spread / seen
    covariance = np.empty((3, 3))
    cdef double[:, ::1] out = covariance
    for k in range(3):
        for j in range(3):
            out[k, j] = normal[k * UNKNOWNS + j] * noise * noise
    return np.array([step[0], step[1], step[2]]), covariance, noise, weights
