# Small numerical routines for inner loops, where a call into NumPy costs more than the work.
from libc.math cimport fabs, sqrt

# Cython 0.29 does not declare these.
cdef extern from "<math.h>" nogil:
    float expf(float)
    float fabsf(float)
    float sqrtf(float)

# A function that returns `vectorised` is also built for AVX2, which the loader picks where it can.
cdef extern from *:
    """
    #if defined(__x86_64__) && defined(__GLIBC__) && !defined(__clang__)
    #define LIDARTAG_VECTORISED __attribute__((target_clones("avx2", "default"))) void
    #else
    #define LIDARTAG_VECTORISED void
    #endif
    """
    ctypedef void vectorised "LIDARTAG_VECTORISED"

cdef enum:
    MAX_RINGS = 1024

cdef struct Point:
    float x, y, z, intensity


cdef inline double clamp(double value, double low, double high) nogil:
    """NaN becomes `low`, so that the result is always safe as an index."""
    value = value if value > low else low
    return value if value < high else high


cdef inline float squared_distance(const Point* a, const Point* b) nogil:
    return (a.x - b.x) * (a.x - b.x) + (a.y - b.y) * (a.y - b.y) + (a.z - b.z) * (a.z - b.z)


cdef inline float dot(const Point* point, const double* axis) nogil:
    return point.x * <float>axis[0] + point.y * <float>axis[1] + point.z * <float>axis[2]


cdef inline float squared_range(const Point* point) nogil:
    return point.x * point.x + point.y * point.y + point.z * point.z


cdef inline float turns(float y, float x) nogil:
    """atan2 as a fraction of a turn in [0, 1]: monotonic, and within 0.25°."""
    cdef float a = fabsf(x), b = fabsf(y)
    cdef float ratio = (a if a < b else b) / ((b if a < b else a) + <float>1e-30)
    cdef float angle = ratio * (<float>0.16845 - <float>0.04345 * ratio)
    angle = <float>0.25 - angle if a < b else angle
    angle = <float>0.5 - angle if x < 0 else angle
    return <float>1 - angle if y < 0 else angle


cdef inline int pick(unsigned int* state, int count) nogil:
    """A repeatable random index below `count`."""
    state[0] = state[0] * 1664525u + 1013904223u
    return <int>((<unsigned long long>state[0] * count) >> 32)


cdef inline bint invert(double* matrix, int size) nogil:
    """Invert a positive definite matrix in place; false if it is not."""
    cdef int pivot, row, column
    cdef double scale
    for pivot in range(size):
        scale = matrix[pivot * size + pivot]
        if not scale > 1e-200:
            return False
        matrix[pivot * size + pivot] = 1
        for column in range(size):
            matrix[pivot * size + column] /= scale
        for row in range(size):
            if row != pivot:
                scale = matrix[row * size + pivot]
                matrix[row * size + pivot] = 0
                for column in range(size):
                    matrix[row * size + column] -= scale * matrix[pivot * size + column]
    return True


cdef inline void multiply(const double* matrix, const double* vector, double* out, int size) nogil:
    cdef int row, column
    for row in range(size):
        out[row] = 0
        for column in range(size):
            out[row] += matrix[row * size + column] * vector[column]


cdef inline void add_outer(double* matrix, const double* vector, double weight, int size) nogil:
    cdef int row, column
    for row in range(size):
        for column in range(size):
            matrix[row * size + column] += weight * vector[row] * vector[column]


cdef inline double thinnest_axis(const double* scatter, double* axis) nogil:
    """The least principal axis of a 3 × 3 scatter, by inverse iteration; returns its scatter."""
    cdef double inverse[9]
    cdef double turned[3]
    cdef double length = 1, ridge = 1e-10 * (scatter[0] + scatter[4] + scatter[8]) + 1e-30
    cdef int i, best = 0
    for i in range(9):
        inverse[i] = scatter[i] + (ridge if i % 4 == 0 else 0)
    invert(inverse, 3)
    for i in range(3):
        if inverse[4 * i] > inverse[4 * best]:
            best = i
    for i in range(3):
        axis[i] = i == best
    for i in range(8):
        multiply(inverse, axis, turned, 3)
        length = sqrt(turned[0] * turned[0] + turned[1] * turned[1] + turned[2] * turned[2])
        axis[0], axis[1], axis[2] = turned[0] / length, turned[1] / length, turned[2] / length
    return fabs(1 / length - ridge)
