"""Searches a flat patch for dark square borders of one size, at every place and angle."""

import numpy as np

from libc.math cimport M_PI, cos, fabs, sin, sqrt
from libc.string cimport memset

from lidartag_ros.lidar._maths cimport clamp

cdef enum:
    MAX_FOUND = 16
    POINTS_PER_CELL = 4
    MAX_SPREAD = 120

cdef float MIN_STEP = 0.07  # From border to margin, as a share of white.
cdef float MIN_COARSE_CORRELATION = 0.45  # A straight edge gives 0.36.
cdef double MIN_CORRELATION = 0.62
cdef double MIN_PAYLOAD_SEEN = 0.45

cdef struct Square:
    double x, y, angle, score

cdef struct Tables:
    float* counts
    float* sums
    float* squares
    int width


def find_squares(
    const float[:, ::1] flat, const float[::1] level, double cell, int across, double reach
):
    """x, y, angle and correlation of each square with its centre within `reach`.

    At each angle the points go into a picture of half-cell pixels, whose summed-area tables give
    the mean of any border and of the margin round it. Empty pixels simply do not count.
    """
    cdef double per_metre = 2 / cell, angle, x, y
    cdef int spread = <int>clamp(reach * per_metre + 1, 1, MAX_SPREAD), half = spread + across + 2
    cdef int width = 2 * half + 1, angles = 2 * across, turn, i, row, column, count = 0
    cdef int stride = flat.shape[0] // (POINTS_PER_CELL * half * half) + 1
    cdef float[:, :, ::1] store = np.empty((3, width, width), np.float32)
    cdef Tables tables = Tables(&store[0, 0, 0], &store[1, 0, 0], &store[2, 0, 0], width)
    cdef float scores[2 * MAX_SPREAD + 1]
    cdef Square found[MAX_FOUND]
    cdef Square square
    for turn in range(angles):
        angle = M_PI / 2 * turn / angles
        draw(tables, flat, level, stride, cos(angle) * per_metre, sin(angle) * per_metre)
        for row in range(-spread, spread + 1):
            i = <int>sqrt(spread * spread - row * row)
            score_row(tables, (half + row) * width + half - i, across, 2 * i + 1, scores)
            for column in range(-i, i + 1):
                if scores[column + i] > MIN_COARSE_CORRELATION ** 2:
                    x = (cos(angle) * column - sin(angle) * row) / per_metre
                    y = (sin(angle) * column + cos(angle) * row) / per_metre
                    square = Square(x, y, angle, scores[column + i])
                    count = keep_best(found, count, square, 2 * cell)
    squares = []
    for i in range(count):
        found[i].score = verify(flat, level, stride, &found[i], cell, across)
        if found[i].score > MIN_CORRELATION:
            squares.append((found[i].x, found[i].y, found[i].angle, found[i].score))
    return squares


cdef void draw(
    Tables tables, const float[:, ::1] flat, const float[::1] level, int stride,
    float cosine, float sine,
):
    cdef int width = tables.width, i, row, at
    cdef float x, y, value, count, total, square, middle = width // 2 + 1
    memset(tables.counts, 0, 3 * width * width * sizeof(float))
    i = 0
    while i < flat.shape[0]:
        x = cosine * flat[i, 0] + sine * flat[i, 1] + middle
        y = cosine * flat[i, 1] - sine * flat[i, 0] + middle
        if 1 <= x < width and 1 <= y < width:
            at, value = <int>y * width + <int>x, shade(level[i])
            tables.counts[at] += 1
            tables.sums[at] += value
            tables.squares[at] += value * value
        i += stride
    for row in range(1, width):
        count = total = square = 0
        for at in range(row * width, (row + 1) * width):
            count += tables.counts[at]
            total += tables.sums[at]
            square += tables.squares[at]
            tables.counts[at] = tables.counts[at - width] + count
            tables.sums[at] = tables.sums[at - width] + total
            tables.squares[at] = tables.squares[at - width] + square


cdef inline float shade(float level) nogil:
    """Centred, to keep float32 sums exact enough; nothing is whiter than the paper."""
    return (level if level < <float>1.1 else <float>1.1) - <float>0.7


cdef inline float box(const float* centre, Py_ssize_t width, Py_ssize_t half) nogil:
    cdef Py_ssize_t down = half * width
    return centre[down + half] - centre[down - half] - centre[half - down] + centre[-down - half]


cdef void score_row(Tables tables, Py_ssize_t start, int across, int length, float* out) nogil:
    """The squared correlation with a dark border in a light margin, for a row of centres."""
    cdef float scores[2 * MAX_SPREAD + 1]  # On the stack, so that the compiler may vectorise.
    cdef float count, margin, border, total, light, step, scatter, enough = 2 * across
    cdef Py_ssize_t i, width = tables.width
    cdef const float* counts = tables.counts + start
    cdef const float* sums = tables.sums + start
    cdef const float* squares = tables.squares + start
    for i in range(length):
        count = box(counts + i, width, across + 2)
        margin = count - box(counts + i, width, across)
        count -= box(counts + i, width, across - 2)
        total = box(sums + i, width, across + 2)
        light = total - box(sums + i, width, across)
        total -= box(sums + i, width, across - 2)
        scatter = box(squares + i, width, across + 2) - box(squares + i, width, across - 2)
        border, step = count - margin, light * count - total * margin
        scatter = step * step / (margin * border * (count * scatter - total * total) + 1)
        scatter = scatter if step > MIN_STEP * margin * border else 0
        scores[i] = scatter if (margin if margin < border else border) >= enough else 0
    for i in range(length):
        out[i] = scores[i]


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


cdef double verify(
    const float[:, ::1] flat, const float[::1] level, int stride, const Square* square,
    double cell, int across,
):
    """The correlation of the points clear of edges; 0 without four dark sides and a payload."""
    cdef double cosine = cos(square.angle) / cell, sine = sin(square.angle) / cell
    cdef double half = across / 2.0, u, v, x, y, outside, value, squares = 0, grey
    cdef double sides[4][2][2]  # Side, border or margin, count or sum.
    cdef double cells[9][9][2]
    cdef double dark[2]
    cdef double light[2]
    cdef int i, side, seen = 0, white = 0
    memset(sides, 0, sizeof(sides))
    memset(cells, 0, sizeof(cells))
    for i in range(0, flat.shape[0], stride):
        u, v = flat[i, 0] - square.x, flat[i, 1] - square.y
        x, y = cosine * u + sine * v, cosine * v - sine * u
        outside, value = max(fabs(x), fabs(y)) - half, shade(level[i])
        if 0.15 < fabs(outside) < 0.8:
            side = 2 * (fabs(x) > fabs(y)) + (x + y > 0)
            sides[side][outside > 0][0] += 1
            sides[side][outside > 0][1] += value
            squares += value * value
        elif outside < -1:
            cells[<int>(x + half)][<int>(y + half)][0] += 1
            cells[<int>(x + half)][<int>(y + half)][1] += value
    for i in range(2):
        dark[i] = sides[0][0][i] + sides[1][0][i] + sides[2][0][i] + sides[3][0][i]
        light[i] = sides[0][1][i] + sides[1][1][i] + sides[2][1][i] + sides[3][1][i]
    value = light[1] / light[0] - dark[1] / dark[0]
    grey = dark[1] / dark[0] + value / 2
    for side in range(4):
        u, v = sides[side][0][1] / sides[side][0][0], sides[side][1][1] / sides[side][1][0]
        if v - u < 0.15 * value:  # False where rays miss a side.
            return 0
    for i in range(81):
        seen += cells[i // 9][i % 9][0] > 0
        white += cells[i // 9][i % 9][1] > (grey - 0.1 * value) * cells[i // 9][i % 9][0]
    if not white or seen < MIN_PAYLOAD_SEEN * (across - 2) ** 2:
        return 0
    u, v = dark[0] + light[0], dark[1] + light[1]
    return value * sqrt(dark[0] * light[0] / (u * squares - v * v + 1e-30))
