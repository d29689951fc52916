"""The running average's pass over a chunk of sweeps.

The caller owns the state, as arrays that start at zero, with an axis for the groups that
sweep_weights.pxd describes.
"""

cimport cython

from .rows cimport add_scaled, fill, padded
from .runtime cimport Job, carve
from .simd cimport LANES, vec, vfma, vload, vset, vsum
from .sweep_weights cimport (
    CHUNK, GROUPS, KNOTS, NO_GROUP, Chunk, Group, measure, row_room, sample_weights, sort_by_size,
    sweep_weight, update_noise,
)


cdef enum:  # a group's rows of sums, over its sweeps x with weights w
    ODD_WEIGHT  # w
    EVEN_WEIGHT
    ODD_SUM  # w x
    EVEN_SUM
    SQUARED_WEIGHT  # w²
    CROSS  # w² x
    SQUARES  # w² x²
    PLAIN_ODD_SUM  # x
    PLAIN_EVEN_SUM
    PLAIN_SQUARES  # x²
    PLAIN_COUNTS  # of odd and of even sweeps, in its first two places
    ROWS

cdef enum:
    FEW_SWEEPS = 8  # the residuals of fewer about their own average understate their noise
    PROBED_SWEEPS = 128  # enough to know the feedback, which is small, to a tenth of itself

MAX_CHUNK, N_GROUPS, N_KNOTS, N_SUMS = CHUNK, GROUPS, KNOTS, ROWS
N_GROUP_FIELDS = sizeof(Group) // sizeof(double)

cdef double NUDGE = 0.01  # of a residual: small enough for a derivative


def padded_length(Py_ssize_t n_times):
    return padded(n_times)


@cython.final
cdef class _AddToAverage(Job):
    cdef const double[:, :, ::1] sweeps, knots
    cdef double[:, :, ::1] groups, feedback
    cdef double[:, :, :, ::1] sums
    cdef Py_ssize_t n_sweeps, n_before

    cdef void work(self, Py_ssize_t channel, void* scratch) noexcept nogil:
        cdef Group* groups = <Group*>&self.groups[channel, 0, 0]
        cdef Py_ssize_t[GROUPS] n_joined
        cdef Chunk chunk
        chunk.sweeps = &self.sweeps[channel, 0, 0]
        chunk.n_sweeps, chunk.n_times = self.n_sweeps, self.sweeps.shape[2]
        chunk.row = <double*>carve(&scratch, row_room(chunk.n_times) * sizeof(double))
        cdef int index = sort_by_size(&chunk, groups, n_joined)
        if index != NO_GROUP:
            fill(&self.sums[channel, index, 0, 0], 0, ROWS * chunk.n_times, 0)
            fill(&self.feedback[channel, index, 0], 0, 2, 0)
        for index in range(GROUPS):
            if n_joined[index]:
                self.add_group(channel, &chunk, index, n_joined[index], <double*>scratch)

    cdef void add_group(
        self, Py_ssize_t channel, Chunk* chunk, int index, Py_ssize_t n_joined, double* scratch
    ) noexcept nogil:
        """Weigh by the noise about the average: weights from the sweeps would shrink it."""
        cdef Group* group = <Group*>&self.groups[channel, index, 0]
        cdef double* sums = &self.sums[channel, index, 0, 0]
        cdef const double* pooling = &self.knots[0, 0, 0]
        cdef const double* spreading = &self.knots[1, 0, 0]
        cdef Py_ssize_t i, t, n = chunk.n_times
        cdef double* wave = scratch
        cdef double* weights = scratch + padded(n)
        cdef double* direction = scratch + 2 * padded(n)
        cdef double* nudged_wave = scratch + 3 * padded(n)
        cdef double* nudged_weights = scratch + 4 * padded(n)
        cdef const double* sweep

        average_so_far(chunk, index, group[0], n_joined, sums, wave)
        for i in range(chunk.n_sweeps):
            if chunk.group[i] == index:
                measure(chunk, i, wave)
        update_noise(chunk, index, group, n_joined)
        fill(direction, 0, n, 0)
        for i in range(chunk.n_sweeps):
            if chunk.group[i] != index:
                continue
            sweep = chunk.sweeps + i * n
            sample_weights(chunk, i, wave, group, pooling, spreading, weights)
            accumulate(sweep, weights, n, (self.n_before + i) % 2, sums)
            if group.n_sweeps - n_joined >= PROBED_SWEEPS:
                continue
            # Sweeps that agree with the average's own error get more weight, and so sustain it.
            # A nudge along the last weighted residual, which is like that error, shows how much.
            for t in range(n):
                nudged_wave[t] = wave[t] + NUDGE * direction[t]
            sample_weights(chunk, i, nudged_wave, group, pooling, spreading, nudged_weights)
            for t in range(n):
                nudged_weights[t] = (nudged_weights[t] - weights[t]) * (sweep[t] - wave[t]) / NUDGE
                nudged_wave[t] = weights[t] * direction[t]
            self.feedback[channel, index, 0] += inner(nudged_weights, direction, n)
            self.feedback[channel, index, 1] += inner(nudged_wave, direction, n)
            for t in range(n):
                direction[t] = weights[t] * group.power * (sweep[t] - wave[t])


cdef double inner(const double* x, const double* y, Py_ssize_t n) noexcept nogil:
    cdef Py_ssize_t t, whole = n - n % LANES
    cdef vec products = vset(0)
    for t from 0 <= t < whole by LANES:
        products = vfma(vload(x + t), vload(y + t), products)
    cdef double total = vsum(products)
    for t in range(whole, n):
        total += x[t] * y[t]
    return total


cdef void average_so_far(
    const Chunk* chunk, int index, Group group, Py_ssize_t n_joined, const double* sums,
    double* wave,
) noexcept nogil:
    """A new group has none, so its first sweeps are averaged, with weights from their size."""
    cdef Py_ssize_t i, t, n = chunk.n_times
    cdef double weight, total = 0
    if group.n_sweeps > n_joined:
        for t in range(n):
            wave[t] = (sums[ODD_SUM * n + t] + sums[EVEN_SUM * n + t]) / (
                sums[ODD_WEIGHT * n + t] + sums[EVEN_WEIGHT * n + t]
            )
        return
    fill(wave, 0, n, 0)
    if n_joined < FEW_SWEEPS:
        return
    update_noise(chunk, index, &group, n_joined)
    for i in range(chunk.n_sweeps):
        if chunk.group[i] == index:
            weight = sweep_weight(&group, chunk.power[i], chunk.step[i])
            add_scaled(wave, chunk.sweeps + i * n, weight, n)
            total += weight
    for t in range(n):
        wave[t] /= total


cdef void accumulate(
    const double* sweep, const double* weights, Py_ssize_t n, bint is_even, double* sums
) noexcept nogil:
    cdef double* replicate_weight = sums + (ODD_WEIGHT + is_even) * n
    cdef double* replicate_sum = sums + (ODD_SUM + is_even) * n
    cdef Py_ssize_t t
    # Short loops, because the compiler gives up on vectors if many rows might overlap.
    for t in range(n):
        replicate_weight[t] += weights[t]
        sums[SQUARED_WEIGHT * n + t] += weights[t] * weights[t]
    for t in range(n):
        replicate_sum[t] += weights[t] * sweep[t]
    for t in range(n):
        sums[CROSS * n + t] += weights[t] * (weights[t] * sweep[t])
    for t in range(n):
        sums[SQUARES * n + t] += (weights[t] * sweep[t]) * (weights[t] * sweep[t])
    add_scaled(sums + (PLAIN_ODD_SUM + is_even) * n, sweep, 1, n)
    for t in range(n):
        sums[PLAIN_SQUARES * n + t] += sweep[t] * sweep[t]
    sums[PLAIN_COUNTS * n + is_even] += 1


def add_to_average(sweeps, Py_ssize_t n_sweeps, Py_ssize_t n_before, knots, groups, sums, feedback):
    """Add the first n_sweeps of (channels, MAX_CHUNK, times), which follow n_before others.

    `knots` is (2, N_KNOTS, padded times): pooling and spreading. The state has the axes
    (channels, N_GROUPS), and then (N_GROUP_FIELDS,) for `groups`, whose first field counts the
    sweeps, (N_SUMS, times) for `sums`, and (2,) for the numerator and denominator of `feedback`.
    """
    cdef _AddToAverage job = _AddToAverage()
    job.sweeps, job.n_sweeps, job.n_before, job.knots = sweeps, n_sweeps, n_before, knots
    job.groups, job.sums, job.feedback = groups, sums, feedback
    cdef Py_ssize_t n_times = job.sweeps.shape[2]
    cdef size_t scratch_bytes = (row_room(n_times) + 5 * padded(n_times)) * sizeof(double) + 64
    job.run(job.sweeps.shape[0], 4.0 * n_sweeps * n_times, scratch_bytes)
