"""Projection through a lens and back, point by point.

`lens` holds fx, fy, cx, cy, eight distortion coefficients, and the largest undistorted radius
(for a fisheye, angle) that the model can be trusted at.
"""

from libc.math cimport NAN, atan2, cos, fabs, sin, sqrt


cdef inline void _rational(const double* k, double x, double y, double* out):
    """The distorted x and y, then their derivatives xx, xy (which is also yx) and yy."""
    cdef double r2 = x * x + y * y
    cdef double below = 1 / (1 + r2 * (k[5] + r2 * (k[6] + r2 * k[7])))
    cdef double gain = (1 + r2 * (k[0] + r2 * (k[1] + r2 * k[4]))) * below
    cdef double slope = 2 * below * (
        k[0] + r2 * (2 * k[1] + 3 * r2 * k[4]) - gain * (k[5] + r2 * (2 * k[6] + 3 * r2 * k[7]))
    )
    out[0] = x * gain + 2 * k[2] * x * y + k[3] * (r2 + 2 * x * x)
    out[1] = y * gain + 2 * k[3] * x * y + k[2] * (r2 + 2 * y * y)
    out[2] = gain + slope * x * x + 2 * k[2] * y + 6 * k[3] * x
    out[3] = slope * x * y + 2 * k[2] * x + 2 * k[3] * y
    out[4] = gain + slope * y * y + 6 * k[2] * y + 2 * k[3] * x


cdef inline double _fisheye(const double* k, double angle, double* slope):
    cdef double a2 = angle * angle
    slope[0] = 1 + a2 * (3 * k[0] + a2 * (5 * k[1] + a2 * (7 * k[2] + a2 * 9 * k[3])))
    return angle * (1 + a2 * (k[0] + a2 * (k[1] + a2 * (k[2] + a2 * k[3]))))


cdef inline bint _project_rational(const double* lens, double x, double y, double z, double* out):
    """Fill `out` with the normalised position (2) and its Jacobian (2 by 3)."""
    cdef double d[5]
    x, y = x / z, y / z
    if not (z > 0 and x * x + y * y < lens[12] * lens[12]):
        return False
    _rational(lens + 4, x, y, d)
    out[0], out[1] = d[0], d[1]
    out[2], out[3], out[4] = d[2] / z, d[3] / z, -(d[2] * x + d[3] * y) / z
    out[5], out[6], out[7] = d[3] / z, d[4] / z, -(d[3] * x + d[4] * y) / z
    return True


cdef inline bint _project_fisheye(const double* lens, double x, double y, double z, double* out):
    cdef double side = sqrt(x * x + y * y), square = side * side + z * z
    cdef double angle = atan2(side, z), slope, across, c = 1, s = 0
    if not (square > 0 and angle < lens[12]):
        return False
    cdef double radius = _fisheye(lens + 4, angle, &slope)
    cdef double along = slope * z / square, ahead = -slope * side / square
    across = along
    if side > 0:
        c, s, across = x / side, y / side, radius / side
    out[0], out[1] = radius * c, radius * s
    out[2], out[3], out[4] = along * c * c + across * s * s, (along - across) * c * s, ahead * c
    out[5], out[6], out[7] = out[3], along * s * s + across * c * c, ahead * s
    return True


def project(
    const double[::1] lens,
    bint fisheye,
    const double[:, ::1] points,
    double[:, ::1] pixels,
    double[:, :, ::1] jacobians,
):
    """Fill `pixels`, and `jacobians` unless it is None."""
    cdef Py_ssize_t i, row, column
    cdef double out[8]
    cdef bint seen, derive = jacobians is not None
    for i in range(points.shape[0]):
        if fisheye:
            seen = _project_fisheye(&lens[0], points[i, 0], points[i, 1], points[i, 2], out)
        else:
            seen = _project_rational(&lens[0], points[i, 0], points[i, 1], points[i, 2], out)
        for row in range(2):
            pixels[i, row] = lens[row] * out[row] + lens[2 + row] if seen else NAN
            if derive:
                for column in range(3):
                    jacobians[i, row, column] = lens[row] * out[2 + 3 * row + column] if seen else NAN


cdef inline bint _unproject_rational(const double* lens, double u, double v, double* ray):
    """Newton's method, held inside the radius where the lens is one to one."""
    cdef double d[5]
    cdef double x = 0, y = 0, dx = u, dy = v, limit = lens[12] * lens[12], scale
    cdef int _attempt, _halving
    for _attempt in range(60):
        for _halving in range(60):
            if not (x + dx) * (x + dx) + (y + dy) * (y + dy) >= limit:
                break
            dx, dy = dx / 2, dy / 2
        x, y = x + dx, y + dy
        _rational(lens + 4, x, y, d)
        if fabs(u - d[0]) + fabs(v - d[1]) < 1e-11:
            scale = 1 / sqrt(x * x + y * y + 1)
            ray[0], ray[1], ray[2] = x * scale, y * scale, scale
            return True
        scale = 1 / (d[2] * d[4] - d[3] * d[3])
        dx = scale * (d[4] * (u - d[0]) - d[3] * (v - d[1]))
        dy = scale * (d[2] * (v - d[1]) - d[3] * (u - d[0]))
    return False


cdef inline bint _unproject_fisheye(const double* lens, double u, double v, double* ray):
    cdef double radius = sqrt(u * u + v * v), angle = 0, step = radius, slope, miss, scale
    cdef int _attempt
    for _attempt in range(60):
        angle = angle + step if angle + step < lens[12] else (angle + lens[12]) / 2
        miss = radius - _fisheye(lens + 4, angle, &slope)
        if fabs(miss) < 1e-11:
            scale = sin(angle) / radius if radius > 0 else 0
            ray[0], ray[1], ray[2] = u * scale, v * scale, cos(angle)
            return True
        step = max(miss / slope, -angle / 2)
    return False


def unproject(
    const double[::1] lens, bint fisheye, const double[:, ::1] pixels, double[:, ::1] rays
):
    """Fill `rays` with unit vectors."""
    cdef Py_ssize_t i
    cdef double u, v
    cdef bint seen
    for i in range(pixels.shape[0]):
        u, v = (pixels[i, 0] - lens[2]) / lens[0], (pixels[i, 1] - lens[3]) / lens[1]
        if fisheye:
            seen = _unproject_fisheye(&lens[0], u, v, &rays[i, 0])
        else:
            seen = _unproject_rational(&lens[0], u, v, &rays[i, 0])
        if not seen:
            rays[i, 0] = rays[i, 1] = rays[i, 2] = NAN
