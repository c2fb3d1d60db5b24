"""Moves each point by the transform of its own time."""

import numpy as np

from libc.math cimport NAN


def move_points(const float[:, :] points, const double[::1] place, const float[:, ::1] knots):
    """`knots` (K, 12) are 3 × 4 transforms; `place` (N,) says where among them each point is.

    Missing returns come out as NaN.
    """
    if points.shape[1] != 3 or place.shape[0] != points.shape[0]:
        raise ValueError("each point needs three coordinates and a place")
    if knots.shape[0] < 2 or knots.shape[1] != 12:
        raise ValueError("at least two 3 × 4 transforms are needed")
    result = np.empty((points.shape[0], 3), np.float32)
    cdef float[:, ::1] moved = result
    cdef Py_ssize_t index, knot, k, last = knots.shape[0] - 1
    cdef double at
    cdef float x, y, z, part
    cdef float m[12]
    cdef const float* before
    with nogil:
        for index in range(points.shape[0]):
            x, y, z = points[index, 0], points[index, 1], points[index, 2]
            if x == 0 and y == 0 and z == 0:
                x = NAN
            at = place[index]
            at = at if at > 0 else 0  # NaN too.
            at = at if at < last else last
            knot = min(<Py_ssize_t>at, last - 1)
            part = <float>(at - knot)
            before = &knots[knot, 0]
            for k in range(12):
                m[k] = before[k] + part * (before[k + 12] - before[k])
            for k in range(3):
                moved[index, k] = m[4 * k] * x + m[4 * k + 1] * y + m[4 * k + 2] * z + m[4 * k + 3]
    return result
