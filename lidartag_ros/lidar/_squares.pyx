"""Searches a flat patch for dark square borders of one size, at every place and angle."""

import numpy as np

from libc.math cimport M_PI, cos, fabs, sin, sqrt
from libc.string cimport memset

from lidartag_ros.lidar._maths cimport clamp, vectorised

cdef enum:
    MAX_FOUND = 16
    POINTS_PER_CELL = 4
    MAX_SPREAD = 120
    BLOCK = 256
    MAX_ANGLES = 20

cdef float MIN_STEP = 0.07  # From border to margin, as a share of white.
cdef float MIN_COARSE_SCORE = 0.45 * 0.45  # A straight edge correlates by 0.36.
cdef float MIN_TURNED_SCORE = 0.33 * 0.33  # Of a square that is two angles off.
cdef double MIN_CORRELATION = 0.62
cdef double MIN_PAYLOAD_SEEN = 0.45

cdef struct Square:
    double x, y, angle, score

cdef struct Pixel:  # Four floats, so that pixels add as vectors.
    float count, total, squares, unused


def find_squares(
    const float[:, ::1] flat, const float[::1] level, double cell, int across, double reach
):
    """x, y, angle and correlation of each square with its centre within `reach`.

    At each angle the points go into a picture of half-cell pixels, whose summed-area tables give
    the mean of any border and of the margin round it. Empty pixels simply do not count.
    Every fourth angle is tried first, and those between only beside one that shows something.
    """
    cdef double per_metre = 2 / cell, angle, x, y, needed
    cdef int spread = <int>clamp(reach * per_metre + 1, 1, MAX_SPREAD), half = spread + across + 2
    cdef int width = 2 * half + 1, angles = min(4 * ((across + 1) // 2), MAX_ANGLES)
    cdef int turn, gap, i, row, column, count = 0
    cdef int stride = flat.shape[0] // (POINTS_PER_CELL * half * half) + 1
    cdef float[:, ::1] store = np.empty((width * width, 4), np.float32)
    cdef float[:, ::1] sample = take_sample(flat, level, stride)
    cdef Pixel* table = <Pixel*>&store[0, 0]
    cdef float scores[2 * MAX_SPREAD + 2]
    cdef Square found[MAX_FOUND]
    cdef Square square
    cdef float best[MAX_ANGLES]
    memset(best, 0, sizeof(best))
    for turn in sorted(range(angles), key=lambda one: (one % 2, one % 4)):
        gap = 1 if turn % 2 else turn % 4
        needed = MIN_COARSE_SCORE if gap == 1 else MIN_TURNED_SCORE
        if gap and max(best[turn - gap], best[(turn + gap) % angles]) < needed:
            continue
        angle = M_PI / 2 * turn / angles
        draw(table, width, sample, cos(angle) * per_metre, sin(angle) * per_metre)
        for row in range(-spread, spread + 1):
            i = <int>sqrt(spread * spread - row * row)
            score_row(table + (half + row) * width + half - i, width, across, 2 * i + 1, scores)
            if not scores[2 * i + 1]:
                continue
            for column in range(-i, i + 1):
                best[turn] = max(best[turn], scores[column + i])
                if scores[column + i] > MIN_COARSE_SCORE:
                    x = (cos(angle) * column - sin(angle) * row) / per_metre
                    y = (sin(angle) * column + cos(angle) * row) / per_metre
                    square = Square(x, y, angle, scores[column + i])
                    count = keep_best(found, count, square, 2 * cell)
    squares = []
    for i in range(count):
        found[i].score = verify(sample, &found[i], cell, across)
        if found[i].score > MIN_CORRELATION:
            squares.append((found[i].x, found[i].y, found[i].angle, found[i].score))
    return squares


cdef take_sample(const float[:, ::1] flat, const float[::1] level, int stride):
    """Rows of x, y and shade: centred, to keep float32 sums exact, and no whiter than paper."""
    cdef Py_ssize_t i, count = (flat.shape[0] + stride - 1) // stride
    sample = np.empty((3, count), np.float32)
    cdef float[:, ::1] out = sample
    for i in range(count):
        out[0, i], out[1, i] = flat[i * stride, 0], flat[i * stride, 1]
        out[2, i] = min(level[i * stride], <float>1.1) - <float>0.7
    return sample


cdef inline void add(Pixel* out, Pixel a, Pixel b) nogil:
    out.count, out.total = a.count + b.count, a.total + b.total
    out.squares, out.unused = a.squares + b.squares, a.unused + b.unused


cdef vectorised draw(Pixel* table, int width, float[:, ::1] sample, float cosine, float sine) nogil:
    """The summed-area table of the turned points. Those outside it fall in pixel 0."""
    cdef int places[BLOCK]
    cdef Pixel marks[BLOCK]
    cdef Pixel running
    cdef Py_ssize_t i, row, length, done = 0
    cdef float x, y, middle = width // 2 + 1
    memset(table, 0, width * width * sizeof(Pixel))
    while done < sample.shape[1]:
        length = min(BLOCK, sample.shape[1] - done)
        for i in range(length):
            x = cosine * sample[0, done + i] + sine * sample[1, done + i] + middle
            y = cosine * sample[1, done + i] - sine * sample[0, done + i] + middle
            places[i] = (1 <= x) & (x < width) & (1 <= y) & (y < width)
            places[i] = <int>(y if places[i] else 0) * width + <int>(x if places[i] else 0)
            marks[i].count, marks[i].total, marks[i].unused = 1, sample[2, done + i], 0
            marks[i].squares = sample[2, done + i] * sample[2, done + i]
        for i in range(length):
            add(table + places[i], table[places[i]], marks[i])
        done += length
    memset(table, 0, sizeof(Pixel))
    for row in range(1, width):
        running = table[0]
        for i in range(row * width + 1, (row + 1) * width):
            add(&running, running, table[i])
            add(table + i, running, table[i - width])


cdef inline float box(const float* centre, Py_ssize_t width, Py_ssize_t half) nogil:
    cdef Py_ssize_t down = 4 * half * width, side = 4 * half
    return centre[down + side] - centre[down - side] - centre[side - down] + centre[-down - side]


cdef vectorised score_row(
    const Pixel* centres, Py_ssize_t width, int across, Py_ssize_t length, float* out
) nogil:
    """The squared correlation with a dark border in a light margin, for a row of centres.

    One more value says whether any is high enough.
    """
    cdef Pixel margins[2 * MAX_SPREAD + 1]  # On the stack, so that the compiler may vectorise.
    cdef Pixel frames[2 * MAX_SPREAD + 1]  # The margin and the border together.
    cdef const float* values = <const float*>centres
    cdef float whole, margin, border, step, score, enough = 2 * across, least = MIN_TURNED_SCORE
    cdef float min_step = MIN_STEP
    cdef int passed = 0
    cdef Py_ssize_t i
    for i in range(4 * length):
        whole = box(values + i, width, across + 2)
        (<float*>margins)[i] = whole - box(values + i, width, across)
        (<float*>frames)[i] = whole - box(values + i, width, across - 2)
    for i in range(length):
        margin, border = margins[i].count, frames[i].count - margins[i].count
        step = margins[i].total * frames[i].count - frames[i].total * margin
        whole = frames[i].count * frames[i].squares - frames[i].total * frames[i].total
        score = step * step / (margin * border * whole + 1)
        score = score if step > min_step * margin * border else 0
        score = score if (margin if margin < border else border) >= enough else 0
        out[i], passed = score, passed | (score > least)
    out[length] = passed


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


cdef double verify(float[:, ::1] sample, const Square* square, double cell, int across):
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
    for i in range(sample.shape[1]):
        u, v = sample[0, i] - square.x, sample[1, i] - square.y
        x, y = cosine * u + sine * v, cosine * v - sine * u
        outside, value = max(fabs(x), fabs(y)) - half, sample[2, i]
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
