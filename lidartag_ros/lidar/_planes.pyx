"""Loops that find a plane, fit it along the rays, and lay points flat on it."""

import numpy as np

from libc.math cimport cos, fabs, sin, sqrt
from libc.string cimport memcpy, memset

from lidartag_ros.lidar._maths cimport (
    MAX_RINGS, Point, add_outer, clamp, dot, invert, multiply, pick, thinnest_axis, vectorised
)

cdef enum:
    TRIALS = 24
    VOTERS = 64
    # The plane's height and two slopes, the range's walk with brightness, the surround's height.
    UNKNOWNS = 5

cdef enum:  # A row of the fit: the Jacobian, and then these.
    RESIDUAL = 5
    WEIGHT = 6
    SQUARE = 7
    RING = 7
    ROW = 8

cdef double USUAL_RING_BIAS = 0.007
cdef double MIN_NOISE = 0.0005


def find_plane(const float[:, ::1] points, double tolerance, const double[::1] anchor=None):
    """RANSAC, then PCA of the inliers: the centre, normal, RMS thickness and share of inliers.

    The normal faces the origin. With an anchor, every trial plane passes through it.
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
    if normal[0] * centre[0] + normal[1] * centre[1] + normal[2] * centre[2] > 0:
        normal[:] = [-normal[0], -normal[1], -normal[2]]
    return np.array(centre), np.array(normal), thickness, inliers / <double>min(total, 4 * VOTERS)


def moved(const double[:, :] rotation, const double[:] position, shift, turn):
    """A pose after a shift along its own axes, and then turns about its z, y and x."""
    cdef double step[3]
    cdef double angle[3]
    cdef double a, b
    cdef int row, k
    step[0], step[1], step[2] = shift
    angle[0], angle[1], angle[2] = turn
    both = np.empty((4, 3))
    cdef double[:, ::1] out = both
    for row in range(3):
        out[3, row] = position[row]
        for k in range(3):
            out[row, k] = rotation[row, k]
            out[3, row] += rotation[row, k] * step[k]
        for k in range(2, -1, -1):
            a, b = out[row, (k + 1) % 3], out[row, (k + 2) % 3]
            out[row, (k + 1) % 3] = cos(angle[k]) * a + sin(angle[k]) * b
            out[row, (k + 2) % 3] = cos(angle[k]) * b - sin(angle[k]) * a
    return both[:3], both[3]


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

    def split(self, const float[:, ::1] points, double tolerance):
        """A mask of the points that are off the plane, and how far the others reach along it."""
        mask = np.empty(points.shape[0], bool)
        cdef unsigned char[::1] off = mask.view(np.uint8)
        cdef double local[3]
        cdef double reach = 0
        cdef int i, k
        for i in range(points.shape[0]):
            for k in range(3):
                local[k] = fabs(dot(<const Point*>&points[i, 0], self.axes[k]) - self.origin[k])
            off[i] = not local[2] < tolerance
            reach = reach if off[i] else max(reach, local[0], local[1])
        return mask, reach

    def flatten(
        self,
        const float[:, ::1] points,
        const Py_ssize_t[::1] among,
        double tolerance,
        double reach,
        Py_ssize_t limit,
    ):
        """Slide points along their rays onto the plane: where they land (M, 2), and which did."""
        cdef Py_ssize_t total = points.shape[0] if among is None else among.shape[0]
        cdef Py_ssize_t i, k, count = 0
        landed, kept = np.empty((total, 2), np.float32), np.empty(total, np.intp)
        cdef float[:, ::1] flat = landed
        cdef Py_ssize_t[::1] index = kept
        cdef Hit hit
        for k in range(total):
            i = k if among is None else among[k]
            hit = intersect(self, <const Point*>&points[i, 0])
            flat[count, 0], flat[count, 1], index[count] = hit.u, hit.v, i
            count += (fabs(hit.height) < tolerance) & (fabs(hit.u) < reach) & (fabs(hit.v) < reach)
        for k in range(limit if count > limit else 0):
            i = <Py_ssize_t>(k * (<double>count / limit))
            flat[k, 0], flat[k, 1], index[k] = flat[i, 0], flat[i, 1], index[i]
        return landed[: min(count, limit)], kept[: min(count, limit)]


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
    cdef double[:, ::1] rows = np.empty((total + 1, ROW))
    cdef double sums[MAX_RINGS][ROW]  # Of each ring's weighted rows.
    cdef double products[UNKNOWNS][ROW]
    cdef double normal[UNKNOWNS * UNKNOWNS]
    cdef double gradient[UNKNOWNS]
    cdef double step[UNKNOWNS]
    cdef double bias[MAX_RINGS]
    cdef double* row
    cdef double edge, mean = 0, error, squares, weights, shrink, spread = 0, seen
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
            row[4], row[RESIDUAL] = row[0] * (edge >= half_edge), hit.height * row[0]
            row[WEIGHT], row[RING] = 1, ring[i]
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
        memset(sums[first], 0, (last - first + 1) * sizeof(sums[0]))
        weigh_rows(&rows[0, 0], count, step, bias, noise, products, sums)
        for k in range(UNKNOWNS):
            gradient[k] = products[k][RESIDUAL]
            for j in range(UNKNOWNS):
                normal[k * UNKNOWNS + j] = products[k][j]
        squares = weights = 0
        for k in range(first, last + 1):
            squares, weights = squares + sums[k][SQUARE], weights + sums[k][WEIGHT]
        if weights < 7:
            return None
        noise = max(1.09 * sqrt(squares / (weights - 4)), MIN_NOISE)  # The biweight hides 9%.
        for k in range(first, last + 1):
            shrink = 1 / (sums[k][WEIGHT] + noise * noise / bias_variance)
            add_outer(normal, sums[k], -shrink, UNKNOWNS)
            for j in range(UNKNOWNS):
                gradient[j] -= shrink * sums[k][j] * sums[k][RESIDUAL]
        normal[3 * UNKNOWNS + 3] += (noise / 0.01) ** 2
        normal[4 * UNKNOWNS + 4] += (noise / 0.05) ** 2
        if not invert(normal, UNKNOWNS):
            return None
        multiply(normal, gradient, step, UNKNOWNS)
        # The biases' variance: what the rings show, with the usual value worth three rings.
        spread, seen = 3 * USUAL_RING_BIAS ** 2, 3
        for k in range(first, last + 1):
            shrink = 1 / (sums[k][WEIGHT] + noise * noise / bias_variance)
            error = sums[k][RESIDUAL]
            for j in range(UNKNOWNS):
                error -= sums[k][j] * step[j]
            bias[k] = shrink * error
            spread += bias[k] * bias[k] * 1.15  # The plane has absorbed about two rings' worth.
            seen += shrink * sums[k][WEIGHT]
        if has_rings:
            bias_variance = spread / seen
    covariance = np.empty((3, 3))
    cdef double[:, ::1] out = covariance
    for k in range(3):
        for j in range(3):
            out[k, j] = normal[k * UNKNOWNS + j] * noise * noise
    return np.array([step[0], step[1], step[2]]), covariance, noise, weights


cdef vectorised weigh_rows(
    const double* rows, Py_ssize_t count, const double* step, const double* bias, double noise,
    double (*products)[ROW], double (*sums)[ROW],
) nogil:
    """The normal equations and each ring's sums, under Tukey's biweight out to 5σ."""
    cdef double total[UNKNOWNS][ROW]  # On the stack, so that the compiler may vectorise.
    cdef double weighted[ROW]
    cdef double error, weight, per_limit = 1 / (25 * noise * noise)
    cdef const double* row
    cdef Py_ssize_t i, j, k, ring
    memset(total, 0, sizeof(total))
    for i in range(count):
        row = rows + i * ROW
        ring = <Py_ssize_t>row[RING]
        error = row[RESIDUAL] - bias[ring]
        for k in range(UNKNOWNS):
            error -= row[k] * step[k]
        weight = clamp(1 - error * error * per_limit, 0, 1)
        weight *= weight
        for k in range(ROW):
            weighted[k] = weight * (error * error if k == SQUARE else row[k])
        for j in range(UNKNOWNS):
            for k in range(ROW):
                total[j][k] += row[j] * weighted[k]
        for k in range(ROW):
            sums[ring][k] += weighted[k]
    memcpy(products, total, sizeof(total))
