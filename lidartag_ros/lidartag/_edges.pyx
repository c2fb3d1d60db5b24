"""Orders points along their rings and cuts the rings at range edges (eq. 1)."""

import numpy as np

from libc.math cimport fabsf, sqrtf
from libc.string cimport memset

from lidartag_ros.lidar._maths cimport (
    MAX_RINGS, Point, clamp, dot, pick, squared_distance, squared_range, turns
)

cdef enum:
    COLUMNS = 8192
    NOISE_SAMPLES = 255


def sort_by_azimuth(const float[:, ::1] points, const unsigned short[::1] ring, const double[:, ::1] axes):
    """Two counting sorts: indices by ring and azimuth, each ring's start, each point's column."""
    cdef Py_ssize_t i, total = points.shape[0]
    orders, starts = np.empty(total, np.int32), np.zeros(MAX_RINGS + 1, np.int32)
    columns = np.empty(total, np.uint16)
    cdef int[::1] order = orders, start = starts, by_column = np.empty(total, np.int32)
    cdef unsigned short[::1] column = columns
    cdef const Point* point = <const Point*>&points[0, 0]
    cdef int column_at[COLUMNS + 1]
    cdef int ring_at[MAX_RINGS]
    cdef double backward[3]
    cdef double right[3]
    cdef int k, index
    for k in range(3):
        backward[k], right[k] = -axes[k, 0], -axes[k, 1]  # The seam goes behind the sensor.
    with nogil:
        memset(column_at, 0, sizeof(column_at))
        for i in range(total):
            index = <int>(turns(dot(point + i, right), dot(point + i, backward)) * COLUMNS)
            column[i] = index & (COLUMNS - 1)
        for i in range(total):
            column_at[column[i] + 1] += 1
            start[ring[i] + 1] += 1
        for k in range(COLUMNS):
            column_at[k + 1] += column_at[k]
        for k in range(MAX_RINGS):
            start[k + 1] += start[k]
            ring_at[k] = start[k]
        for i in range(total):
            by_column[column_at[column[i]]] = <int>i
            column_at[column[i]] += 1
        for i in range(total):
            index = by_column[i]
            order[ring_at[ring[index]]] = index
            ring_at[ring[index]] += 1
    return orders, starts, columns


def range_noise(const float[:, ::1] points, const int[::1] order):
    """The standard deviation of ranges, from second differences along the rings."""
    if order.shape[0] < 3:
        return 0.0
    bends = np.empty(NOISE_SAMPLES, np.float32)
    cdef float[::1] bend = bends
    cdef const Point* point = <const Point*>&points[0, 0]
    cdef unsigned int state = 1
    cdef int i, at
    for i in range(NOISE_SAMPLES):
        at = pick(&state, order.shape[0] - 2)
        bend[i] = fabsf(
            sqrtf(squared_range(point + order[at]))
            - 2 * sqrtf(squared_range(point + order[at + 1]))
            + sqrtf(squared_range(point + order[at + 2]))
        )
    bends.partition(NOISE_SAMPLES // 2)
    return bend[NOISE_SAMPLES // 2] / 1.65


def cut_runs(
    const float[:, ::1] points,
    const int[::1] order,
    const int[::1] start,
    const Py_ssize_t[::1] rising,
    float threshold,
    float longest,
):
    """The stretches between edges that could cross a board: first, last and ring of each.

    The rings are taken in the order `rising`. Also returns the number of edges.
    """
    runs = np.empty((order.shape[0] // 2 + 1, 3), np.int32)
    cdef int[:, ::1] run = runs
    cdef const Point* point = <const Point*>&points[0, 0]
    cdef int k, ring, i, first, last, count = 0, edges = 0
    cdef float before, gap, after
    with nogil:
        for k in range(rising.shape[0]):
            ring = rising[k]
            first, last = start[ring], start[ring + 1] - 1
            if last <= first:
                continue
            before, gap = 1e9, sqrtf(squared_distance(point + order[first], point + order[first + 1]))
            for i in range(start[ring], last + 1):
                after = 1e9
                if i + 2 <= last:
                    after = sqrtf(squared_distance(point + order[i + 1], point + order[i + 2]))
                if i == last or gap - (before if before < after else after) > threshold:
                    edges += 1
                    if i > first and is_short(point, &order[first], i - first, longest):
                        run[count, 0], run[count, 1], run[count, 2] = first, i, ring
                        count += 1
                    first = i + 1
                before, gap = gap, after
    return runs[:count], edges


cdef inline bint is_short(const Point* point, const int* order, int last, float longest) nogil:
    cdef float ends = squared_distance(point + order[0], point + order[last])
    cdef float middle = squared_distance(point + order[0], point + order[last // 2])
    return (ends if ends > middle else middle) < longest * longest
