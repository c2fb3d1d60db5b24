"""Loops that compare intensities on a plane with a tag's cells. Lengths are in cells."""

import numpy as np

from libc.math cimport cos, fabs, sin, sqrt
from libc.string cimport memset

from lidartag_ros.lidar._maths cimport (
    MAX_RINGS, add_outer, clamp, expf, invert, multiply, vectorised
)

cdef enum:
    X, Y, ANGLE, BLUR, BLACK, CONTRAST, SCALE, UNKNOWNS

cdef enum:
    GRID = 13  # A 7 × 7 payload, its border, its margin and one more white cell.
    COARSE_POINTS = 220

# How far into the white margin points count: its outer edge mixes with what is behind.
cdef double MARGIN = 0.7
cdef double HELD = 1e9


cdef struct Sample:
    double x, y  # In the tag's frame.
    int row, column  # The cell below and right of the nearest cell corner.
    double down, right  # How much of the beam falls in that row and that column.
    double white, by_x, by_y, by_blur  # The blurred pattern and its derivatives.


cdef inline double smooth(double offset) nogil:
    return 0.5 + offset * (0.75 - 0.25 * offset * offset)


cdef class PatternFit:
    """The model `intensity = gain[ring] * (black + contrast * blurred pattern)`, and its pose."""

    cdef const float[:, ::1] flat
    cdef const float[::1] level
    cdef const unsigned short[::1] ring
    cdef double state[UNKNOWNS]
    cdef double cells[GRID][GRID]
    cdef double inverse_gain[MAX_RINGS]
    cdef double inverse[UNKNOWNS * UNKNOWNS]
    cdef double per_metre, cosine, sine, sharpness
    cdef double moved  # How far the last step moved the corners.
    cdef int across, first_ring, last_ring, ring_count
    cdef bint free_scale

    def __init__(self, flat, level, ring, double cell, int across, bint free_scale):
        """`flat` (N, 2) is in metres, white's `level` is about 1; the square is `across` cells."""
        cdef int i
        self.flat, self.level, self.ring = flat, level, ring
        self.per_metre, self.across, self.free_scale = 1 / cell, across, free_scale
        self.state[:] = [0, 0, 0, 0.5, 0.3, 0.7, 1]
        self.first_ring, self.last_ring = MAX_RINGS, 0
        for i in range(self.ring.shape[0]):
            self.first_ring = min(self.first_ring, self.ring[i])
            self.last_ring = max(self.last_ring, self.ring[i])
            self.ring_count += not self.inverse_gain[self.ring[i]]
            self.inverse_gain[self.ring[i]] = 1
        refresh(self)

    @property
    def placement(self):
        """x and y in metres, the angle, and the printed size over the configured one."""
        x, y = self.state[X] / self.per_metre, self.state[Y] / self.per_metre
        return x, y, self.state[ANGLE], 1 / self.state[SCALE]

    def kernel_means(self):
        """The intensities' RKHS function at each cell's centre, over that of the points' density.

        The kernel is the LiDARTag paper's: squared exponential, with half a cell's length scale.
        """
        cdef int edge = self.across + 2, taken, i, a, b, row, column
        sums, weights = np.zeros((edge + 2, edge + 2)), np.full((edge + 2, edge + 2), 1e-9)
        cdef double[:, ::1] total = sums, weight = weights
        cdef double gx, gy, value
        cdef double wide[3]
        cdef double tall[3]
        cdef Sample sample
        cdef int stride = self.flat.shape[0] // (3 * COARSE_POINTS) + 1
        for taken in range((self.flat.shape[0] + stride - 1) // stride):
            i = taken * stride
            if locate(self, i, &sample):
                gx, gy = sample.x + edge / 2.0, edge / 2.0 - sample.y
                row, column = <int>gy, <int>gx
                for a in range(3):
                    wide[a] = expf(-2 * (gx - column - a + 0.5) * (gx - column - a + 0.5))
                    tall[a] = expf(-2 * (gy - row - a + 0.5) * (gy - row - a + 0.5))
                value = self.level[i] * self.inverse_gain[self.ring[i]]
                for a in range(3):
                    for b in range(3):
                        total[row + a, column + b] += tall[a] * wide[b] * value
                        weight[row + a, column + b] += tall[a] * wide[b]
        return (sums / weights)[1:edge + 1, 1:edge + 1], weights[1:edge + 1, 1:edge + 1]

    def align(self, const unsigned char[:, :] payload):
        """Gauss-Newton from a wide blur down to the beam's own; false if the fit falls apart."""
        cdef int row, column, iteration, total = self.flat.shape[0]
        cdef int stride = total // COARSE_POINTS + 1
        for row in range(self.across + 4):
            for column in range(self.across + 4):
                self.cells[row][column] = min(row, column) < 2 or max(row, column) > self.across + 1
        for row in range(self.across - 2):
            for column in range(self.across - 2):
                self.cells[row + 3][column + 3] = payload[row, column]
        self.state[BLUR] = 0.5
        for iteration in range(14):
            refresh(self)
            improve(self, stride, iteration)
            if not (self.state[CONTRAST] > 0.02 and fabs(self.state[X]) + fabs(self.state[Y]) < 2):
                return False
            if iteration >= 3 and self.moved < (0.004 if stride == 1 else 0.02) or iteration == 10:
                if stride == 1:
                    break
                stride = 1
        refresh(self)
        return True

    def assess(self):
        """What the aligned points say.

        Each cell's whiteness, and how many points' worth of beam fell on it; the correlation with
        the pattern; the points left over after the unknowns; the noise as a share of the contrast;
        the covariance of x, y (metres) and angle.
        """
        cdef int edge = self.across + 2, i, a, b, count = 0
        whiteness, seen = np.zeros((edge + 2, edge + 2)), np.full((edge + 2, edge + 2), 1e-9)
        covariance = np.zeros((3, 3))
        cdef double[:, ::1] white = whiteness, beam = seen, out = covariance
        cdef double error, share, total = 0, square = 0, cross = 0, errors = 0, squares = 0
        cdef Sample sample
        for i in range(self.flat.shape[0]):
            if not locate(self, i, &sample):
                continue
            shade(self, &sample)
            error = residual(self, i, &sample)
            if on_edge(&sample):
                add_influence(self, &sample, error, &out[0, 0])
            error = clamp(error / self.state[CONTRAST], -1.2, 1.2)
            for a in range(2):
                for b in range(2):
                    share = sample.down if a else 1 - sample.down
                    share *= sample.right if b else 1 - sample.right
                    white[sample.row - 1 + a, sample.column - 1 + b] += share * error
                    beam[sample.row - 1 + a, sample.column - 1 + b] += share * share
            count += 1
            total, square = total + sample.white, square + sample.white * sample.white
            errors, squares = errors + error, squares + error * error
            cross += error * sample.white
        for a in range(edge + 2):
            for b in range(edge + 2):
                white[a, b] = self.cells[a][b] + white[a, b] / beam[a, b]
        square -= total * total / count
        cross -= total * errors / count
        squares -= errors * errors / count
        # A direction that no edge pins down has no residuals either, so some of its prior stays.
        share = 0.15 * squares / count * self.state[CONTRAST] ** 2
        for a in range(3):
            for b in range(3):
                out[a, b] += share * self.inverse[a * UNKNOWNS + b]
                out[a, b] /= (self.per_metre if a < 2 else 1) * (self.per_metre if b < 2 else 1)
        return (
            whiteness[1:edge + 1, 1:edge + 1],
            seen[1:edge + 1, 1:edge + 1],
            (square + cross) / sqrt(square * (square + 2 * cross + squares) + 1e-30),
            count - UNKNOWNS - self.ring_count,
            sqrt(squares / count),
            covariance,
        )


cdef inline void refresh(PatternFit fit):
    fit.cosine = cos(fit.state[ANGLE]) * fit.state[SCALE]
    fit.sine = sin(fit.state[ANGLE]) * fit.state[SCALE]
    fit.sharpness = 1 / fit.state[BLUR]


cdef inline bint locate(PatternFit fit, int i, Sample* sample):
    """Carry a point into the tag's frame; false if it is off the tag."""
    cdef double u = fit.flat[i, 0] * fit.per_metre - fit.state[X]
    cdef double v = fit.flat[i, 1] * fit.per_metre - fit.state[Y]
    sample.x, sample.y = fit.cosine * u + fit.sine * v, fit.cosine * v - fit.sine * u
    return fabs(sample.x) < fit.across / 2.0 + MARGIN and fabs(sample.y) < fit.across / 2.0 + MARGIN


cdef inline void shade(PatternFit fit, Sample* sample):
    """The blur is at most half a cell, so only the four cells round the nearest corner count."""
    cdef double gx = sample.x + fit.across / 2.0 + 2, gy = fit.across / 2.0 + 2 - sample.y
    sample.column, sample.row = <int>(gx + 0.5), <int>(gy + 0.5)
    cdef double tx = clamp((gx - sample.column) * fit.sharpness, -1, 1)
    cdef double ty = clamp((gy - sample.row) * fit.sharpness, -1, 1)
    cdef double* above = &fit.cells[sample.row - 1][sample.column - 1]
    cdef double* below = above + GRID
    sample.right, sample.down = smooth(tx), smooth(ty)
    cdef double top = above[0] + sample.right * (above[1] - above[0])
    cdef double bottom = below[0] + sample.right * (below[1] - below[0])
    cdef double rise = above[1] - above[0]
    rise += sample.down * (below[1] - below[0] - rise)
    sample.white = top + sample.down * (bottom - top)
    sample.by_x = 0.75 * (1 - tx * tx) * fit.sharpness * rise
    sample.by_y = 0.75 * (1 - ty * ty) * fit.sharpness * (top - bottom)
    sample.by_blur = ty * sample.by_y - tx * sample.by_x


cdef inline double residual(PatternFit fit, int i, const Sample* sample):
    cdef double expected = fit.state[BLACK] + fit.state[CONTRAST] * sample.white
    return fit.level[i] * fit.inverse_gain[fit.ring[i]] - expected


cdef inline double robust_weight(double error) nogil:
    """Cauchy's, on an error in units of the contrast: a hand on the tag counts for little."""
    return 1 / (1 + 6 * error * error)


cdef inline void differentiate(PatternFit fit, const Sample* sample, double* jacobian):
    cdef double by_x = fit.state[CONTRAST] * sample.by_x, by_y = fit.state[CONTRAST] * sample.by_y
    jacobian[X] = fit.sine * by_y - fit.cosine * by_x
    jacobian[Y] = -fit.sine * by_x - fit.cosine * by_y
    jacobian[ANGLE] = by_x * sample.y - by_y * sample.x
    jacobian[BLUR] = fit.state[CONTRAST] * sample.by_blur
    jacobian[BLACK], jacobian[CONTRAST] = 1, sample.white
    jacobian[SCALE] = fit.free_scale * (by_x * sample.x + by_y * sample.y) / fit.state[SCALE]


cdef inline bint on_edge(const Sample* sample) nogil:
    return sample.by_x != 0 or sample.by_y != 0


cdef void add_influence(PatternFit fit, const Sample* sample, double error, double* covariance):
    """The sandwich estimate: points on edges are noisier than the rest, and only they place it."""
    cdef double jacobian[UNKNOWNS]
    cdef double influence[UNKNOWNS]
    cdef double weight = robust_weight(error / fit.state[CONTRAST]), leverage = 0
    cdef int k
    differentiate(fit, sample, jacobian)
    multiply(fit.inverse, jacobian, influence, UNKNOWNS)
    for k in range(UNKNOWNS):
        leverage += weight * influence[k] * jacobian[k]
    add_outer(covariance, influence, (weight * error / (1 - clamp(leverage, 0, 0.7))) ** 2, 3)


cdef vectorised improve(PatternFit fit, int stride, int iteration):
    """One step of every unknown and of the rings' gains."""
    cdef double normal[UNKNOWNS * UNKNOWNS]
    cdef double gradient[UNKNOWNS]
    cdef double jacobian[UNKNOWNS]
    cdef double step[UNKNOWNS]
    cdef double gains[MAX_RINGS][2]
    cdef double error, weight, expected, per_contrast = 1 / fit.state[CONTRAST]
    cdef double flat = 0, white = 0
    cdef int i = -stride, k, count = 0
    cdef Sample sample
    memset(normal, 0, sizeof(normal))
    memset(gradient, 0, sizeof(gradient))
    for k in range(fit.first_ring, fit.last_ring + 1):
        gains[k][0] = gains[k][1] = 0
    while i + stride < fit.flat.shape[0]:
        i += stride
        if not locate(fit, i, &sample):
            continue
        shade(fit, &sample)
        error, count = residual(fit, i, &sample), count + 1
        weight = robust_weight(error * per_contrast) if iteration else 1
        if on_edge(&sample):
            differentiate(fit, &sample, jacobian)
            add_outer(normal, jacobian, weight, UNKNOWNS)
            for k in range(UNKNOWNS):
                gradient[k] += weight * error * jacobian[k]
        else:  # Plain black or white: only the two grey levels learn from it.
            flat, white = flat + weight, white + weight * sample.white
            gradient[BLACK] += weight * error
            gradient[CONTRAST] += weight * error * sample.white
        if fabs(sample.white - 0.5) > 0.4:
            expected = fit.state[BLACK] + fit.state[CONTRAST] * sample.white
            gains[fit.ring[i]][0] += weight * error * expected
            gains[fit.ring[i]][1] += weight * expected * expected
    normal[BLACK * UNKNOWNS + BLACK] += flat
    normal[BLACK * UNKNOWNS + CONTRAST] += white
    normal[CONTRAST * UNKNOWNS + BLACK] += white
    normal[CONTRAST * UNKNOWNS + CONTRAST] += white
    damp(normal, fit.state[CONTRAST], iteration)
    if count < 12 or not invert(normal, UNKNOWNS):
        fit.state[CONTRAST] = 0
        return
    fit.inverse = normal
    multiply(normal, gradient, step, UNKNOWNS)
    # A blur so narrow that hardly a point falls on an edge would leave nothing to fit.
    expected = clamp(fit.state[BLUR] + step[BLUR], 0.4 * fit.state[BLUR], 2 * fit.state[BLUR])
    step[BLUR] = clamp(expected, clamp(14.0 / count, 0.01, 0.5), 0.5) - fit.state[BLUR]
    for k in range(UNKNOWNS):
        fit.state[k] += step[k]
    fit.state[SCALE] = clamp(fit.state[SCALE], 0.7, 1.4)
    if iteration > 1 and fit.first_ring < fit.last_ring:
        adjust_gains(fit, gains, step[BLACK] + step[CONTRAST])
    fit.moved = fabs(step[X]) + fabs(step[Y]) + 3 * fabs(step[ANGLE]) + 0.5 * fabs(step[BLUR])


cdef void damp(double* normal, double contrast, int iteration) nogil:
    """The first step finds only the grey levels, and the blur is held until the pose is near."""
    cdef double shift = 0.4 * contrast * contrast if iteration else HELD
    cdef double blur = shift if iteration > 1 else HELD
    cdef double* damping = [shift, shift, 9 * shift, blur, 0.01, 0.01, 9 * shift]
    cdef int k
    for k in range(UNKNOWNS):
        normal[k * UNKNOWNS + k] += damping[k]


cdef void adjust_gains(PatternFit fit, double (*gains)[2], double brightening):
    """Give each ring what is left of its error after the step that all rings have just taken."""
    cdef double change, white = fit.state[BLACK] + fit.state[CONTRAST]
    cdef int k
    for k in range(fit.first_ring, fit.last_ring + 1):
        if gains[k][1] > 0:
            change = gains[k][0] - brightening / white * gains[k][1]
            change = clamp(change / (gains[k][1] + 0.5 * white * white), -0.3, 0.3)
            fit.inverse_gain[k] = clamp(fit.inverse_gain[k] / (1 + change), 0.55, 1.8)
