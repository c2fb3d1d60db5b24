"""A hashed voxel grid that knows where intensity varies, and gathers the points round a place."""

import numpy as np

from libc.math cimport sqrt
from libc.string cimport memset

from lidartag_ros.lidar._maths cimport MAX_RINGS, Point, clamp, squared_distance, squared_range

cdef enum:
    BITS = 21  # For each axis of a voxel's key.
    MIN_POINTS = 6
    TEXTURE_SAMPLES = 32

cdef double MAX_ROUGHNESS = 0.8  # Of that of pure noise.
cdef double NEIGHBOURLY = 0.12  # Of a voxel. Points farther apart may well be on different cells.
cdef double BENEFIT_OF_DOUBT = 1  # So that a voxel too sparse to tell passes.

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

    def textured(self, const unsigned short[::1] ring, double contrast, double floor, int support, bint has_rings):
        """The centroid and strength (M, 4) of each voxel that could be in the middle of a tag.

        Its intensity varies along the rings by `contrast` times its mean and by `floor` at least,
        and so does that of several neighbours. Together they hold `support` points, and vary more
        smoothly than noise would.
        """
        seeds = np.zeros((self.count, 4), np.float32)
        cdef float[:, ::1] seed = seeds
        cdef float[::1] smoothness = np.zeros(self.count, np.float32)
        cdef double sums[MAX_RINGS][2]
        cdef double smooth
        cdef Slot* slot
        cdef Slot* other
        cdef int i, x, y, z, near, points
        memset(sums, 0, sizeof(sums))
        for i in range(1 << self.bits):
            slot = self.slots + i
            if slot.count >= MIN_POINTS:
                smoothness[slot.voxel] = texture(self, slot, &ring[0], sums, contrast, floor, 1 + has_rings, <Point*>&seed[slot.voxel, 0])
        chosen = np.zeros(self.count, np.uint8)
        cdef unsigned char[::1] choose = chosen
        for i in range(1 << self.bits):
            slot = self.slots + i
            if not slot.key or not seed[slot.voxel, 3]:
                continue
            near = points = 0
            smooth = 0
            for x in range(-1, 2):
                for y in range(-1, 2):
                    for z in range(-1, 2):
                        other = find(self.slots, self.bits, slot.key + key_of(x + 1, y + 1, z + 1) - key_of(1, 1, 1))
                        points += other.count
                        if other.key and seed[other.voxel, 3]:
                            near, smooth = near + 1, smooth + smoothness[other.voxel]
            choose[slot.voxel] = near >= 5 and points >= support and smooth > 0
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


cdef double texture(
    Voxels voxels, const Slot* slot, const unsigned short* ring, double (*sums)[2],
    double contrast, double floor, int min_rings, Point* seed,
):
    """Fill in the seed of a voxel that varies, and return how much smoother than noise it is.

    Differences between rings are left out: they are mostly the rings' own gains.
    """
    cdef const Point* points = <const Point*>&voxels.points[0, 0]
    cdef const int* member = &voxels.members[voxels.ends[slot.voxel] - slot.count]
    cdef Point sample[TEXTURE_SAMPLES]
    cdef int on_ring[TEXTURE_SAMPLES]
    cdef int i, k, nearest, count = min(slot.count, TEXTURE_SAMPLES), rings = 0
    cdef double x = 0, y = 0, z = 0, total = 0, squares = 0, spread, roughness = 0
    cdef double stride = <double>slot.count / count
    cdef float distance, least
    for i in range(count):
        # The uneven offset keeps the stride from falling in step with the rings.
        k = member[<int>((i + (i * 5 & 7) / 8.0) * stride)]
        sample[i], on_ring[i] = points[k], ring[k]
        x, y, z = x + sample[i].x, y + sample[i].y, z + sample[i].z
        total += sample[i].intensity
        squares += <double>sample[i].intensity * sample[i].intensity
        sums[on_ring[i]][0] += sample[i].intensity
        sums[on_ring[i]][1] += 1
    for i in range(count):
        k = on_ring[i]
        if sums[k][1]:
            squares, rings = squares - sums[k][0] * sums[k][0] / sums[k][1], rings + 1
            sums[k][0] = sums[k][1] = 0
    if count - rings < 3 or rings < min_rings:
        return 0
    spread = sqrt(max(squares, 0) / (count - rings))
    if spread <= contrast * total / count or spread <= floor:
        return 0
    seed[0] = Point(x / count, y / count, z / count, spread)
    for i in range(count):  # Onto one sphere, so that range noise does not part neighbours.
        distance = sqrt((x * x + y * y + z * z) / squared_range(&sample[i])) / count
        sample[i].x, sample[i].y, sample[i].z = sample[i].x * distance, sample[i].y * distance, sample[i].z * distance
    for i in range(count):
        least, nearest = (NEIGHBOURLY / voxels.per_metre) ** 2, i
        for k in range(count):
            distance = squared_distance(&sample[i], &sample[k])
            if distance < least and distance > 0 and on_ring[k] == on_ring[i]:
                least, nearest = distance, k
        if nearest != i:
            roughness += (sample[i].intensity - sample[nearest].intensity) ** 2 / 2
            roughness -= MAX_ROUGHNESS * spread * spread
    return BENEFIT_OF_DOUBT * spread * spread - roughness
