"""Orders points along their rings and cuts the rings at range edges (eq. 1)."""

import numpy as np

from libc.string cimport memchr, memset

from lidartag_ros.lidar._maths cimport (
    MAX_RINGS, Point, fabsf, pick, sqrtf, squared_distance, squared_range, turns, vectorised
)

cdef enum:
    BLOCK = 256
    COLUMNS = 8192
    DIGIT_BITS = 7
    DIGITS = 1 << DIGIT_BITS
    NOISE_SAMPLES = 255


def sort_by_azimuth(
    const float[:, ::1] points, const unsigned short[::1] ring, const double[:, ::1] axes
):
    """Indices by ring and then azimuth, where each ring starts in them, and each point's column.

    The points are given ring by ring.
    """
    cdef int total = points.shape[0], k, first = 0, after
    orders, starts = np.empty(total, np.int32), np.full(MAX_RINGS + 1, total, np.int32)
    columns = np.empty(total, np.uint16)
    cdef int[::1] order = orders, start = starts, spare = np.empty(total, np.int32)
    cdef unsigned short[::1] column = columns
    cdef const Point* point = <const Point*>&points[0, 0]
    # The seam goes behind the sensor.
    cdef Point backward, right
    backward.x, backward.y, backward.z = -axes[0, 0], -axes[1, 0], -axes[2, 0]
    right.x, right.y, right.z = -axes[0, 1], -axes[1, 1], -axes[2, 1]
    with nogil:
        for k in range(MAX_RINGS):
            start[k], after = first, end_of_ring(&ring[0], k, first, total)
            if after > first:
                find_columns(point + first, after - first, backward, right, &column[first])
                sort_ring(&column[0], first, after - first, &order[first], &spare[0])
            first = after
    return orders, starts, columns


cdef inline int end_of_ring(const unsigned short* ring, int number, int low, int high) nogil:
    cdef int middle
    while low < high:
        middle = low + (high - low) // 2
        if ring[middle] > number:
            high = middle
        else:
            low = middle + 1
    return low


cdef vectorised find_columns(
    const Point* point, Py_ssize_t length, Point backward, Point right, unsigned short* column
) nogil:
    cdef Py_ssize_t i
    cdef float x, y
    for i in range(length):
        x = point[i].x * backward.x + point[i].y * backward.y + point[i].z * backward.z
        y = point[i].x * right.x + point[i].y * right.y + point[i].z * right.z
        column[i] = <int>(turns(y, x) * COLUMNS) & (COLUMNS - 1)


cdef vectorised sort_ring(
    const unsigned short* column, int first, int length, int* out, int* spare
) nogil:
    """A ring that is checked to be one sweep, either way round, only needs turning."""
    cdef const unsigned short* own = column + first
    cdef int rises = own[0] > own[length - 1], falls = own[0] < own[length - 1]
    cdef int last_rise = 0, last_fall = 0
    cdef Py_ssize_t i
    for i in range(1, length):
        rises, falls = rises + (own[i] > own[i - 1]), falls + (own[i] < own[i - 1])
        last_rise |= <int>i * (own[i] > own[i - 1])  # Right only if there is no other.
        last_fall |= <int>i * (own[i] < own[i - 1])
    if falls <= 1:
        for i in range(length):
            out[i] = first + last_fall + <int>i - length * (last_fall + <int>i >= length)
    elif rises <= 1:
        for i in range(length):
            out[i] = first + last_rise - 1 - <int>i + length * (<int>i >= last_rise)
    else:
        for i in range(length):
            out[i] = first + <int>i
        radix_pass(column, out, spare, length, 0)
        radix_pass(column, spare, out, length, DIGIT_BITS)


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
    cdef unsigned char[::1] marks = np.empty(order.shape[0] + 1, np.uint8)
    cdef unsigned char* edge = &marks[0]
    cdef const int* index
    cdef int k, ring, i, first, last, count = 0, edges = 0
    with nogil:
        for k in range(rising.shape[0]):
            ring = rising[k]
            first, last = 0, start[ring + 1] - start[ring] - 1
            if last < 1:
                continue
            index = &order[start[ring]]
            mark_edges(point, index, last, threshold, &gaps[0], edge)
            while first <= last:
                i = <unsigned char*>memchr(edge + first, 1, last + 1 - first) - edge
                if i > first and is_short(point, index + first, i - first, longest):
                    run[count, 0], run[count, 1] = start[ring] + first, start[ring] + i
                    run[count, 2], count = ring, count + 1
                first, edges = i + 1, edges + 1
    return runs[:count], edges


cdef vectorised mark_edges(
    const Point* point, const int* index, Py_ssize_t last, float threshold,
    float* gap, unsigned char* edge,
) nogil:
    """Mark each point whose gap to the next exceeds a neighbouring gap, and the last point."""
    cdef Point sweep[BLOCK + 1]  # Side by side, so that the compiler may vectorise.
    cdef Py_ssize_t i, length, done = 0
    while done < last:
        length = min(BLOCK, last - done)
        for i in range(length + 1):
            sweep[i] = point[index[done + i]]
        for i in range(length):
            gap[done + i + 1] = sqrtf(squared_distance(sweep + i, sweep + i + 1))
        done += length
    gap[0] = gap[last + 1] = 1e9
    for i in range(last):
        edge[i] = gap[i + 1] - (gap[i] if gap[i] < gap[i + 2] else gap[i + 2]) > threshold
    edge[last] = 1


cdef inline bint is_short(const Point* point, const int* order, int last, float longest) nogil:
    cdef float ends = squared_distance(point + order[0], point + order[last])
    cdef float middle = squared_distance(point + order[0], point + order[last // 2])
    return (ends if ends > middle else middle) < longest * longest
