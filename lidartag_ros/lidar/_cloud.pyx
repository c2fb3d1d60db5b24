"""From a message's bytes to packed, valid points, ring by ring."""

import numpy as np

from libc.string cimport memcpy, memset

from lidartag_ros.lidar._maths cimport MAX_RINGS, Point, fabsf, vectorised

cdef extern from * nogil:
    void prefetch "__builtin_prefetch"(const void* address)

cdef enum:
    BLOCK = 512

cdef enum:
    MISSING, KEPT, REPEATED


def pack(const float[:, :] xyz, const float[:] intensity, const unsigned short[:] ring):
    """Valid points (N, 4), their rings and indices, and how many were valid.

    A dual-return sensor gives most points twice in a row on their ring; repeats are left out.
    """
    cdef int total = xyz.shape[0], k, i, done = 0, count = 0, repeats = 0, length, first
    if xyz.strides[1] != sizeof(float):
        xyz = np.ascontiguousarray(xyz)
    points, sources = np.empty((total + 1, 4), np.float32), np.empty(total + 1, np.int32)
    numbers = np.empty(total + 1, np.uint16)
    cdef float[:, ::1] point_view = points
    cdef int[::1] source_view = sources
    cdef unsigned short[::1] number = numbers
    cdef Point* point = <Point*>&point_view[1 if total else 0, 0]
    cdef int* source = &source_view[0]
    cdef int ends[MAX_RINGS]
    cdef int tally[3]
    cdef unsigned char fates[BLOCK]
    memset(&point_view[0, 0], 0, sizeof(Point))  # The first point's predecessor.
    memset(ends, 0, sizeof(ends))
    with nogil:
        if ring is None:
            ends[0] = total
        else:
            deal(xyz, intensity, ring, ends, point, source)
        for k in range(MAX_RINGS):
            first = count
            while done < ends[k]:
                length = min(BLOCK, ends[k] - done)
                if ring is None:
                    copy(xyz, intensity, done, length, point, source)
                inspect(point + done, length, fates, tally)
                if count < done or tally[KEPT] < length:
                    keep(point, source, count, done, length, fates)
                count, done, repeats = count + tally[KEPT], done + length, repeats + tally[REPEATED]
            for i in range(first, count):
                number[i] = k
    return points[1 : count + 1], numbers[:count], sources[:count], count + repeats


cdef void copy(
    const float[:, :] xyz, const float[:] intensity, Py_ssize_t first, Py_ssize_t length,
    Point* point, int* source,
) nogil:
    cdef Py_ssize_t i
    for i in range(first, first + length):
        memcpy(point + i, &xyz[i, 0], 3 * sizeof(float))
        point[i].intensity, source[i] = intensity[i], <int>i


cdef vectorised deal(
    const float[:, :] xyz, const float[:] intensity, const unsigned short[:] ring,
    int* ends, Point* point, int* source,
) nogil:
    """A counting sort by ring."""
    cdef Py_ssize_t i, at = 0
    cdef const float* values
    cdef Point one
    for i in range(xyz.shape[0]):
        ends[ring[i] % MAX_RINGS] += 1
        prefetch(&ring[i] + 2048)
    for i in range(MAX_RINGS):
        ends[i], at = <int>at, at + ends[i]
    for i in range(xyz.shape[0]):
        at = ends[ring[i] % MAX_RINGS]
        ends[ring[i] % MAX_RINGS] = <int>at + 1
        values = &xyz[i, 0]
        one.x, one.y, one.z, one.intensity = values[0], values[1], values[2], intensity[i]
        point[at], source[at] = one, <int>i
        prefetch(point + at + 12)  # The processor cannot follow as many streams as there are rings.
        prefetch(source + at + 24)


cdef vectorised inspect(Point* point, Py_ssize_t length, unsigned char* fates, int* tally) nogil:
    """Decide each point's fate and count the fates. An absurd intensity becomes zero."""
    cdef int valid, fresh, kept = 0, repeated = 0, absurd = 0
    cdef float x[BLOCK + 1]  # Axis by axis, so that the compiler may vectorise.
    cdef float y[BLOCK + 1]
    cdef float z[BLOCK + 1]
    cdef float intensity[BLOCK + 1]
    cdef const Point* before = point - 1
    cdef float reach
    cdef Py_ssize_t i
    for i in range(length + 1):
        x[i], y[i], z[i], intensity[i] = before[i].x, before[i].y, before[i].z, before[i].intensity
    for i in range(length):
        reach = x[i + 1] * x[i + 1] + y[i + 1] * y[i + 1] + z[i + 1] * z[i + 1]
        valid = (<float>1e-12 < reach) & (reach < <float>1e16)  # False for NaN too.
        fresh = (x[i + 1] != x[i]) | (y[i + 1] != y[i]) | (z[i + 1] != z[i])
        kept, repeated = kept + (valid & fresh), repeated + (valid & ~fresh)
        absurd |= not fabsf(intensity[i + 1]) < <float>1e12
        fates[i] = valid * (REPEATED - fresh)
    tally[KEPT], tally[REPEATED] = kept, repeated
    for i in range(length if absurd else 0):
        point[i].intensity = point[i].intensity if fabsf(point[i].intensity) < 1e12 else 0


cdef void keep(
    Point* point, int* source, Py_ssize_t to, Py_ssize_t first, Py_ssize_t length,
    const unsigned char* fates,
) nogil:
    cdef Py_ssize_t i
    for i in range(length):
        point[to], source[to] = point[first + i], source[first + i]
        to += fates[i] == KEPT
