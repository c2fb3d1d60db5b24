"""Poses from the rays to known points.

A row of `table` is a point in the map (3), the camera's position (3) and the unit ray to the
point (3) in the base frame, and the matrix (2 by 3) that turns a miss of that ray into pixels
over sigma. A pose is 12 numbers: the rotation by rows, then the position.
"""

from libc.math cimport INFINITY, atan2, copysign, cos, sin, sqrt
from libc.string cimport memcpy, memset


cdef inline double _dot(const double* a, const double* b):
    return a[0] * b[0] + a[1] * b[1] + a[2] * b[2]


cdef inline void _cross(const double* a, const double* b, double* out):
    out[0] = a[1] * b[2] - a[2] * b[1]
    out[1] = a[2] * b[0] - a[0] * b[2]
    out[2] = a[0] * b[1] - a[1] * b[0]


def ippe(const double[:, ::1] rays, double size, double[:, ::1] poses):
    """Fill `poses` with both poses of a square whose corners lie along four unit rays.

    Collins and Bartoli, "Infinitesimal Plane-Based Pose Estimation", in a camera that is turned
    to the square's centre. False if the rays are not those of a square's front.
    """
    cdef double planes[2][3]
    cdef double axes[3][3]
    cdef double centre[3]
    cdef double normal[3]
    cdef double right[3]
    cdef double up[3]
    cdef double depth[4]
    cdef int i, j
    _cross(&rays[0, 0], &rays[2, 0], planes[0])
    _cross(&rays[1, 0], &rays[3, 0], planes[1])
    _cross(planes[0], planes[1], centre)
    cdef double length = sqrt(_dot(centre, centre))
    for j in range(3):
        centre[j] /= length
    # The depths at which the corners make a parallelogram, centred at a distance of 1.
    for i in range(4):
        _cross(centre, &rays[(i + 2) % 4, 0], normal)
        depth[i] = (2 if i < 2 else -2) * _dot(normal, planes[i % 2])
        depth[i] /= _dot(planes[i % 2], planes[i % 2])
        if not depth[i] > 0:
            return False
    for j in range(3):
        right[j] = (depth[1] * rays[1, j] - depth[0] * rays[0, j]) / size
        up[j] = (depth[0] * rays[0, j] - depth[3] * rays[3, j]) / size
    cdef double right_ahead = _dot(right, centre), up_ahead = _dot(up, centre)
    for j in range(3):
        right[j] -= right_ahead * centre[j]
        up[j] -= up_ahead * centre[j]
    cdef double rr = _dot(right, right), ru = _dot(right, up), uu = _dot(up, up)
    cdef double scale = sqrt((rr + uu + sqrt((rr - uu) * (rr - uu) + 4 * ru * ru)) / 2)
    right_ahead = sqrt(max(0, 1 - rr / (scale * scale)))
    up_ahead = copysign(sqrt(max(0, 1 - uu / (scale * scale))), -ru)
    for i in range(2):
        for j in range(3):
            axes[0][j] = right[j] / scale + (1 - 2 * i) * right_ahead * centre[j]
            axes[1][j] = up[j] / scale + (1 - 2 * i) * up_ahead * centre[j]
        _cross(axes[0], axes[1], axes[2])
        for j in range(9):
            poses[i, j] = axes[j % 3][j // 3]
        for j in range(3):
            poses[i, 9 + j] = centre[j] / scale
    return True


cdef bint _miss(const double* row, const double* pose, double* residual, double* jacobian):
    """One point's residuals (2) and their Jacobian (2 by 6). False if it lies behind its ray."""
    cdef double arm[3]
    cdef double seen[3]
    cdef double pull[3]
    cdef int i, j
    for j in range(3):
        arm[j] = row[j] - pose[9 + j]
    for j in range(3):
        seen[j] = pose[j] * arm[0] + pose[3 + j] * arm[1] + pose[6 + j] * arm[2] - row[3 + j]
    cdef double ahead = _dot(row + 6, seen)
    cdef bint in_front = ahead > 1e-9
    ahead = max(ahead, 1e-9)
    for i in range(2):
        residual[i] = _dot(row + 9 + 3 * i, seen) / ahead
        for j in range(3):
            pull[j] = (row[9 + 3 * i + j] - residual[i] * row[6 + j]) / ahead
        for j in range(3):
            jacobian[6 * i + j] = -_dot(pose + 3 * j, pull)
        _cross(arm, jacobian + 6 * i, jacobian + 6 * i + 3)
    return in_front


def residuals(
    const double[:, ::1] table, const double[::1] pose, double[::1] out, double[:, ::1] jacobian
):
    """Fill `out` and `jacobian`; a point behind its ray gets an infinite residual."""
    cdef Py_ssize_t i
    for i in range(table.shape[0]):
        if not _miss(&table[i, 0], &pose[0], &out[2 * i], &jacobian[2 * i, 0]):
            out[2 * i] = out[2 * i + 1] = INFINITY


cdef void _minus(const double* pose, const double* start, double* step):
    cdef int j, a, b
    cdef double trace = 0
    for j in range(3):
        a, b = 3 * ((j + 2) % 3), 3 * ((j + 1) % 3)
        step[j] = pose[9 + j] - start[9 + j]
        step[3 + j] = (_dot(pose + a, start + b) - _dot(pose + b, start + a)) / 2
        trace += _dot(pose + 3 * j, start + 3 * j)
    cdef double sine = sqrt(_dot(step + 3, step + 3))
    if sine > 0:
        for j in range(3, 6):
            step[j] *= atan2(sine, (trace - 1) / 2) / sine


cdef double _normal_equations(
    const double[:, ::1] table, const double* pose, const double* start, const double* prior,
    double* hessian, double* gradient,
):
    """Fill the Hessian's lower half and the gradient, and return the cost."""
    cdef double r[6]
    cdef double jacobian[12]
    cdef double cost = 0
    cdef Py_ssize_t i, j, k
    _minus(pose, start, r)
    memcpy(hessian, prior, 36 * sizeof(double))
    for j in range(6):
        gradient[j] = _dot(prior + 6 * j, r) + _dot(prior + 6 * j + 3, r + 3)
        cost += r[j] * gradient[j]
    for i in range(table.shape[0]):
        if not _miss(&table[i, 0], pose, r, jacobian):
            return INFINITY
        cost += r[0] * r[0] + r[1] * r[1]
        for j in range(6):
            gradient[j] += jacobian[j] * r[0] + jacobian[6 + j] * r[1]
            for k in range(j + 1):
                hessian[6 * j + k] += jacobian[j] * jacobian[k] + jacobian[6 + j] * jacobian[6 + k]
    return cost


cdef bint _invert(double* a, double* inverse):
    """By Cholesky's method, which overwrites the lower half of `a`."""
    cdef int i, j, k
    cdef double* x
    for i in range(6):
        for j in range(i + 1):
            for k in range(j):
                a[6 * i + j] -= a[6 * i + k] * a[6 * j + k]
            if j < i:
                a[6 * i + j] /= a[7 * j]
        if not a[7 * i] > 0:
            return False
        a[7 * i] = sqrt(a[7 * i])
    memset(inverse, 0, 36 * sizeof(double))
    for j in range(6):
        x = inverse + 6 * j
        x[j] = 1
        for i in range(6):
            for k in range(i):
                x[i] -= a[6 * i + k] * x[k]
            x[i] /= a[7 * i]
        for i in range(5, -1, -1):
            for k in range(i + 1, 6):
                x[i] -= a[6 * k + i] * x[k]
            x[i] /= a[7 * i]
    return True


cdef void _move(const double* pose, const double* step, const double* pivot, double* out):
    """Take a step along an arc round `pivot`: the way a view of a small tag is uncertain."""
    cdef double angle = max(sqrt(_dot(step + 3, step + 3)), 1e-12)
    cdef double first = sin(angle) / angle, second = (1 - cos(angle)) / (angle * angle)
    cdef double column[3]
    cdef double once[3]
    cdef double twice[3]
    cdef int i, j
    for j in range(4):
        for i in range(3):
            column[i] = pose[3 * i + j] if j < 3 else pose[9 + i] - pivot[i]
        _cross(step + 3, column, once)
        _cross(step + 3, once, twice)
        for i in range(3):
            if j < 3:
                out[3 * i + j] = column[i] + first * once[i] + second * twice[i]
            else:
                out[9 + i] = pose[9 + i] + step[i] + (first - 1) * once[i] + second * twice[i]


def refine(
    const double[:, ::1] table,
    const double[::1] start,
    const double[:, ::1] prior,
    double[::1] pose,
    double[:, ::1] covariance,
):
    """Gauss-Newton with backtracking. Returns the cost, which is infinite on failure."""
    cdef double hessian[36]
    cdef double gradient[6]
    cdef double step[6]
    cdef double trial[12]
    cdef double pivot[3]
    cdef double cost, new_cost, gain
    cdef Py_ssize_t i, j, _iteration, _halving
    memset(pivot, 0, sizeof(pivot))
    for i in range(table.shape[0]):
        for j in range(3):
            pivot[j] += table[i, j] / table.shape[0]
    memcpy(&pose[0], &start[0], sizeof(trial))
    cost = _normal_equations(table, &pose[0], &start[0], &prior[0, 0], hessian, gradient)
    for _iteration in range(100):
        if not (cost < INFINITY and _invert(hessian, &covariance[0, 0])):
            return INFINITY
        gain = 0
        for j in range(6):
            step[j] = -_dot(&covariance[j, 0], gradient) - _dot(&covariance[j, 3], gradient + 3)
            gain -= step[j] * gradient[j]
        if gain < 1e-7 * (1 + cost):
            break
        for _halving in range(20):
            _move(&pose[0], step, pivot, trial)
            new_cost = _normal_equations(table, trial, &start[0], &prior[0, 0], hessian, gradient)
            if new_cost < cost - 0.2 * gain:
                break
            gain /= 2
            for j in range(6):
                step[j] /= 2
        else:
            break
        cost = new_cost
        memcpy(&pose[0], trial, sizeof(trial))
    return cost
