"""Orders points along their rings and cuts the rings at range edges (eq. 1)."""

import numpy as np

from libc.string cimport memcpy, memset

from lidartag_ros.lidar._maths cimport (
    MAX_RINGS,
    Point,
    dot,
    fabsf,
    pick,
    sqrtf,
    squared_distance,
    squared_range,
    turns,
)

cdef enum:
    COLUMNS = 8192
    DIGIT_BITS = 7
    DIGITS = 1 << DIGIT_BITS
    NOISE_SAMPLES = 255


def sort_by_azimuth(
    const float[:, ::1] points, const unsigned short[::1] ring, const double[:, ::1] axes
):
    """Indices by ring and then azimuth, where each ring starts in them, and each point's column."""
    cdef Py_ssize_t i, total = points.shape[0]
    orders, starts = np.empty(total, np.int32), np.zeros(MAX_RINGS + 1, np.int32)
    columns = np.empty(total, np.uint16)
    cdef int[::1] order = orders, start = starts, spare = np.empty(total, np.int32)
    cdef unsigned short[::1] column = columns
    cdef const Point* point = <const Point*>&points[0, 0]
    cdef int ring_at[MAX_RINGS]
    cdef double backward[3]
    cdef double right[3]
    cdef int k, index
    for k in range(3):
        backward[k], right[k] = -axes[k, 0], -axes[k, 1]  # The seam goes behind the sensor.
    with nogil:
        for i in range(total):
            index = <int>(turns(dot(point + i, right), dot(point + i, backward)) * COLUMNS)
            column[i] = index & (COLUMNS - 1)
        for i in range(total):
            start[ring[i] + 1] += 1
        for k in range(MAX_RINGS):
            start[k + 1] += start[k]
            ring_at[k] = start[k]
        for i in range(total):
            spare[ring_at[ring[i]]] = <int>i
            ring_at[ring[i]] += 1
        for k in range(MAX_RINGS):
            if start[k + 1] > start[k]:
                sort_ring(&column[0], &spare[start[k]], &order[start[k]], start[k + 1] - start[k])
    return orders, starts, columns


cdef void sort_ring(const unsigned short* column, int* given, int* out, int length) nogil:
    """A ring that is checked to be one sweep, either way round, only needs turning."""
    cdef int i, rises = 0, falls = 0, last_rise = 0, last_fall = 0
    cdef int now, before = column[given[length - 1]]
    for i in range(length):
        now = column[given[i]]
        rises, falls = rises + (now > before), falls + (now < before)
        last_rise, last_fall = i if now > before else last_rise, i if now < before else last_fall
        before = now
    if falls <= 1:
        memcpy(out, given + last_fall, (length - last_fall) * sizeof(int))
        memcpy(out + length - last_fall, given, last_fall * sizeof(int))
    elif rises <= 1:
        for i in range(last_rise):
            out[i] = given[last_rise - 1 - i]
        for i in range(last_rise, length):
            out[i] = given[length - 1 - i + last_rise]
    else:
        radix_pass(column, given, out, length, 0)
        radix_pass(column, out, given, length, DIGIT_BITS)
        memcpy(out, given, length * sizeof(int))


cdef void radix_pass(
    const unsigned short* column, const int* given, int* out, int length, int shift
) nogil:
    cdef int at[DIGITS + 1]
    cdef int i, digit
    memset(at, 0, sizeof(at))
    for i in range(length):
        at[((column[given[i]] >> shift) & (DIGITS - 1)) + 1] += 1
    for i in range(DIGITS):
        at[i + 1] += at[i]
    for i in range(length):
        digit = (column[given[i]] >> shift) & (DIGITS - 1)
        out[at[digit]] = given[i]
        at[digit] += 1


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
    cdef float[::1] gaps = np.empty(order.shape[0] + 3, np.float32)
    cdef float* gap = &gaps[1]  # From each point of a ring to the next.
    cdef const int* index
    cdef int k, ring, i, first, last, count = 0, edges = 0
    with nogil:
        for k in range(rising.shape[0]):
            ring = rising[k]
            first, last = 0, start[ring + 1] - start[ring] - 1
            if last < 1:
                continue
            index = &order[start[ring]]
            for i in range(last):
                gap[i] = squared_distance(point + index[i], point + index[i + 1])
            for i in range(last):
                gap[i] = sqrtf(gap[i])
            gap[-1], gap[last], gap[last + 1] = 1e9, 1e12, 1e9
            for i in range(last + 1):
                if gap[i] > threshold and gap[i] - min(gap[i - 1], gap[i + 1]) > threshold:
                    edges += 1
                    if i > first and is_short(point, index + first, i - first, longest):
                        run[count, 0], run[count, 1] = start[ring] + first, start[ring] + i
                        run[count, 2], count = ring, count + 1
                    first = i + 1
    return runs[:count], edges


cdef inline bint is_short(const Point* point, const int* order, int last, float longest) nogil:
    cdef float ends = squared_distance(point + order[0], point + order[last])
    cdef float middle = squared_distance(point + order[0], point + order[last // 2])
    return (ends if ends > middle else middle) < longest * longest
