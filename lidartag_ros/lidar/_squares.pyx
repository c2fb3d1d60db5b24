"""Searches a flat patch for dark square borders of one size, at every place and angle."""

import numpy as np

from libc.math cimport M_PI, cos, fabs, sin, sqrt
from libc.string cimport memset

from lidartag_ros.lidar._maths cimport clamp

cdef enum:
    MAX_FOUND = 24
    POINTS_PER_CELL = 5

cdef float MIN_STEP = 0.07  # From border to margin, as a share of white.
cdef double MIN_CORRELATION = 0.5

cdef struct Square:
    double x, y, angle, score


def find_squares(
    const float[:, ::1] flat, const float[::1] level, double cell, int across, double reach
):
    """x, y, angle and correlation of each square with its centre within `reach`, best first.

    At each angle the points go into a picture of half-cell pixels, whose summed-area tables give
    the mean of any border and of the margin round it. Empty pixels simply do not count.
    """
    cdef double per_metre = 2 / cell, cosine, sine, x, y
    cdef int spread = <int>clamp(reach * per_metre + 1, 1, 120), half = spread + across + 2
    cdef int width = 2 * half + 1, angles = 2 * across, turn, i, row, column, count = 0
    cdef int stride = flat.shape[0] // (POINTS_PER_CELL * half * half) + 1
    cdef float[:, :, ::1] tables = np.empty((2, width, width), np.float32)
    cdef float[::1] steps = np.empty(width, np.float32)
    cdef float* counts = &tables[0, 0, 0]
    cdef float* sums = &tables[1, 0, 0]
    cdef Square found[MAX_FOUND]
    for turn in range(angles):
        cosine, sine = cos(M_PI / 2 * turn / angles), sin(M_PI / 2 * turn / angles)
        memset(counts, 0, 2 * width * width * sizeof(float))
        for i in range(0, flat.shape[0], stride):
            x = (cosine * flat[i, 0] + sine * flat[i, 1]) * per_metre + half + 1
            y = (cosine * flat[i, 1] - sine * flat[i, 0]) * per_metre + half + 1
            if 1 <= x < width and 1 <= y < width:
                counts[<int>y * width + <int>x] += 1
                sums[<int>y * width + <int>x] += level[i] if level[i] < 1.1 else 1.1
        integrate(counts, sums, width)
        for row in range(half - spread, half + spread + 1):
            i = <int>sqrt(spread * spread - (row - half) * (row - half))
            column = row * width + half - i
            score_row(counts + column, sums + column, width, across, 2 * i + 1, &steps[0])
            for column in range(2 * i + 1):
                if steps[column] > MIN_STEP:
                    x, y = (column - i) / per_metre, (row - half) / per_metre
                    x, y = cosine * x - sine * y, sine * x + cosine * y
                    count = keep_best(
                        found, count, Square(x, y, M_PI / 2 * turn / angles, steps[column]),
                        0.4 * across * cell,
                    )
    squares = []
    for i in range(count):
        found[i].score = correlate(flat, level, stride, &found[i], cell, across)
        if found[i].score > MIN_CORRELATION:
            squares.append((found[i].x, found[i].y, found[i].angle, found[i].score))
    return sorted(squares, key=_worst_last)


def _worst_last(square):
    return -square[3]


cdef void integrate(float* counts, float* sums, int width) nogil:
    cdef int row, i
    cdef float count, total
    for row in range(1, width):
        count = total = 0
        for i in range(row * width, (row + 1) * width):
            count, total = count + counts[i], total + sums[i]
            counts[i], sums[i] = counts[i - width] + count, sums[i - width] + total


cdef inline float box(const float* centre, int width, int half) nogil:
    cdef int down = half * width
    return centre[down + half] - centre[down - half] - centre[half - down] + centre[-down - half]


cdef void score_row(
    const float* counts, const float* sums, int width, int across, int length, float* out
) nogil:
    cdef float steps[256]  # On the stack, so that the compiler knows that it may vectorise.
    cdef float square, total, margin, border, step, enough = 2 * across
    cdef int i
    for i in range(length):
        square, total = box(counts + i, width, across), box(sums + i, width, across)
        margin = box(counts + i, width, across + 2) - square
        border = square - box(counts + i, width, across - 2)
        step = (box(sums + i, width, across + 2) - total) * border
        step -= (total - box(sums + i, width, across - 2)) * margin
        step /= margin * border + 1
        steps[i] = step if (margin if margin < border else border) >= enough else 0
    for i in range(length):
        out[i] = steps[i]


cdef int keep_best(Square* found, int count, Square square, double apart) nogil:
    """Add a square unless a better one is near; returns how many there are now."""
    cdef int i, worst = 0
    for i in range(count):
        if (found[i].x - square.x) ** 2 + (found[i].y - square.y) ** 2 < apart * apart:
            worst = i
            break
        if found[i].score < found[worst].score:
            worst = i
    else:
        if count < MAX_FOUND:
            found[count] = square
            return count + 1
    if square.score > found[worst].score:
        found[worst] = square
    return count


cdef double correlate(
    const float[:, ::1] flat, const float[::1] level, int stride, const Square* square,
    double cell, int across,
):
    """How well the points clear of edges split into a dark border and a light margin."""
    cdef double cosine = cos(square.angle) / cell, sine = sin(square.angle) / cell
    cdef double x, y, outside, value, count = 0, light = 0, total = 0, squares = 0, cross = 0
    cdef int i
    for i in range(0, flat.shape[0], stride):
        x, y = flat[i, 0] - square.x, flat[i, 1] - square.y
        outside = max(fabs(cosine * x + sine * y), fabs(cosine * y - sine * x)) - across / 2.0
        if 0.15 < fabs(outside) < 0.8:
            value = level[i] if level[i] < 1.1 else 1.1
            count, total, squares = count + 1, total + value, squares + value * value
            if outside > 0:
                light, cross = light + 1, cross + value
    x, y = count * light - light * light, count * squares - total * total
    return (count * cross - light * total) / sqrt(x * y + 1e-30)
