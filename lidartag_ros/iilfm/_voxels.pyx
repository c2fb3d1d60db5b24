"""A hashed voxel grid that knows where intensity varies, and gathers the points round a place."""

import numpy as np

from libc.math cimport sqrt
from libc.string cimport memset

from lidartag_ros.lidar._maths cimport MAX_RINGS, Point, clamp, pick

cdef enum:
    BITS = 21  # For each axis of a voxel's key.
    MIN_POINTS = 6
    TEXTURE_SAMPLES = 48

cdef struct Slot:
    long long key
    int voxel, count


cdef inline long long place(double coordinate, double per_metre) nogil:
    return <long long>clamp(coordinate * per_metre + (1 << (BITS - 1)), 16, (1 << BITS) - 17)


cdef inline long long key_of(long long x, long long y, long long z) nogil:
    return (x << (2 * BITS)) + (y << BITS) + z


cdef inline Slot* find(Slot* slots, int bits, long long key) nogil:
    """The key's slot, or the empty one where it belongs."""
    cdef unsigned long long at = (<unsigned long long>key * 0x9E3779B97F4A7C15ULL) >> (64 - bits)
    while slots[at].key != key and slots[at].key != 0:
        at = (at + 1) & ((1ULL << bits) - 1)
    return slots + at


cdef class Voxels:
    cdef const float[:, ::1] points
    cdef long long[::1] table
    cdef int[::1] members, ends
    cdef Slot* slots
    cdef double per_metre
    cdef int bits, count

    def __init__(self, const float[:, ::1] points, double edge):
        cdef Py_ssize_t i, total = points.shape[0]
        cdef const Point* point = <const Point*>&points[0, 0]
        cdef int[::1] voxel = np.empty(total, np.int32)
        cdef double per_metre = 1 / edge
        cdef long long key
        cdef int start = 0
        cdef Slot* slot
        self.points, self.per_metre, self.bits = points, per_metre, 12
        self.grow()
        for i in range(total):
            key = key_of(
                place(point[i].x, per_metre), place(point[i].y, per_metre), place(point[i].z, per_metre)
            )
            slot = find(self.slots, self.bits, key)
            if slot.key == 0:
                slot.key, slot.voxel = key, self.count
                self.count += 1
            slot.count += 1
            voxel[i] = slot.voxel
            if 2 * self.count > 1 << self.bits:
                self.grow()
        self.members, self.ends = np.empty(total, np.int32), np.empty(self.count, np.int32)
        for i in range(1 << self.bits):
            if self.slots[i].key:
                self.ends[self.slots[i].voxel] = start
                start += self.slots[i].count
        for i in range(total):
            self.members[self.ends[voxel[i]]] = <int>i
            self.ends[voxel[i]] += 1

    cdef int grow(self) except -1:
        cdef long long[::1] larger = np.zeros(2 << (self.bits + 2), np.int64)
        cdef Slot* slots = <Slot*>&larger[0]
        cdef Py_ssize_t i
        for i in range(1 << self.bits if self.count else 0):
            if self.slots[i].key:
                find(slots, self.bits + 2, self.slots[i].key)[0] = self.slots[i]
        self.table, self.slots, self.bits = larger, slots, self.bits + 2
        return 0

    def textured(self, const unsigned short[::1] ring, double contrast, double floor, int support):
        """The centroid and strength (M, 4) of each voxel that could be in the middle of a tag.

        Its intensity varies along the rings by `contrast` times its mean and by `floor` at least,
        so does that of some neighbours, and together they hold `support` points.
        """
        seeds = np.zeros((self.count, 4), np.float32)
        cdef float[:, ::1] seed = seeds
        cdef float sums[MAX_RINGS][2]
        cdef Slot* slot
        cdef Slot* other
        cdef int i, x, y, z, near, points
        memset(sums, 0, sizeof(sums))
        for i in range(1 << self.bits):
            slot = self.slots + i
            if slot.count >= MIN_POINTS:
                texture(self, slot, &ring[0], sums, contrast, floor, <Point*>&seed[slot.voxel, 0])
        chosen = np.zeros(self.count, np.uint8)
        cdef unsigned char[::1] choose = chosen
        for i in range(1 << self.bits):
            slot = self.slots + i
            if not slot.key or not seed[slot.voxel, 3]:
                continue
            near = points = 0
            for x in range(-1, 2):
                for y in range(-1, 2):
                    for z in range(-1, 2):
                        other = find(self.slots, self.bits, slot.key + key_of(x + 1, y + 1, z + 1) - key_of(1, 1, 1))
                        points += other.count
                        near += other.key != 0 and seed[other.voxel, 3] > 0
            choose[slot.voxel] = near >= 3 and points >= support
        return seeds[chosen.view(bool)]

    def gather(self, const double[:] centre, double radius, int limit):
        """The indices of the points in the voxels that a ball meets, thinned evenly to `limit`."""
        cdef long long low[3]
        cdef long long high[3]
        cdef double middle[3]
        cdef long long x, y, z, total = 0
        cdef int k, count = 0, first
        cdef double at = 0, stride, reach = radius * self.per_metre + 0.6
        cdef Slot* slot
        for k in range(3):
            low[k], high[k] = place(centre[k] - radius, self.per_metre), place(centre[k] + radius, self.per_metre)
            middle[k] = centre[k] * self.per_metre + (1 << (BITS - 1)) - 0.5
        cdef int[:, ::1] spans = np.empty(((high[0] - low[0] + 1) * (high[1] - low[1] + 1) * (high[2] - low[2] + 1), 2), np.int32)
        for x in range(low[0], high[0] + 1):
            for y in range(low[1], high[1] + 1):
                for z in range(low[2], high[2] + 1):
                    if (x - middle[0]) ** 2 + (y - middle[1]) ** 2 + (z - middle[2]) ** 2 > reach * reach:
                        continue
                    slot = find(self.slots, self.bits, key_of(x, y, z))
                    if slot.key:
                        spans[count, 0], spans[count, 1] = self.ends[slot.voxel] - slot.count, slot.count
                        total, count = total + slot.count, count + 1
        stride = max(<double>total / limit, 1)
        indices = np.empty(min(total, limit) + 2, np.intp)
        cdef Py_ssize_t[::1] index = indices
        total = 0
        for k in range(count):
            while at < spans[k, 1]:
                index[total] = self.members[spans[k, 0] + <int>at]
                total, at = total + 1, at + stride
            at -= spans[k, 1]
        return indices[:total]


cdef void texture(
    Voxels voxels, const Slot* slot, const unsigned short* ring, float (*sums)[2],
    double contrast, double floor, Point* seed,
):
    """Differences between rings are left out: they are mostly the rings' own gains."""
    cdef const Point* points = <const Point*>&voxels.points[0, 0]
    cdef const int* member = &voxels.members[voxels.ends[slot.voxel] - slot.count]
    cdef int samples[TEXTURE_SAMPLES]
    cdef int i, k, count = min(slot.count, TEXTURE_SAMPLES), freedom = count
    cdef unsigned int state = 1
    cdef double x = 0, y = 0, z = 0, total = 0, squares = 0, spread
    cdef Point point
    for i in range(count):
        samples[i] = member[i if slot.count == count else pick(&state, slot.count)]
        point, k = points[samples[i]], ring[samples[i]]
        x, y, z = x + point.x, y + point.y, z + point.z
        total, squares = total + point.intensity, squares + <double>point.intensity * point.intensity
        sums[k][0] += point.intensity
        sums[k][1] += 1
    for i in range(count):
        k = ring[samples[i]]
        if sums[k][1]:
            squares, freedom = squares - <double>sums[k][0] * sums[k][0] / sums[k][1], freedom - 1
            sums[k][0] = sums[k][1] = 0
    spread = sqrt(max(squares, 0) / max(freedom, 1))
    if freedom >= 3 and spread > contrast * total / count and spread > floor:
        seed[0] = Point(x / count, y / count, z / count, spread)
