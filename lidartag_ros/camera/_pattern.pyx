"""A blurred square pattern, compared with pixels."""

from libc.math cimport fabs, sqrt


cdef inline void _shares(
    double at, double spread, int cells, int* first, double* share, double* slope, double* growth
):
    """How a blur centred at `at` falls on five cells in a row, with its derivatives.

    The kernel is (1 - t²)³: close to a Gaussian of a third of its reach, and cheap.
    """
    cdef double reach = 3 * spread, t, t2, below, density, moment
    cdef double last_below = 0, last_density = 0, last_moment = 0
    cdef int i
    first[0] = <int>min(max(at, 2.0), cells - 2.5) - 2
    for i in range(5):
        t = (first[0] + i + 1 - at) / reach
        if i == 4 or not fabs(t) < 1:
            below, density, moment = i == 4 or t > 0, 0, 0
        else:
            t2 = t * t
            below = 0.5 + t * (35 + t2 * (-35 + t2 * (21 - 5 * t2))) / 32
            density = 35.0 / 32 * (1 - t2) * (1 - t2) * (1 - t2)
            moment = density * t
        share[i] = below - last_below
        slope[i] = (last_density - density) / reach
        growth[i] = last_moment - moment
        last_below, last_density, last_moment = below, density, moment


def compare(
    const double[:, ::1] pattern,
    const double[:, ::1] points,
    const double[:, ::1] spreads,
    double blur,
    const double[::1] shading,
    const double[::1] grey,
    double tolerance,
    double[:, ::1] out,
):
    """Fill each row of `out` with 16 derivatives and the residual, under a Cauchy weight.

    `pattern` has two white cells all round. `points` are homogeneous, with the black square from
    -1 to 1, and `spreads` are the cells that one pixel spans there. The derivatives are by a small
    homography (8), the logarithm of `blur`, and `shading`: black, contrast, spill of white over
    black, and the slopes of black and of contrast along x and y.
    """
    cdef int cells = pattern.shape[0], left, top, row, column
    cdef double half = (cells - 4) / 2.0
    cdef double share[2][5]
    cdef double slope[2][5]
    cdef double growth[2][5]
    cdef double x, y, white, by_x, by_y, by_blur, flat, sloped, grown, contrast, gain, miss, weight
    cdef double* o
    cdef Py_ssize_t i
    for i in range(points.shape[0]):
        o = &out[i, 0]
        x, y = points[i, 0] / points[i, 2], points[i, 1] / points[i, 2]
        if not fabs(x) + fabs(y) < 10:
            for column in range(17):
                o[column] = 0
            continue
        _shares(half * (x + 1) + 2, blur * spreads[i, 0], cells, &left, share[0], slope[0], growth[0])
        _shares(half * (y + 1) + 2, blur * spreads[i, 1], cells, &top, share[1], slope[1], growth[1])
        white = by_x = by_y = by_blur = 0
        for row in range(5):
            if share[1][row] == 0:
                continue
            flat = sloped = grown = 0
            for column in range(5):
                flat += pattern[top + row, left + column] * share[0][column]
                sloped += pattern[top + row, left + column] * slope[0][column]
                grown += pattern[top + row, left + column] * growth[0][column]
            white += flat * share[1][row]
            by_x += sloped * share[1][row]
            by_y += flat * slope[1][row]
            by_blur += grown * share[1][row] + flat * growth[1][row]
        contrast = shading[1] + shading[5] * x + shading[6] * y
        miss = grey[i] - shading[0] - shading[3] * x - shading[4] * y
        miss -= white * (contrast + shading[2] * (1 - white))
        weight = 1 / sqrt(1 + miss * miss / (tolerance * tolerance))
        gain = weight * (contrast + shading[2] * (1 - 2 * white))
        by_x, by_y = gain * half * by_x, gain * half * by_y
        o[0], o[1], o[2], o[3], o[4], o[5] = by_x * x, by_x * y, by_x, by_y * x, by_y * y, by_y
        o[6], o[7], o[8] = -(o[0] + o[4]) * x, -(o[0] + o[4]) * y, gain * by_blur
        o[9], o[10], o[11] = weight, weight * white, weight * white * (1 - white)
        o[12], o[13], o[14], o[15], o[16] = weight * x, weight * y, o[10] * x, o[10] * y, weight * miss
