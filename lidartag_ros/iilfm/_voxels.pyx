"""A hashed voxel grid that knows where intensity varies, and gathers the points round a place."""

import numpy as np

from libc.math cimport sqrt
from libc.string cimport memset

from lidartag_ros.lidar._maths cimport MAX_RINGS, Point, clamp, squared_distance, squared_range

cdef enum:
    BITS = 21  # For each axis of a voxel's key.
    MIDDLE = 1 << (BITS - 1)
    BLOCK = 256
    MIN_POINTS = 6
    MIN_NEIGHBOURS = 5  # Of nine in a tag's plane; a straight edge gives three.
    SAMPLES = 32

cdef double MAX_ROUGHNESS = 0.8  # Of that of pure noise.
cdef double NEIGHBOURLY = 0.12  # Of a voxel. Points farther apart may well be on different cells.
cdef double BENEFIT_OF_DOUBT = 1  # So that a voxel too sparse to tell passes.

cdef struct Slot:
    long long key
    int voxel, count

cdef struct Sample:
    Point points[SAMPLES]
    int rings[SAMPLES]
    int count


cdef inline int place(float coordinate, float per_metre) nogil:
    cdef float scaled = coordinate * per_metre + MIDDLE
    scaled = scaled if scaled > 16 else 16
    return <int>(scaled if scaled < 2 * MIDDLE - 17 else 2 * MIDDLE - 17)


cdef inline long long key_of(long long x, long long y, long long z) nogil:
    return (x * (2 * MIDDLE) + y) * (2 * MIDDLE) + z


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
    cdef float per_metre
    cdef int bits, count

    def __init__(self, const float[:, ::1] points, double edge):
        cdef Py_ssize_t i, total = points.shape[0]
        cdef int[::1] voxel = np.empty(total, np.int32)
        cdef int start = 0
        self.points, self.per_metre, self.bits = points, 1 / edge, 12
        for i in range(0, total, BLOCK):
            if 2 * (self.count + BLOCK) > 1 << self.bits or not i:
                self.grow()
            self.insert(&points[i, 0], min(BLOCK, total - i), &voxel[i])
        cdef int[::1] members = np.empty(total, np.int32), ends = np.empty(self.count, np.int32)
        for i in range(1 << self.bits):
            if self.slots[i].key:
                ends[self.slots[i].voxel] = start
                start += self.slots[i].count
        for i in range(total):
            members[ends[voxel[i]]] = <int>i
            ends[voxel[i]] += 1
        self.members, self.ends = members, ends

    cdef void insert(self, const float* values, int length, int* voxel):
        cdef int places[4 * BLOCK]
        cdef int i, bits = self.bits, count = self.count
        cdef float per_metre = self.per_metre
        cdef Slot* slots = self.slots
        cdef Slot* slot
        cdef long long key
        for i in range(4 * length):  # The intensities too, so that the loop vectorises.
            places[i] = place(values[i], per_metre)
        for i in range(length):
            key = key_of(places[4 * i], places[4 * i + 1], places[4 * i + 2])
            slot = find(slots, bits, key)
            if slot.key == 0:
                slot.key, slot.voxel, count = key, count, count + 1
            slot.count += 1
            voxel[i] = slot.voxel
        self.count = count

    cdef int grow(self) except -1:
        cdef long long[::1] larger = np.zeros(2 << (self.bits + 2), np.int64)
        cdef Slot* slots = <Slot*>&larger[0]
        cdef Py_ssize_t i
        for i in range(1 << self.bits if self.count else 0):
            if self.slots[i].key:
                find(slots, self.bits + 2, self.slots[i].key)[0] = self.slots[i]
        self.table, self.slots, self.bits = larger, slots, self.bits + 2
        return 0

    def textured(
        self,
        const unsigned short[::1] ring,
        double contrast,
        double floor,
        int support,
        bint has_rings,
    ):
        """The centroid and strength (M, 4) of each voxel that could be in the middle of a tag.

        Its intensity varies along the rings by `contrast` times its mean and by `floor` at least,
        and so does that of several neighbours. Together they hold `support` points, and vary more
        smoothly than noise would.
        """
        seeds, chosen = np.zeros((self.count, 4), np.float32), np.zeros(self.count, np.uint8)
        cdef float[:, ::1] seed_view = seeds
        cdef unsigned char[::1] choose = chosen
        cdef double[::1] smoothness = np.zeros(self.count)
        cdef Point* seed = <Point*>&seed_view[0, 0]
        cdef double sums[MAX_RINGS][2]
        cdef double spread, smooth
        cdef Sample sample
        cdef Point mean
        cdef Slot* slot
        cdef Slot* other
        cdef int i, k, near, points
        memset(sums, 0, sizeof(sums))
        for i in range(1 << self.bits):
            slot = self.slots + i
            if slot.count >= MIN_POINTS:
                mean = take_sample(self, slot, &ring[0], &sample)
                spread = spread_along_rings(&sample, sums, 1 + has_rings)
                if spread > contrast * mean.intensity and spread > floor:
                    seed[slot.voxel] = Point(mean.x, mean.y, mean.z, spread)
                    smoothness[slot.voxel] = smoother_than_noise(
                        &sample, &mean, spread, NEIGHBOURLY / self.per_metre
                    )
        for i in range(1 << self.bits):
            slot = self.slots + i
            if not slot.key or not seed[slot.voxel].intensity:
                continue
            near, points, smooth = 0, 0, 0
            for k in range(27):
                other = find(
                    self.slots, self.bits, slot.key + key_of(k // 9 - 1, k // 3 % 3 - 1, k % 3 - 1)
                )
                points += other.count
                if other.key and seed[other.voxel].intensity:
                    near, smooth = near + 1, smooth + smoothness[other.voxel]
            choose[slot.voxel] = near >= MIN_NEIGHBOURS and points >= support and smooth > 0
        return seeds[chosen.view(bool)]

    def gather(self, const double[:] centre, double radius, int limit):
        """The indices of the points in the voxels that a ball meets, thinned evenly to `limit`."""
        cdef int low[3]
        cdef int high[3]
        cdef double middle[3]
        cdef int x, y, z, k, count = 0, room = 1, total = 0
        cdef double at = 0, stride, reach = radius * self.per_metre + 0.6
        cdef Slot* slot
        for k in range(3):
            low[k] = place(centre[k] - radius, self.per_metre)
            high[k] = place(centre[k] + radius, self.per_metre)
            middle[k] = centre[k] * self.per_metre + MIDDLE - 0.5
            room *= high[k] - low[k] + 1
        cdef int[:, ::1] spans = np.empty((room, 2), np.int32)
        for x in range(low[0], high[0] + 1):
            for y in range(low[1], high[1] + 1):
                for z in range(low[2], high[2] + 1):
                    stride = (x - middle[0]) ** 2 + (y - middle[1]) ** 2 + (z - middle[2]) ** 2
                    if stride > reach * reach:
                        continue
                    slot = find(self.slots, self.bits, key_of(x, y, z))
                    if slot.key:
                        spans[count, 0] = self.ends[slot.voxel] - slot.count
                        spans[count, 1] = slot.count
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


cdef Point take_sample(Voxels voxels, const Slot* slot, const unsigned short* ring, Sample* sample):
    """Fill the sample from one voxel, and return its mean."""
    cdef const Point* points = <const Point*>&voxels.points[0, 0]
    cdef const int* member = &voxels.members[voxels.ends[slot.voxel] - slot.count]
    cdef int i, k, count = min(slot.count, SAMPLES)
    cdef float stride = <float>slot.count / count
    cdef Point total = Point(0, 0, 0, 0)
    for i in range(count):
        # The uneven offset keeps the stride from falling in step with the rings.
        k = member[<int>((i + (i * 5 & 7) * <float>0.125) * stride)]
        sample.points[i], sample.rings[i] = points[k], ring[k]
        total.x, total.y = total.x + points[k].x, total.y + points[k].y
        total.z, total.intensity = total.z + points[k].z, total.intensity + points[k].intensity
    sample.count = count
    return Point(total.x / count, total.y / count, total.z / count, total.intensity / count)


cdef double spread_along_rings(const Sample* sample, double (*sums)[2], int min_rings) nogil:
    """Differences between rings are left out: they are mostly the rings' own gains."""
    cdef double value, squares = 0
    cdef int i, k, rings = 0
    for i in range(sample.count):
        value, k = sample.points[i].intensity, sample.rings[i]
        squares += value * value
        sums[k][0] += value
        sums[k][1] += 1
    for i in range(sample.count):
        k = sample.rings[i]
        if sums[k][1]:
            squares, rings = squares - sums[k][0] * sums[k][0] / sums[k][1], rings + 1
            sums[k][0] = sums[k][1] = 0
    if sample.count - rings < 3 or rings < min_rings:
        return 0
    return sqrt(clamp(squares, 0, 1e300) / (sample.count - rings))


cdef double smoother_than_noise(Sample* sample, Point* mean, double spread, double near) nogil:
    """Positive where the nearest neighbours on a ring agree better than noise would."""
    cdef Point* points = sample.points
    cdef double smoothness = BENEFIT_OF_DOUBT * spread * spread
    cdef float scale, distance, least
    cdef int i, k, nearest
    for i in range(sample.count):  # Onto one sphere, so that range noise does not part neighbours.
        scale = sqrt(squared_range(mean) / squared_range(points + i))
        points[i].x, points[i].y = points[i].x * scale, points[i].y * scale
        points[i].z *= scale
    for i in range(sample.count):
        least, nearest = near * near, i
        for k in range(sample.count):
            if sample.rings[k] == sample.rings[i]:
                distance = squared_distance(points + i, points + k)
                if 0 < distance < least:
                    least, nearest = distance, k
        if nearest != i:
            smoothness += MAX_ROUGHNESS * spread * spread
            smoothness -= (points[i].intensity - points[nearest].intensity) ** 2 / 2
    return smoothness
