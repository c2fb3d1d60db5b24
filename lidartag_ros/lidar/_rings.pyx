"""Loops that find a cloud's rings."""

import numpy as np

from libc.string cimport memset

from lidartag_ros.lidar._maths cimport (
    MAX_RINGS,
    Point,
    add_outer,
    clamp,
    pick,
    sqrtf,
    squared_range,
    thinnest_axis,
)

cdef enum:
    BINS = 4096  # Of the elevation's sine: 0.03° each near the horizon.
    SAMPLES = 1536


cdef inline int elevation_bin(const Point* point, float x, float y, float z) nogil:
    cdef float sine = (point.x * x + point.y * y + point.z * z) / sqrtf(squared_range(point))
    return <int>clamp((sine + 1) * (BINS // 2), 0, BINS - 1)


def fit_cones(const float[:, ::1] points, const unsigned short[::1] ring):
    """The axis about which the numbered rings sweep cones.

    Also gives each ring's sine of elevation (NaN if it is unused) and the share of the variance
    in elevation that the numbers leave unexplained.
    """
    cdef double sums[MAX_RINGS][4]
    cdef double scatter[9]
    cdef double ray[3]
    cdef double axis[3]
    cdef double length, within, mean = 0, square = 0
    cdef unsigned int state = 1
    cdef int i, j, k, last = 0
    memset(sums, 0, sizeof(sums))
    memset(scatter, 0, sizeof(scatter))
    for i in range(SAMPLES):
        j = pick(&state, points.shape[0])
        length = sqrtf(squared_range(<const Point*>&points[j, 0]))
        for k in range(3):
            ray[k] = points[j, k] / length
            sums[ring[j]][k] += ray[k]
        sums[ring[j]][3] += 1
        last = max(last, ring[j])
        add_outer(scatter, ray, 1, 3)
    for k in range(last + 1):
        if sums[k][3]:
            add_outer(scatter, sums[k], -1 / sums[k][3], 3)
    within = thinnest_axis(scatter, axis) / SAMPLES
    if axis[2] < 0:
        axis[0], axis[1], axis[2] = -axis[0], -axis[1], -axis[2]
    sines = np.empty(last + 1)
    cdef double[::1] sine = sines
    for k in range(last + 1):
        sine[k] = (sums[k][0] * axis[0] + sums[k][1] * axis[1] + sums[k][2] * axis[2]) / sums[k][3]
        if sums[k][3]:
            mean += sums[k][3] * sine[k] / SAMPLES
            square += sums[k][3] * sine[k] * sine[k] / SAMPLES
    return np.array(axis), sines, within / (within + square - mean * mean + 1e-30)


def elevation_histogram(const float[:, ::1] points, const double[::1] axis, int samples):
    """Counts of sampled points over the sine of their elevation, from -1 to 1."""
    counts = np.zeros(BINS, np.int32)
    cdef int[::1] count = counts
    cdef unsigned int state = 1
    cdef int i, j, total = points.shape[0]
    for i in range(min(samples, total)):
        j = pick(&state, total) if samples < total else i
        count[elevation_bin(<const Point*>&points[j, 0], axis[0], axis[1], axis[2])] += 1
    return counts


def split_at_valleys(const int[::1] count):
    """A ring number for each bin of the histogram: a new one begins in each deep valley."""
    starts = np.zeros(BINS, np.uint16)
    cdef unsigned short[::1] start = starts
    cdef int i, peak = 0, floor = 0, first = 0, last = 0, rings = 1
    for i in range(BINS):
        if count[i] > 3 * floor + 6 and peak > 3 * floor + 6 and rings < MAX_RINGS:
            start[(first + last + 1) // 2] = 1
            rings += 1
            peak = 0
        if count[i] > peak:
            peak = floor = count[i]
            first = last = i
        elif count[i] < floor:
            floor = count[i]
            first = last = i
        elif count[i] == floor:
            last = i
    return np.cumsum(starts, dtype=np.uint16)


def label(const float[:, ::1] points, const double[::1] axis, const unsigned short[::1] table):
    """Each point's ring, from a ring number for each bin of the histogram."""
    rings = np.empty(points.shape[0], np.uint16)
    cdef unsigned short[::1] ring = rings
    cdef float x = axis[0], y = axis[1], z = axis[2]
    cdef Py_ssize_t i
    with nogil:
        for i in range(points.shape[0]):
            ring[i] = table[elevation_bin(<const Point*>&points[i, 0], x, y, z)]
    return rings
