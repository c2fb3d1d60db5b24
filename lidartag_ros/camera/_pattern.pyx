"""A blurred pattern of cells or rings, compared with pixels."""

from libc.math cimport fabs, sqrt


cdef struct Shade:
    # How white a place is, from 0 to 1, and its derivatives.
    double white, by_x, by_y, by_log_blur


cdef inline Shade _below(double edge, double at, double sigma):
    """The share of a blur centred at `at` that lies below `edge`.

    The kernel is (1 - t²)³: close to a Gaussian of a third of its reach, and cheap.
    """
    cdef double t = (edge - at) / (3 * sigma), t2 = t * t
    if not t2 < 1:
        return Shade(t > 0, 0, 0, 0)
    cdef double density = 35.0 / 32 * (1 - t2) * (1 - t2) * (1 - t2)
    cdef double share = 0.5 + t * (35 + t2 * (-35 + t2 * (21 - 5 * t2))) / 32
    return Shade(share, -density / (3 * sigma), 0, -density * t)


cdef inline int _shares(double at, double sigma, int cells, Shade* shares):
    """Fill in how the blur falls on five cells in a row, and return the first of them."""
    cdef int first = <int>min(max(at, 2.0), cells - 2.5) - 2, i
    cdef Shade last = Shade(0, 0, 0, 0), this
    for i in range(5):
        this = _below(first + i + 1, at, sigma) if i < 4 else Shade(1, 0, 0, 0)
        shares[i] = Shade(
            this.white - last.white, this.by_x - last.by_x, 0, this.by_log_blur - last.by_log_blur
        )
        last = this
    return first


cdef inline Shade _cells(
    const double* pattern, int cells, double x, double y, double sigma_x, double sigma_y
):
    cdef Shade across[5]
    cdef Shade down[5]
    cdef Shade total = Shade(0, 0, 0, 0), line
    cdef int left = _shares(x + cells / 2.0, sigma_x, cells, across)
    cdef int top = _shares(y + cells / 2.0, sigma_y, cells, down)
    cdef int row, column
    cdef double white
    for row in range(5):
        if down[row].white == 0:
            continue
        line = Shade(0, 0, 0, 0)
        for column in range(5):
            white = pattern[(top + row) * cells + left + column]
            line.white += white * across[column].white
            line.by_x += white * across[column].by_x
            line.by_log_blur += white * across[column].by_log_blur
        total.white += line.white * down[row].white
        total.by_x += line.by_x * down[row].white
        total.by_y += line.white * down[row].by_x
        total.by_log_blur += line.by_log_blur * down[row].white + line.white * down[row].by_log_blur
    return total


cdef inline Shade _rings(const double* radii, int count, double x, double y, double sigma):
    cdef double radius = max(sqrt(x * x + y * y), 1e-9), sign = -1
    cdef Shade total = Shade(1, 0, 0, 0), disc
    cdef int i
    for i in range(count):
        disc = _below(radii[i], radius, sigma)
        total.white += sign * disc.white
        total.by_x += sign * disc.by_x * x / radius
        total.by_y += sign * disc.by_x * y / radius
        total.by_log_blur += sign * disc.by_log_blur
        sign = -sign
    return total


def compare(
    const double[:, ::1] design,
    double cells_a_unit,
    const double[:, ::1] points,
    const double[:, ::1] sigmas,
    const double[::1] shading,
    const double[::1] grey,
    double tolerance,
    double[:, ::1] out,
):
    """Fill each row of `out` with 16 derivatives and the residual, under a Cauchy weight.

    `design` is a square of cells with two white ones all round, or one row of radii. `points` are
    homogeneous, with the tag from -1 to 1, and `sigmas` are the blur there in cells. The
    derivatives are by a small homography (8), the blur's logarithm, and `shading`: black,
    contrast, spill of white over black, and the slopes of black and of contrast along x and y.
    """
    cdef int count = design.shape[1], column
    cdef double x, y, contrast, gain, miss, weight
    cdef Shade shade
    cdef double* o
    cdef Py_ssize_t i
    for i in range(points.shape[0]):
        o = &out[i, 0]
        x, y = points[i, 0] / points[i, 2], points[i, 1] / points[i, 2]
        if not fabs(x) + fabs(y) < 10:
            for column in range(17):
                o[column] = 0
            continue
        if design.shape[0] == 1:
            shade = _rings(&design[0, 0], count, x * cells_a_unit, y * cells_a_unit, sigmas[i, 0])
        else:
            shade = _cells(
                &design[0, 0], count, x * cells_a_unit, y * cells_a_unit, sigmas[i, 0], sigmas[i, 1]
            )
        contrast = shading[1] + shading[5] * x + shading[6] * y
        miss = grey[i] - shading[0] - shading[3] * x - shading[4] * y
        miss -= shade.white * (contrast + shading[2] * (1 - shade.white))
        weight = 1 / sqrt(1 + miss * miss / (tolerance * tolerance))
        gain = weight * (contrast + shading[2] * (1 - 2 * shade.white))
        o[2], o[5] = gain * cells_a_unit * shade.by_x, gain * cells_a_unit * shade.by_y
        o[0], o[1], o[3], o[4] = o[2] * x, o[2] * y, o[5] * x, o[5] * y
        o[6], o[7], o[8] = -(o[0] + o[4]) * x, -(o[0] + o[4]) * y, gain * shade.by_log_blur
        o[9], o[10], o[11] = weight, weight * shade.white, weight * shade.white * (1 - shade.white)
        o[12], o[13], o[14], o[15] = weight * x, weight * y, o[10] * x, o[10] * y
        o[16] = weight * miss
