"""Loops that place a square on a board's outline, and the template's cost (eq. 7 and 8)."""

import numpy as np

from libc.math cimport copysign, cos, fabs, sin, sqrt

from lidartag_ros.lidar._maths cimport MAX_RINGS, pick

cdef enum:
    TRIALS = 96
    MAX_ENDS = 96

cdef double CONVINCING = 0.7  # The mean vote of ends that all lie on the square, with their noise.

cdef struct Square:
    double x, y, cosine, sine


def ring_ends(const float[:, ::1] flat, const unsigned short[::1] ring):
    """The outermost two points (M, 2) of each ring, given the points ring by ring."""
    ends = np.empty((2 * MAX_RINGS, 2))
    cdef double[:, ::1] end = ends
    cdef int first = 0, i, j, far, side, count = 0, total = flat.shape[0]
    cdef double distance, farthest
    for i in range(1, total + 1):
        if (i < total and ring[i] == ring[first]) or count == 2 * MAX_RINGS:
            continue
        far = first
        for side in range(2):  # Farthest from any point, then farthest from that: no seam to mind.
            end[count, 0], end[count, 1], farthest = flat[far, 0], flat[far, 1], -1
            for j in range(first, i):
                distance = (flat[j, 0] - end[count, 0]) ** 2 + (flat[j, 1] - end[count, 1]) ** 2
                if distance > farthest:
                    farthest, far = distance, j
            end[count, 0], end[count, 1] = flat[far, 0], flat[far, 1]
            count += 1
        first = i
    return ends[:count]


def find_corners(const double[:, ::1] ends, double edge, double tolerance):
    """Four RANSAC lines and their crossings (4, 2), clockwise, with the share of ends on them.

    The lines are drawn together, as a square, so that a side which rings graze, or which is out of
    view, follows from the others. The board's middle is near (0, 0).
    """
    cdef int total = ends.shape[0], stride = total // MAX_ENDS + 1, trial, a, b, c, i
    cdef int voters = (total + stride - 1) // stride
    cdef unsigned int state = 1
    cdef double half = edge / 2, length, along, across, votes, most = -1e9, outside
    cdef Square square, best = Square(0, 0, 1, 0)
    for trial in range(TRIALS):
        a, b, c = pick(&state, total), pick(&state, total), pick(&state, total)
        square.cosine, square.sine = ends[b, 0] - ends[a, 0], ends[b, 1] - ends[a, 1]
        length = sqrt(square.cosine ** 2 + square.sine ** 2)
        across = (square.cosine * ends[a, 1] - square.sine * ends[a, 0]) / length
        if not (length > 0.15 * edge and fabs(across) > 0.2 * edge):
            continue
        square.cosine, square.sine = square.cosine / length, square.sine / length
        along = square.cosine * ends[c, 0] + square.sine * ends[c, 1]
        along, across = along - copysign(half, along), across - copysign(half, across)
        square.x = square.cosine * along - square.sine * across
        square.y = square.sine * along + square.cosine * across
        votes = 0
        for i in range(voters):
            nearest_side(&square, ends[i * stride, 0], ends[i * stride, 1], &outside, &along)
            outside = (outside - half) / tolerance
            votes += max(1 - outside * outside, 0) - 0.5 * (outside > 1)
        if votes > most:
            most, best = votes, square
        if most > CONVINCING * voters:
            break
    return refit_lines(ends, best, half, tolerance)


cdef inline int nearest_side(
    const Square* square, double x, double y, double* outward, double* along
) nogil:
    """0 to 3 for right, top, left and bottom, with the point's place in that side's axes."""
    cdef double u = square.cosine * (x - square.x) + square.sine * (y - square.y)
    cdef double v = square.cosine * (y - square.y) - square.sine * (x - square.x)
    if fabs(u) > fabs(v):
        outward[0], along[0] = fabs(u), v if u > 0 else -v
        return 0 if u > 0 else 2
    outward[0], along[0] = fabs(v), -u if v > 0 else u
    return 1 if v > 0 else 3


cdef refit_lines(const double[:, ::1] ends, Square square, double half, double tolerance):
    """Regress each side on its inliers, leaning on the square where they are few."""
    cdef double sums[4][5]  # Count, along, along², outward, along × outward.
    cdef double offset[4]
    cdef double slope[4]
    cdef double outward, along, u, v, determinant, inliers = 0
    cdef int i, side, after
    for side in range(4):
        sums[side][:] = [0.2, 0, 0.2 * half * half, 0.2 * half, 0]
    for i in range(ends.shape[0]):
        side = nearest_side(&square, ends[i, 0], ends[i, 1], &outward, &along)
        if fabs(outward - half) < tolerance:
            inliers += 1
            sums[side][0] += 1
            sums[side][1] += along
            sums[side][2] += along * along
            sums[side][3] += outward
            sums[side][4] += along * outward
    for side in range(4):
        determinant = sums[side][0] * sums[side][2] - sums[side][1] ** 2
        offset[side] = (sums[side][2] * sums[side][3] - sums[side][1] * sums[side][4]) / determinant
        slope[side] = (sums[side][0] * sums[side][4] - sums[side][1] * sums[side][3]) / determinant
    corners = np.empty((4, 2))
    cdef double[:, ::1] corner = corners
    for side in range(4):
        after = (side + 1) % 4
        u = (offset[side] + slope[side] * offset[after]) / (1 + slope[side] * slope[after])
        v = offset[after] - slope[after] * u
        for i in range(side):
            u, v = -v, u
        corner[(5 - side) % 4, 0] = square.x + square.cosine * u - square.sine * v
        corner[(5 - side) % 4, 1] = square.y + square.sine * u + square.cosine * v
    return corners, inliers / ends.shape[0]


cdef class Template:
    """The summed L1 distance of points outside a thin box, over a small step of the box's pose."""

    cdef double[:, ::1] points
    cdef double half[3]
    cdef readonly int count

    def __init__(self, const double[:, :] points, double edge, double depth, double reach=1e300):
        """`points` (N, 3) are in the box's frame; those beyond `reach` on any axis are left out."""
        cdef int i, k
        self.points = np.empty((points.shape[0] + 1, 3))
        self.half[:] = [edge / 2, edge / 2, depth]
        for i in range(points.shape[0]):
            for k in range(3):
                self.points[self.count, k] = points[i, k]
            self.count += max(fabs(points[i, 0]), fabs(points[i, 1]), fabs(points[i, 2])) < reach

    def cost(self, const double[::1] step, double[::1] gradient):
        """NLopt's objective. The step is a shift, then turns about x, y and z."""
        cdef double cx = cos(step[3]), sx = sin(step[3]), cy = cos(step[4]), sy = sin(step[4])
        cdef double cz = cos(step[5]), sz = sin(step[5]), total = 0, x, y, z, x2, y1, z1
        cdef double moved[3]
        cdef double pull[3]
        cdef double slope[6]
        cdef int i, k, count = self.count
        slope[:] = [0, 0, 0, 0, 0, 0]
        for i in range(count):
            x, y, z = self.points[i, 0], self.points[i, 1], self.points[i, 2]
            y1, z1 = cx * y - sx * z, sx * y + cx * z
            x2, z = cy * x + sy * z1, cy * z1 - sy * x
            x, y = cz * x2 - sz * y1, sz * x2 + cz * y1
            moved[:] = [x + step[0], y + step[1], z + step[2]]
            for k in range(3):
                pull[k] = copysign(1, moved[k]) if fabs(moved[k]) > self.half[k] else 0
                total += fabs(pull[k]) * (fabs(moved[k]) - self.half[k])
                slope[k] += pull[k]
            slope[5] += pull[1] * x - pull[0] * y
            x, y = cz * pull[0] + sz * pull[1], cz * pull[1] - sz * pull[0]
            slope[4] += x * z - pull[2] * x2
            slope[3] += (sy * x + cy * pull[2]) * y1 - y * z1
        for k in range(gradient.shape[0]):
            gradient[k] = slope[k]
        return total
