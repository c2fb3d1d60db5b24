"""One pass from a message's bytes to packed, valid points."""

import numpy as np

from libc.string cimport memcpy, memset

from lidartag_ros.lidar._maths cimport MAX_RINGS, Point, squared_range

cdef enum:
    RECENT_BITS = 12


cdef inline unsigned int fingerprint(const Point* point) nogil:
    cdef unsigned int bits[3]
    memcpy(bits, point, sizeof(bits))
    return bits[0] * 0x9E3779B1u + bits[1] * 0x85EBCA6Bu + bits[2] * 0xC2B2AE35u


def pack(const float[:, :] xyz, const float[:] intensity, const unsigned short[:] ring):
    """Valid points (N, 4), their rings and indices; how many were valid; the intensity's range.

    A dual-return sensor gives most points twice, close together; repeats are left out.
    """
    cdef Py_ssize_t i, total = xyz.shape[0], count = 0, valid = 0
    points = np.empty((total + 1, 4), np.float32)
    rings, sources = np.empty(total + 1, np.uint16), np.empty(total + 1, np.int32)
    cdef float[:, ::1] point_view = points
    cdef unsigned short[::1] ring_view = rings
    cdef int[::1] source_view = sources
    cdef Point* out = <Point*>&point_view[0, 0]
    cdef Point point
    cdef float reach, low = 1e12, high = -1e12
    cdef bint has_rings = ring is not None
    cdef unsigned int recent[1 << RECENT_BITS]
    cdef unsigned int mark
    memset(recent, 0, sizeof(recent))
    with nogil:
        for i in range(total):
            point.x, point.y, point.z = xyz[i, 0], xyz[i, 1], xyz[i, 2]
            point.intensity = intensity[i]
            reach = squared_range(&point)
            if not (<float>1e-12 < reach < <float>1e16):  # False for NaN too.
                continue
            valid, mark = valid + 1, fingerprint(&point)
            if recent[mark >> (32 - RECENT_BITS)] == mark:
                continue
            recent[mark >> (32 - RECENT_BITS)] = mark
            if not (<float>-1e12 < point.intensity < <float>1e12):
                point.intensity = 0
            low = point.intensity if point.intensity < low else low
            high = point.intensity if point.intensity > high else high
            out[count] = point
            ring_view[count] = ring[i] % MAX_RINGS if has_rings else 0
            source_view[count] = <int>i
            count += 1
    return points[:count], rings[:count], sources[:count], valid, low, high
