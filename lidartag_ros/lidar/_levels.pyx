"""Equalises the rings' gains, which differ by as much as white differs from black."""

import numpy as np

from lidartag_ros.lidar._maths cimport MAX_RINGS, clamp


def equalise(const float[:, ::1] points, const unsigned short[::1] ring):
    """Intensities over their ring's white, which is about its 85th percentile in this patch."""
    cdef Py_ssize_t i, total = points.shape[0]
    levels = np.empty(total, np.float32)
    cdef float[::1] level = levels
    cdef double white[MAX_RINGS]
    cdef double sums[MAX_RINGS]
    cdef double counts[MAX_RINGS]
    cdef double mean[MAX_RINGS]
    cdef double usual = 0, weights = 1e-30, weight
    cdef int k, round, first = MAX_RINGS, last = 0
    for i in range(total):
        first, last = min(first, ring[i]), max(last, ring[i])
    for k in range(first, last + 1):
        white[k] = -1
    for round in range(3):  # The mean of what is above the mean of what is above the mean.
        for k in range(first, last + 1):
            sums[k] = counts[k] = 0
        for i in range(total):
            weight = points[i, 3] >= white[ring[i]]
            sums[ring[i]] += weight * points[i, 3]
            counts[ring[i]] += weight
        for k in range(first, last + 1):
            if counts[k]:
                white[k] = sums[k] / counts[k]
            if round == 0:
                mean[k] = white[k]
    # A ring may cross nothing white here, so stay near the rings that cross a pattern.
    for k in range(first, last + 1):
        if white[k] > 0:
            weight = counts[k] * ((1 - mean[k] / white[k]) ** 2 + 1e-6)
            usual, weights = usual + weight * white[k], weights + weight
    usual = usual / weights + 1e-30
    for k in range(first, last + 1):
        white[k] = 1 / clamp(white[k], 0.65 * usual, 1.7 * usual)
    for i in range(total):
        level[i] = clamp(points[i, 3] * white[ring[i]], 0, 3)
    return levels
