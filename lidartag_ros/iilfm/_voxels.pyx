"""A hashed voxel grid that knows where intensity varies, and gathers the points round a place."""

import numpy as np

from libc.math cimport fabs, sqrt
from libc.string cimport memset

from lidartag_ros.lidar._maths cimport Point, clamp, squared_distance, squared_range, vectorised

cdef enum:
    BITS = 21  # For each axis of a voxel's key.
    MIDDLE = 1 << (BITS - 1)
    BLOCK = 256
    MIN_POINTS = 6
    SAMPLES = 32

# Of nine in a tag's plane: a tag in step with the grid gives four, and a straight edge three. A
# tag's plain quarter gives none, so a voxel counts for more as it nears black on white.
cdef double MIN_NEIGHBOURS = 4, PLAIN_CONTRAST = 0.4, MAX_WEIGHT = 1.4
cdef double MAX_ROUGHNESS = 0.8  # Of that of pure noise.
cdef double NEIGHBOURLY = 0.12  # Of a voxel. Points farther apart may well be on different cells.
cdef double BENEFIT_OF_DOUBT = 1  # So that a voxel too sparse to tell passes.

cdef struct Voxel:
    long long key
    int count, end  # Of its points in `members`.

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


cdef inline int* find(int* table, int bits, const Voxel* voxels, long long key) nogil:
    """The slot with the key's voxel, or the empty one where it belongs."""
    cdef unsigned long long at = (<unsigned long long>key * 0x9E3779B97F4A7C15ULL) >> (64 - bits)
    while table[at] and voxels[table[at]].key != key:
        at = (at + 1) & ((1ULL << bits) - 1)
    return table + at


cdef vectorised find_keys(const Point* point, int length, float per_metre, long long* keys) nogil:
    cdef int places[4 * BLOCK]
    cdef Py_ssize_t i
    for i in range(4 * length):  # The intensities too, so that the loop vectorises.
        places[i] = place((<const float*>point)[i], per_metre)
    for i in range(length):
        keys[i] = key_of(places[4 * i], places[4 * i + 1], places[4 * i + 2])


cdef class Voxels:
    """Voxels are numbered from 1 as they are met, so neighbours lie close in memory. 0 is empty."""

    cdef const float[:, ::1] points
    cdef long long[:, ::1] store
    cdef int[::1] members, table
    cdef Voxel* voxels
    cdef float per_metre
    cdef int bits, count

    def __init__(self, const float[:, ::1] points, double edge):
        cdef int i, done = 0, total = points.shape[0]
        cdef int[::1] of_point = np.empty(total, np.int32), members = np.empty(total, np.int32)
        self.store = np.empty((total + 1, 2), np.int64)
        cdef Voxel* voxels = <Voxel*>&self.store[0, 0]
        memset(voxels, 0, sizeof(Voxel))
        self.points, self.members, self.voxels = points, members, voxels
        self.per_metre, self.bits, self.count = 1 / edge, 10, 1
        while 8 << self.bits < min(total, 1 << 20):  # Room for a voxel for every four points.
            self.bits += 1
        self.grow()
        while done < total:
            if 2 * (self.count + BLOCK) > 1 << self.bits:
                self.grow()
            self.insert(<const Point*>&points[done, 0], min(BLOCK, total - done), &of_point[done])
            done += BLOCK
        for i in range(1, self.count):
            voxels[i].end = voxels[i - 1].end + voxels[i - 1].count
        for i in range(total):
            members[voxels[of_point[i]].end] = i
            voxels[of_point[i]].end += 1

    cdef void insert(self, const Point* point, int length, int* of_point):
        """Points in a row often share a voxel, so only the first of each run is looked up."""
        cdef long long keys[BLOCK]
        cdef int starts[BLOCK + 1]
        cdef int run_of[BLOCK]
        cdef int of_run[BLOCK]
        cdef int i, runs = 1, count = self.count, bits = self.bits
        cdef Voxel* voxels = self.voxels
        cdef int* table = &self.table[0]
        cdef int* slot
        find_keys(point, length, self.per_metre, keys)
        starts[0] = run_of[0] = 0
        for i in range(1, length):
            starts[runs] = i
            runs += keys[i] != keys[i - 1]
            run_of[i] = runs - 1
        starts[runs] = length
        for i in range(runs):
            slot = find(table, bits, voxels, keys[starts[i]])
            if not slot[0]:
                voxels[count].key, voxels[count].count = keys[starts[i]], 0
                slot[0], count = count, count + 1
            of_run[i] = slot[0]
            voxels[of_run[i]].count += starts[i + 1] - starts[i]
        for i in range(length):
            of_point[i] = of_run[run_of[i]]
        self.count = count

    cdef int grow(self) except -1:
        cdef int i
        self.bits += 2
        self.table = np.zeros(1LL << self.bits, np.int32)
        for i in range(1, self.count):
            find(&self.table[0], self.bits, self.voxels, self.voxels[i].key)[0] = i
        return 0

    cdef inline int at(self, long long key):
        return find(&self.table[0], self.bits, self.voxels, key)[0]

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
        cdef double[::1] smoothness = np.zeros(self.count), weight = np.zeros(self.count)
        cdef Point* seed = <Point*>&seed_view[0, 0]
        cdef double spread, smooth, near
        cdef Sample sample
        cdef Point mean
        cdef int i, k, other, points
        for i in range(1, self.count):
            if self.voxels[i].count >= MIN_POINTS:
                mean = take_sample(self, self.voxels + i, &ring[0], &sample)
                spread = spread_along_rings(&sample, 1 + has_rings)
                if spread > contrast * mean.intensity and spread > floor:
                    seed[i] = mean
                    seed[i].intensity = spread
                    weight[i] = clamp(spread / (PLAIN_CONTRAST * mean.intensity), 1, MAX_WEIGHT)
                    smoothness[i] = smoother_than_noise(
                        &sample, &mean, spread, NEIGHBOURLY / self.per_metre
                    )
        for i in range(1, self.count):
            if not seed[i].intensity:
                continue
            near, points, smooth = 0, 0, 0
            for k in range(27):
                other = self.at(self.voxels[i].key + key_of(k // 9 - 1, k // 3 % 3 - 1, k % 3 - 1))
                points += self.voxels[other].count
                near, smooth = near + weight[other], smooth + smoothness[other]
            choose[i] = near >= MIN_NEIGHBOURS and points >= support and smooth > 0
        return seeds[chosen.view(bool)]

    def gather(self, const double[:] centre, double radius, int limit, normal=(0, 0, 0), double depth=0):
        """The indices of the points in the voxels that a ball meets, thinned evenly to `limit`.

        With a normal, only where the ball is within `depth` of the plane through its centre.
        """
        cdef int low[3]
        cdef int high[3]
        cdef double middle[3]
        cdef int x, y, z, k, count = 0, room = 1, total = 0
        cdef double at = 0, stride, reach = radius * self.per_metre + 0.6
        cdef double a, b, c, dx, dy, dz
        a, b, c = normal
        depth = depth * self.per_metre + (fabs(a) + fabs(b) + fabs(c)) / 2
        cdef Voxel voxel
        for k in range(3):
            low[k] = place(centre[k] - radius, self.per_metre)
            high[k] = place(centre[k] + radius, self.per_metre)
            middle[k] = centre[k] * self.per_metre + MIDDLE - 0.5
            room *= high[k] - low[k] + 1
        cdef int[:, ::1] spans = np.empty((room, 2), np.int32)
        for x in range(low[0], high[0] + 1):
            for y in range(low[1], high[1] + 1):
                for z in range(low[2], high[2] + 1):
                    dx, dy, dz = x - middle[0], y - middle[1], z - middle[2]
                    if dx * dx + dy * dy + dz * dz > reach * reach:
                        continue
                    if fabs(a * dx + b * dy + c * dz) > depth:
                        continue
                    voxel = self.voxels[self.at(key_of(x, y, z))]
                    spans[count, 0], spans[count, 1] = voxel.end - voxel.count, voxel.count
                    total, count = total + voxel.count, count + (voxel.count > 0)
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


cdef Point take_sample(Voxels grid, const Voxel* voxel, const unsigned short* ring, Sample* sample):
    """Fill the sample from one voxel, ring by ring as the cloud has them, and return its mean."""
    cdef const Point* points = <const Point*>&grid.points[0, 0]
    cdef const int* member = &grid.members[voxel.end - voxel.count]
    cdef int i, k, count = min(voxel.count, SAMPLES)
    cdef float stride = <float>voxel.count / count
    cdef Point total = Point(0, 0, 0, 0)
    for i in range(count):
        # The uneven offset keeps the stride from falling in step with the rings.
        k = member[<int>((i + (i * 5 & 7) * <float>0.125) * stride)]
        sample.points[i], sample.rings[i] = points[k], ring[k]
        total.x, total.y = total.x + points[k].x, total.y + points[k].y
        total.z, total.intensity = total.z + points[k].z, total.intensity + points[k].intensity
    sample.count = count
    return Point(total.x / count, total.y / count, total.z / count, total.intensity / count)


cdef double spread_along_rings(const Sample* sample, int min_rings) nogil:
    """Differences between rings are left out: they are mostly the rings' own gains."""
    cdef double value, total = 0, squares = 0
    cdef int i, first = 0, rings = 0
    for i in range(sample.count):
        value = sample.points[i].intensity
        total, squares = total + value, squares + value * value
        if i + 1 == sample.count or sample.rings[i + 1] != sample.rings[i]:
            squares -= total * total / (i + 1 - first)
            total, first, rings = 0, i + 1, rings + 1
    if sample.count - rings < 3 or rings < min_rings:
        return 0
    return sqrt(clamp(squares, 0, 1e300) / (sample.count - rings))


cdef double smoother_than_noise(Sample* sample, Point* mean, double spread, double near) nogil:
    """Positive where the nearest neighbours on a ring agree better than noise would."""
    cdef Point* points = sample.points
    cdef double smoothness = BENEFIT_OF_DOUBT * spread * spread
    cdef float scale, distance, least
    cdef int i, k, nearest, first = 0
    for i in range(sample.count):  # Onto one sphere, so that range noise does not part neighbours.
        scale = sqrt(squared_range(mean) / squared_range(points + i))
        points[i].x, points[i].y = points[i].x * scale, points[i].y * scale
        points[i].z *= scale
    for i in range(sample.count):
        least, nearest = near * near, i
        first = first if sample.rings[first] == sample.rings[i] else i
        for k in range(first, sample.count):
            if sample.rings[k] != sample.rings[i]:
                break
            distance = squared_distance(points + i, points + k)
            if distance < least and distance > 0:
                least, nearest = distance, k
        if nearest != i:
            smoothness += MAX_ROUGHNESS * spread * spread
            smoothness -= (points[i].intensity - points[nearest].intensity) ** 2 / 2
    return smoothness
