"""Sums of weighted sweeps under many patterns of signs, which are called paths.

Each sweep has a code, and in path p its sign is -1 if p and the code share an odd number of bits.
So a sweep is only added to its code's bin, and a Walsh-Hadamard transform of the bins gives the
sums of all paths. Path 0 flips nothing. The paths form a group, which makes a test on them exact.

The caller owns the state, as arrays that start at zero, with an axis for the channels and one for
the groups of sweep_weights.pxd.
"""

cimport cython

from .rows cimport add_scaled, fill
from .runtime cimport Job
from .simd cimport LANES, vec, vfma, vload, vmul, vset, vstore
from .sweep_weights cimport (
    GROUPS, NO_GROUP, Chunk, Group, row_room, sort_by_size, sweep_weight, update_noise,
)


cdef enum:
    FEATURES = 32  # the most numbers that describe a sweep
    FEATURE_VECTORS = FEATURES // LANES
    BATCHES = 256
    RUN = 16  # neighbouring paths, whose signs are set as a sweep is added. As in path_scores.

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
    return 1 - 2 * ((shared ^ shared >> 1 ^ shared >> 2 ^ shared >> 3) & 1)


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
