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
    SWEEP_SAMPLES = 40


cdef struct Compass:
    Point backward, right  # The seam goes behind the sensor.


cdef Compass compass_of(const double[:, ::1] axes):
    cdef Compass compass
    compass.backward = Point(-axes[0, 0], -axes[1, 0], -axes[2, 0], 0)
    compass.right = Point(-axes[0, 1], -axes[1, 1], -axes[2, 1], 0)
    return compass


cdef inline int column_of(const Point* point, const Compass* to) nogil:
    cdef float x = point.x * to.backward.x + point.y * to.backward.y + point.z * to.backward.z
    cdef float y = point.x * to.right.x + point.y * to.right.y + point.z * to.right.z
    return <int>(turns(y, x) * COLUMNS) & (COLUMNS - 1)


def sort_by_azimuth(
    const float[:, ::1] points, const unsigned short[::1] ring, const double[:, ::1] axes
):
    """Indices by ring and then azimuth, and where each ring starts. Points come ring by ring."""
    cdef int total = points.shape[0], k, first = 0, after
    orders, starts = np.empty(total, np.int32), np.empty(MAX_RINGS + 1, np.int32)
    cdef int[::1] order = orders, start = starts, scratch = np.empty(2 * total, np.int32)
    cdef const Point* point = <const Point*>&points[0, 0]
    cdef Compass compass = compass_of(axes)
    with nogil:
        for k in range(MAX_RINGS):
            start[k], after = first, end_of_ring(&ring[0], k, first, total)
            if after > first:
                sort_ring(point + first, after - first, compass, first, &order[first], &scratch[0])
            first = after
        start[MAX_RINGS] = total
    return orders, starts


cdef inline int end_of_ring(const unsigned short* ring, int number, int low, int high) nogil:
    cdef int middle
    while low < high:
        middle = low + (high - low) // 2
        if ring[middle] > number:
            high = middle
        else:
            low = middle + 1
    return low


cdef vectorised sort_ring(
    const Point* point, int length, Compass compass, int offset, int* out, int* scratch
) nogil:
    """A ring that is one sweep, either way round, only needs turning."""
    cdef int i, seam = 0, sense = find_sweep(point, length, &compass, &seam)
    if sense:
        seam -= sense < 0
        for i in range(length):
            out[i] = seam + sense * i
            out[i] += offset + length * ((out[i] < 0) - (out[i] >= length))
        return
    for i in range(length):
        out[i], scratch[i] = i, column_of(point + i, &compass)
    radix_pass(scratch, out, scratch + length, length, 0)
    radix_pass(scratch, scratch + length, out, length, DIGIT_BITS)
    for i in range(length):
        out[i] += offset


cdef int find_sweep(const Point* point, int length, const Compass* compass, int* seam) nogil:
    """1 or -1 if samples all along the ring, and every point of one stretch, turn that way; else 0.

    Some drivers shuffle the firings within each packet, which only the stretch shows.
    """
    cdef int step = length // SWEEP_SAMPLES, i, at, way, now, before, against = 0
    cdef int counts[3]  # Of falls, ties and rises.
    cdef int places[3]
    if step < 2:
        return 0
    memset(counts, 0, sizeof(counts))
    before = column_of(point + length - 1, compass)
    for i in range(SWEEP_SAMPLES + 1):
        at = i * step if i < SWEEP_SAMPLES else length - 1
        now = column_of(point + at, compass)
        way, before = 1 + (now > before) - (now < before), now
        counts[way], places[way] = counts[way] + 1, at
    if (counts[0] == 1) == (counts[2] == 1):
        return 0
    cdef int sense = 1 if counts[0] == 1 else -1
    before = column_of(point + length // 2, compass)
    for i in range(length // 2, length // 2 + SWEEP_SAMPLES):
        now = column_of(point + i, compass)
        against, before = against + (sense * (now - before) < 0), now
    seam[0] = find_seam(point, places[1 - sense], step + SWEEP_SAMPLES, compass, sense)
    return sense if against < 3 else 0


cdef int find_seam(const Point* point, int last, int reach, const Compass* to, int sense) nogil:
    """The point after the greatest step against the sweep, within reach before `last`."""
    cdef int i, now, most = 0, seam = 0, first = max(last - reach, 0)
    cdef int before = column_of(point + first, to)
    for i in range(first + 1, last + 1):
        now = column_of(point + i, to)
        if sense * (before - now) > most:
            most, seam = sense * (before - now), i
        before = now
    return seam


cdef void radix_pass(const int* column, const int* given, int* out, int length, int shift) nogil:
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
    const double[:, ::1] axes,
    float threshold,
    float longest,
):
    """The stretches between edges that could cross a board, and the number of edges.

    Each has its first and last place in `order`, its ring, and the columns of both ends. The rings
    are taken in the order `rising`.
    """
    runs = np.empty((order.shape[0] // 2 + 1, 5), np.int32)
    cdef int[:, ::1] run = runs
    cdef const Point* point = <const Point*>&points[0, 0]
    cdef float[::1] gaps = np.empty(order.shape[0] + 3, np.float32)
    cdef unsigned char[::1] marks = np.empty(order.shape[0] + 1, np.uint8)
    cdef unsigned char* edge = &marks[0]
    cdef const int* index
    cdef Compass compass = compass_of(axes)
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
                    run[count, 3] = column_of(point + index[first], &compass)
                    run[count, 4] = column_of(point + index[i], &compass)
                    run[count, 2], count = ring, count + 1
                first, edges = i + 1, edges + 1
    return runs[:count], edges


cdef vectorised mark_edges(
    const Point* point, const int* index, Py_ssize_t last, float threshold,
    float* gap, unsigned char* edge,
) nogil:
    """Mark each point whose gap to the next exceeds a neighbouring gap, and the last point."""
    cdef float x[BLOCK + 1]  # Axis by axis, so that the compiler may vectorise.
    cdef float y[BLOCK + 1]
    cdef float z[BLOCK + 1]
    cdef float dx, dy, dz
    cdef Py_ssize_t i, length, done = 0
    cdef const Point* one
    while done < last:
        length = min(BLOCK, last - done)
        for i in range(length + 1):
            one = point + index[done + i]
            x[i], y[i], z[i] = one.x, one.y, one.z
        for i in range(length):
            dx, dy, dz = x[i + 1] - x[i], y[i + 1] - y[i], z[i + 1] - z[i]
            gap[done + i + 1] = sqrtf(dx * dx + dy * dy + dz * dz)
        done += length
    gap[0] = gap[last + 1] = 1e9
    for i in range(last):
        edge[i] = gap[i + 1] - (gap[i] if gap[i] < gap[i + 2] else gap[i + 2]) > threshold
    edge[last] = 1


cdef inline bint is_short(const Point* point, const int* order, int last, float longest) nogil:
    cdef float ends = squared_distance(point + order[0], point + order[last])
    cdef float middle = squared_distance(point + order[0], point + order[last // 2])
    return (ends if ends > middle else middle) < longest * longest
