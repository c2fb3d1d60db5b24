"""Single-linkage clustering of runs (eq. 2), fill-in, and the counts that validation needs."""

import numpy as np

from libc.math cimport sqrt

from lidartag_ros.lidar._maths cimport Point, fabsf, sqrtf, squared_distance, squared_range

cdef enum:
    FIRST, LAST, RING, LEFT, RIGHT

cdef enum:
    SECTORS = 1024
    COLUMNS_PER_SECTOR = 8

cdef double MAX_ROUGHNESS = 0.8  # Of that of pure noise.

cdef struct Levels:
    double mean, spread, smoothness


cdef inline int root(int* parent, int run) nogil:
    while parent[run] != run:
        parent[run] = parent[parent[run]]
        run = parent[run]
    return run


cdef inline bint are_linked(const Point* a, const Point* b, float linkage, float threshold) nogil:
    """Near enough, and not one behind the other: the step in depth must suit a turned board."""
    cdef float distance = squared_distance(a, b)
    if distance > 4 * linkage * linkage:
        return False
    cdef float depth = fabsf(sqrtf(squared_range(a)) - sqrtf(squared_range(b)))
    cdef float excess = depth - threshold
    return depth < linkage and (excess < 0 or excess * excess < 4 * (distance - depth * depth))


def link(
    const float[:, ::1] points,
    const int[::1] order,
    const int[:, ::1] runs,
    float linkage,
    float threshold,
):
    """Each run's cluster. A run meets its predecessor on the ring and the last runs below it."""
    cdef int total = runs.shape[0], run, other, sector, slot, first, last, left, right, at, tried
    parents = np.arange(total, dtype=np.int32)
    if not total:
        return parents
    cdef int[::1] parent_view = parents
    cdef int* parent = &parent_view[0]
    cdef const Point* point = <const Point*>&points[0, 0]
    cdef float pace  # Points a sector.
    cdef int below[SECTORS]
    cdef int below_point[SECTORS]
    with nogil:
        for sector in range(SECTORS):
            below[sector] = -1
        for run in range(total):
            first, last = runs[run, FIRST], runs[run, LAST]
            if run and runs[run - 1, RING] == runs[run, RING]:
                at = order[runs[run - 1, LAST]]
                if are_linked(point + at, point + order[first], linkage / 2, threshold):
                    parent[run] = root(parent, run - 1)
            left = runs[run, LEFT] // COLUMNS_PER_SECTOR
            right = runs[run, RIGHT] // COLUMNS_PER_SECTOR
            if right < left:  # Rays may come a little out of turn, on the seam too.
                right = right + SECTORS if left - right > SECTORS // 2 else left
            tried, pace = -1, <float>(last - first) / max(right - left, 1)
            # One sector more on each side bridges the seam, and the gaps between rays.
            for sector in range(left - 1, right + 2):
                at = min(first + <int>(pace * max(sector - left, 0)), last)
                slot = sector & (SECTORS - 1)
                other = below[slot]
                if other >= 0 and other != tried:
                    if are_linked(point + below_point[slot], point + order[at], linkage, threshold):
                        parent[root(parent, run)] = root(parent, other)
                        tried = other
                if left <= sector <= right:
                    below[slot], below_point[slot] = run, order[at]
        for run in range(total):
            parent[run] = root(parent, run)
    return parents


def measure(
    const float[:, ::1] points, const int[::1] order, const int[:, ::1] runs, const int[::1] cluster
):
    """For each cluster's root run: its points, rings, and the diagonal of its cuboid."""
    cdef int total = runs.shape[0], run, k, end, at
    measures = np.zeros((total, 3), np.float32)
    cdef float[:, ::1] out = measures, boxes = np.empty((total, 6), np.float32)
    cdef int[::1] last_ring = np.full(total, -1, np.int32)
    cdef float value, square
    for run in range(total):
        at = cluster[run]
        if last_ring[at] < 0:
            for k in range(3):
                boxes[at, k], boxes[at, k + 3] = 1e30, -1e30
        out[at, 0] += runs[run, LAST] - runs[run, FIRST] + 1
        out[at, 1] += last_ring[at] != runs[run, RING]
        last_ring[at] = runs[run, RING]
        square = 0
        for k in range(3):
            for end in range(2):
                value = points[order[runs[run, end]], k]
                boxes[at, k] = min(boxes[at, k], value)
                boxes[at, k + 3] = max(boxes[at, k + 3], value)
            square += (boxes[at, k + 3] - boxes[at, k]) ** 2
        out[at, 2] = sqrtf(square)
    return measures


def count_payload_edges(
    const float[:, ::1] points,
    const int[::1] order,
    const int[::1] start,
    const int[:, ::1] runs,
    const int[::1] cluster,
    const unsigned char[::1] wanted,
    float min_contrast,
    float cell,
):
    """Changes between dark and light (eq. 5) on each run of the wanted clusters, and their sums.

    Noise changes from point to point and a pattern does not, so a rough cluster counts none.
    """
    counts, totals = np.zeros(runs.shape[0], np.int32), np.zeros(runs.shape[0], np.int32)
    cdef int[::1] count = counts, total = totals
    cdef double[::1] smoothness = np.zeros(runs.shape[0])
    cdef const Point* point = <const Point*>&points[0, 0]
    cdef int run, first, last
    cdef Levels levels
    with nogil:
        for run in range(runs.shape[0]):
            first, last = runs[run, FIRST], runs[run, LAST]
            if not wanted[cluster[run]] or last - first < 3:
                continue
            if squared_distance(point + order[first], point + order[last]) < 6 * cell * cell:
                continue
            levels = measure_levels(point, &order[first], last - first + 1)
            if levels.spread > min_contrast * levels.mean:
                count[run] = 2 * count_dark_stretches(
                    point, &order[first], last - first + 1, levels.mean,
                    max(0.6 * levels.spread, min_contrast * levels.mean), cell,
                    first == start[runs[run, RING]],
                )
                smoothness[cluster[run]] += levels.smoothness * (count[run] > 0)
        first = 0
        for run in range(runs.shape[0]):  # The seam cuts a ring's run over a board in two.
            first = first if runs[first, RING] == runs[run, RING] else run
            last = start[runs[run, RING] + 1] - 1
            if runs[run, LAST] == last and runs[first, FIRST] == start[runs[run, RING]]:
                count[run] += count[first] * (run > first and cluster[run] == cluster[first])
        for run in range(runs.shape[0]):
            total[cluster[run]] += count[run] * (smoothness[cluster[run]] > 0)
    return counts, totals


cdef Levels measure_levels(const Point* point, const int* order, int length) nogil:
    cdef double total = 0, squares = 0, roughness = 0, value, previous = point[order[0]].intensity
    cdef int i
    cdef Levels levels
    for i in range(length):
        value = point[order[i]].intensity
        total, squares = total + value, squares + value * value
        roughness, previous = roughness + (value - previous) * (value - previous), value
    squares = max(squares - total * total / length, 0)
    levels.mean, levels.spread = total / length, sqrt(squares / length)
    levels.smoothness = 2 * MAX_ROUGHNESS * squares - roughness
    return levels


cdef int count_dark_stretches(
    const Point* point, const int* order, int length, float mean, float band, float cell,
    bint at_seam,
) nogil:
    """Those of a cell's length between two light points: the dim ends of any run do not count."""
    cdef int i, dark = 0, stretches = 0, light = 0 if at_seam else -1
    cdef float span
    for i in range(length):
        dark += point[order[i]].intensity < mean - band
        if point[order[i]].intensity > mean + band:
            if light >= 0 and dark and 3 * dark >= i - light - 1:
                span = squared_distance(point + order[light], point + order[i])
                stretches += span > 0.6 * cell * cell
            light, dark = i, 0
    return stretches


def fill_in(const int[::1] order, const int[:, ::1] runs, const Py_ssize_t[::1] members):
    """The points of the member runs, with the few strays between two of them on a ring."""
    cdef int k, i, first, count = 0
    for k in range(members.shape[0]):
        count += runs[members[k], LAST] - runs[members[k], FIRST] + 5
    indices = np.empty(count, np.intp)
    cdef Py_ssize_t[::1] index = indices
    cdef int previous = -1
    count = 0
    for k in range(members.shape[0]):
        first = runs[members[k], FIRST]
        if previous >= 0 and runs[previous, RING] == runs[members[k], RING]:
            if first - runs[previous, LAST] <= 5:
                first = runs[previous, LAST] + 1
        previous = members[k]
        for i in range(first, runs[previous, LAST] + 1):
            index[count] = order[i]
            count += 1
    return indices[:count]
