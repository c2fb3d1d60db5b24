"""Loops that draw a cloud as a spherical picture."""

import numpy as np

from lidartag_ros.lidar._maths cimport sqrtf


def splat(
    const float[:, ::1] points, const int[::1] row, const int[::1] column, int height, int width
):
    """Each pixel's mean intensity and least range; NaN where no return fell."""
    pictures = np.zeros((3, height, width), np.float32)
    cdef float[:, :, ::1] picture = pictures
    cdef Py_ssize_t i
    cdef int y, x
    cdef float reach
    for i in range(points.shape[0]):
        y, x = row[i], column[i]
        if 0 <= y < height and 0 <= x < width:
            reach = sqrtf(points[i, 0] ** 2 + points[i, 1] ** 2 + points[i, 2] ** 2)
            if not picture[2, y, x] or reach < picture[1, y, x]:
                picture[1, y, x] = reach
            picture[0, y, x] += points[i, 3]
            picture[2, y, x] += 1
    for y in range(height):
        for x in range(width):
            picture[0, y, x] /= picture[2, y, x]
            picture[1, y, x] *= picture[2, y, x] / picture[2, y, x]
    return pictures[0], pictures[1]


def fill_rows(float[:, :] picture, int longest):
    """Interpolate along each row across gaps of up to `longest` pixels."""
    cdef int y, x, last, between
    for y in range(picture.shape[0]):
        last = -1
        for x in range(picture.shape[1]):
            if picture[y, x] != picture[y, x]:
                continue
            if last >= 0 and x - last - 1 <= longest:
                for between in range(last + 1, x):
                    picture[y, between] = picture[y, last] + (
                        (picture[y, x] - picture[y, last]) * (between - last) / (x - last)
                    )
            last = x
