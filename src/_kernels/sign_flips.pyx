"""Sums of weighted sweeps under many patterns of signs, called paths, and their lengths.

Each sweep has a code, and in path p its sign is -1 if p and the code share an odd number of bits.
So a sweep is only added to its code's bin, and a Walsh-Hadamard transform of the bins gives the
sums of all paths. Path 0 flips nothing. The paths form a group, which makes a test on them exact.

The caller owns the state, as arrays that start at zero, with an axis for the channels and one for
the groups of sweep_weights.pxd.
"""

cimport cython
from libc.math cimport INFINITY, sqrt
from libc.string cimport memcpy

from .rows cimport add_scaled, centre, dot, fill
from .runtime cimport Job, carve
from .simd cimport LANES, vadd, vec, vfma, vload, vmax, vmul, vset, vstore, vsub
from .sweep_weights cimport (
    GROUPS, NO_GROUP, Chunk, Group, row_room, sort_by_size, sweep_weight, update_noise,
)


cdef enum:
    FEATURES = 32  # the most numbers that describe a sweep
    FEATURE_VECTORS = FEATURES // LANES
    BATCHES = 256
    RUN = 8  # neighbouring paths, whose signs are set as a sweep is added: whole vectors anywhere
    TILE = 8  # vectors that are summed at once, in registers

# The padding keeps the rows of bins from sharing their places in the cache.
N_FEATURES, N_BATCHES, PATH_PADDING = FEATURES, BATCHES, RUN


@cython.final
cdef class _AddSweeps(Job):
    cdef const double[:, :, ::1] sweeps
    cdef const Py_ssize_t[::1] codes
    cdef const double[:, ::1] basis
    cdef double[:, :, ::1] groups
    cdef double[:, :, :, ::1] bins, scatter, batches

    cdef void work(self, Py_ssize_t channel, void* scratch) noexcept nogil:
        cdef Group* groups = <Group*>&self.groups[channel, 0, 0]
        cdef Py_ssize_t[GROUPS] n_joined
        cdef Chunk chunk
        chunk.sweeps = &self.sweeps[channel, 0, 0]
        chunk.n_sweeps, chunk.n_times = self.codes.shape[0], self.sweeps.shape[2]
        chunk.row = <double*>scratch
        cdef int index = sort_by_size(&chunk, groups, n_joined)
        if index != NO_GROUP:
            fill(&self.bins[channel, index, 0, 0], 0, FEATURES * self.bins.shape[3], 0)
            fill(&self.scatter[channel, index, 0, 0], 0, FEATURES * FEATURES, 0)
            fill(&self.batches[channel, index, 0, 0], 0, BATCHES * (chunk.n_times + 1), 0)
        for index in range(GROUPS):
            if n_joined[index]:
                self.add_group(channel, &chunk, index, n_joined[index])

    cdef void add_group(
        self, Py_ssize_t channel, Chunk* chunk, int index, Py_ssize_t n_joined
    ) noexcept nogil:
        cdef Group* group = <Group*>&self.groups[channel, index, 0]
        cdef Py_ssize_t i, k, n = chunk.n_times, n_before = <Py_ssize_t>group.n_sweeps - n_joined
        cdef Py_ssize_t stride = self.bins.shape[3]
        cdef double* scatter = &self.scatter[channel, index, 0, 0]
        cdef double[FEATURES] features
        cdef double[RUN] signs
        cdef const double* sweep
        cdef double* run
        cdef double* batch
        cdef double weight
        update_noise(chunk, index, group, n_joined)
        for i in range(chunk.n_sweeps):
            if chunk.group[i] != index:
                continue
            sweep = chunk.sweeps + i * n
            weight = sweep_weight(group, chunk.power[i], chunk.step[i])
            project(sweep, self.basis.shape[0], &self.basis[0, 0], weight, features)
            for k in range(RUN):
                signs[k] = sign_in(k, self.codes[i])
            run = &self.bins[channel, index, 0, self.codes[i] & -RUN]
            for k in range(FEATURES):
                add_vectors(run + k * stride, signs, features[k], RUN)
                add_vectors(scatter + k * FEATURES, features, features[k], FEATURES)
            batch = next_batch(&self.batches[channel, index, 0, 0], n + 1, n_before)
            add_scaled(batch, sweep, weight, n)
            batch[n] += weight
            n_before += 1


cdef inline void add_vectors(
    double* row, const double* other, double factor, Py_ssize_t n
) noexcept nogil:
    cdef Py_ssize_t t
    for t from 0 <= t < n by LANES:
        vstore(row + t, vfma(vset(factor), vload(other + t), vload(row + t)))


cdef inline double sign_in(Py_ssize_t path, Py_ssize_t code) noexcept nogil:
    """For the paths within a run."""
    cdef Py_ssize_t shared = path & code
    return 1 - 2 * ((shared ^ shared >> 1 ^ shared >> 2) & 1)


cdef void project(
    const double* sweep, Py_ssize_t n, const double* basis, double weight, double* features
) noexcept nogil:
    """The last sample is the origin, so that rounding makes no features out of a constant."""
    cdef vec[FEATURE_VECTORS] sums
    cdef vec sample
    cdef Py_ssize_t t, v
    for v in range(FEATURE_VECTORS):
        sums[v] = vset(0)
    for t in range(n):
        sample = vset(sweep[t] - sweep[n - 1])
        for v in range(FEATURE_VECTORS):
            sums[v] = vfma(sample, vload(basis + t * FEATURES + v * LANES), sums[v])
    for v in range(FEATURE_VECTORS):
        vstore(features + v * LANES, vmul(sums[v], vset(weight)))


cdef double* next_batch(double* batches, Py_ssize_t width, Py_ssize_t n_before) noexcept nogil:
    """The row for a sweep that follows n_before. When all are full, neighbours are joined."""
    cdef Py_ssize_t row, t, length = 1
    while n_before >= BATCHES * length:
        length *= 2
    if length > 1 and n_before == BATCHES * length // 2:
        for row in range(BATCHES // 2):
            for t in range(width):
                batches[row * width + t] = (
                    batches[2 * row * width + t] + batches[(2 * row + 1) * width + t]
                )
        fill(batches, BATCHES // 2 * width, BATCHES * width, 0)
    return batches + n_before // length * width


def add_sweeps(sweeps, codes, basis, groups, bins, scatter, batches):
    """Add a sweep of (channels, sweeps, times) for each code, weighted as its negative would be.

    A sweep's features are its weight times its first samples @ basis, which is (samples,
    N_FEATURES), with columns that sum to zero. After the axes of channels and groups, `groups` is
    as for the running average, `bins` is (N_FEATURES, paths + PATH_PADDING), and the features'
    `scatter` is (N_FEATURES, N_FEATURES). `batches` is (N_BATCHES, times + 1): sums of consecutive
    weighted sweeps, and last of their weights.
    """
    cdef _AddSweeps job = _AddSweeps()
    job.sweeps, job.codes, job.basis = sweeps, codes, basis
    job.groups, job.bins, job.scatter, job.batches = groups, bins, scatter, batches
    cdef Py_ssize_t n_times = job.sweeps.shape[2]
    cdef double task_ns = 3.0 * job.codes.shape[0] * n_times
    job.run(job.sweeps.shape[0], task_ns, row_room(n_times) * sizeof(double))


@cython.final
cdef class _ScorePaths(Job):
    cdef const double[:, :, ::1] groups
    cdef const double[:, :, :, ::1] bins, scatter
    cdef const Py_ssize_t[::1] sizes
    cdef double ridge
    cdef double[:, ::1] scores
    cdef double[:, :, ::1] lengths

    cdef void work(self, Py_ssize_t channel, void* scratch) noexcept nogil:
        cdef Py_ssize_t k, p, size, n_paths = self.scores.shape[1], stride = self.bins.shape[3]
        cdef Py_ssize_t n_sizes = self.sizes.shape[0], n_features = self.sizes[n_sizes - 1]
        cdef double* sums = <double*>carve(&scratch, FEATURES * stride * sizeof(double))
        cdef double* lengths = <double*>scratch
        cdef double* scores = &self.scores[channel, 0]
        cdef double[FEATURES * FEATURES] factor
        cdef double* row
        cdef double spread
        cdef int index, largest = 0
        for index in range(GROUPS):
            if self.groups[channel, index, 0] > self.groups[channel, largest, 0]:
                largest = index
        cdef double loading = 1 + self.ridge / max(1.0, self.groups[channel, largest, 0])
        cholesky(&self.scatter[channel, largest, 0, 0], n_features, loading, factor)
        for k in range(n_features):
            memcpy(sums + k * stride, &self.bins[channel, largest, k, 0], n_paths * sizeof(double))
            transform(sums + k * stride, n_paths)
        for p from 0 <= p < n_paths by TILE * LANES:
            whiten(sums + p, stride, factor, &self.sizes[0], n_sizes, lengths + p)
        fill(scores, 0, n_paths, -INFINITY)
        for size in range(n_sizes):
            row = lengths + size * stride
            self.lengths[channel, size, 0] = row[0]
            self.lengths[channel, size, 1] = centre(row, n_paths)
            spread = self.lengths[channel, size, 2] = sqrt(dot(row, row, n_paths) / n_paths)
            if spread > 0:
                for p from 0 <= p < n_paths by LANES:
                    vstore(
                        scores + p, vmax(vload(scores + p), vmul(vload(row + p), vset(1 / spread)))
                    )


cdef void cholesky(
    const double* scatter, Py_ssize_t n, double loading, double* factor
) noexcept nogil:
    """The lower factor, with the inverse of its diagonal. A feature that is always 0 stays 0."""
    cdef Py_ssize_t i, j, k
    cdef double rest
    for i in range(n):
        for j in range(i + 1):
            rest = scatter[i * FEATURES + j] * (loading if j == i else 1)
            for k in range(j):
                rest -= factor[i * FEATURES + k] * factor[j * FEATURES + k]
            if j < i:
                factor[i * FEATURES + j] = rest * factor[j * FEATURES + j]
            else:
                factor[i * FEATURES + i] = 1 / sqrt(rest) if rest > 0 else 0


cdef void transform(double* row, Py_ssize_t n_paths) noexcept nogil:
    """The Walsh-Hadamard transform in place, from the stage that joins two runs."""
    cdef Py_ssize_t start, p, gap = RUN
    cdef vec a, b, c, d
    while 4 * gap <= n_paths:
        for start from 0 <= start < n_paths by 4 * gap:
            for p from start <= p < start + gap by LANES:
                a = vadd(vload(row + p), vload(row + p + gap))
                b = vsub(vload(row + p), vload(row + p + gap))
                c = vadd(vload(row + p + 2 * gap), vload(row + p + 3 * gap))
                d = vsub(vload(row + p + 2 * gap), vload(row + p + 3 * gap))
                vstore(row + p, vadd(a, c))
                vstore(row + p + gap, vadd(b, d))
                vstore(row + p + 2 * gap, vsub(a, c))
                vstore(row + p + 3 * gap, vsub(b, d))
        gap *= 4
    if gap < n_paths:
        for p from 0 <= p < gap by LANES:
            a, b = vload(row + p), vload(row + p + gap)
            vstore(row + p, vadd(a, b))
            vstore(row + p + gap, vsub(a, b))


cdef void whiten(
    double* sums, Py_ssize_t stride, const double* factor, const Py_ssize_t* sizes,
    Py_ssize_t n_sizes, double* lengths,
) noexcept nogil:
    """Forward substitution on a tile of paths, with a row of lengths for each of the sizes."""
    cdef Py_ssize_t k, j, v, p, size = 0
    cdef vec[TILE] white
    cdef double[TILE * LANES] squares
    cdef vec scale
    fill(squares, 0, TILE * LANES, 0)
    for k in range(sizes[n_sizes - 1]):
        for v in range(TILE):
            white[v] = vload(sums + k * stride + v * LANES)
        for j in range(k):
            scale = vset(-factor[k * FEATURES + j])
            for v in range(TILE):
                white[v] = vfma(scale, vload(sums + j * stride + v * LANES), white[v])
        scale = vset(factor[k * FEATURES + k])
        for v in range(TILE):
            white[v] = vmul(white[v], scale)
            vstore(sums + k * stride + v * LANES, white[v])
            vstore(&squares[v * LANES], vfma(white[v], white[v], vload(&squares[v * LANES])))
        if k + 1 == sizes[size]:
            for p in range(TILE * LANES):
                lengths[size * stride + p] = sqrt(squares[p])
            size += 1


def score_paths(groups, bins, scatter, sizes, double ridge, scores, lengths):
    """Score the paths of each channel's largest group by the length of their whitened sums.

    A length is taken over the first features, for each of the rising `sizes`. The scatter's
    diagonal is raised by `ridge` over the number of sweeps. `scores` is (channels, paths): the
    largest of a path's lengths, as a z score among the paths, or -inf if they do not vary.
    `lengths` is (channels, sizes, 3): that of path 0, and the mean and SD of all. The number of
    paths is a power of two, 64 at least.
    """
    cdef _ScorePaths job = _ScorePaths()
    job.groups, job.bins, job.scatter, job.sizes = groups, bins, scatter, sizes
    job.ridge, job.scores, job.lengths = ridge, scores, lengths
    cdef Py_ssize_t stride = job.bins.shape[3]
    cdef size_t scratch_bytes = (FEATURES + job.sizes.shape[0]) * stride * sizeof(double) + 64
    job.run(job.scores.shape[0], 50.0 * stride, scratch_bytes)
