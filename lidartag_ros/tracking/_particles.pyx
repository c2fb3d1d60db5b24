"""The loops over particles for which NumPy would need many large temporary arrays."""

cdef enum:
    BLOCK = 64  # Short loops over local arrays stay in the cache, and the compiler vectorises them.


def corner_misses(
    const float[:, ::1] features,
    const float[:, ::1] coefficients,
    const float[:, ::1] whitening,
    float[:, ::1] out,
):
    """Fill `out` (8, N) with the whitened misses of four corners.

    `coefficients` (12, 5) turn `features` (4, N) and a 1 into each corner's two coordinates across
    its ray and its depth along it. `whitening` (8, 8) is lower triangular.
    """
    cdef Py_ssize_t count = features.shape[1], start = 0, size, row, other, n
    cdef float[12][BLOCK] along
    cdef float[8][BLOCK] misses
    cdef float[BLOCK] total
    cdef float a, b, c, d, e
    cdef const float* source
    if (
        (features.shape[0], out.shape[0], out.shape[1]) != (4, 8, count)
        or (coefficients.shape[0], coefficients.shape[1]) != (12, 5)
        or (whitening.shape[0], whitening.shape[1]) != (8, 8)
    ):
        raise ValueError("the arrays' shapes do not match")
    while start < count:
        size = min(<Py_ssize_t>BLOCK, count - start)
        source = &features[0, start]
        for row in range(12):
            a, b, c = coefficients[row, 0], coefficients[row, 1], coefficients[row, 2]
            d, e = coefficients[row, 3], coefficients[row, 4]
            for n in range(size):
                along[row][n] = (
                    a * source[n] + b * source[count + n]
                    + c * source[2 * count + n] + d * source[3 * count + n] + e
                )
        for row in range(4):
            for n in range(size):
                # A corner behind the camera counts as far off.
                a = <float>1 / max(along[3 * row + 2][n], <float>1e-3)
                misses[2 * row][n] = along[3 * row][n] * a
                misses[2 * row + 1][n] = along[3 * row + 1][n] * a
        for row in range(8):
            for n in range(size):
                total[n] = 0
            for other in range(row + 1):
                a = whitening[row, other]
                for n in range(size):
                    total[n] += a * misses[other][n]
            for n in range(size):
                out[row, start + n] = total[n]
        start += size


def comb(const float[::1] weights, double offset, Py_ssize_t[::1] picks):
    """Low-variance sampling: fill `picks` with the particles that evenly spaced teeth fall on."""
    cdef Py_ssize_t count = picks.shape[0], particle, tooth
    cdef double reached = offset
    if weights.shape[0] == 0:
        raise ValueError("there are no particles")
    # Count where each particle's stretch ends, and add up; this needs no unpredictable branch.
    picks[:] = 0
    for particle in range(weights.shape[0] - 1):
        reached += <double>weights[particle] * count
        if 0 <= reached < count:
            picks[<Py_ssize_t>reached] += 1
    for tooth in range(1, count):
        picks[tooth] += picks[tooth - 1]
