"""The passes of a regression over whole trials, whose residuals are never stored.

A residual, and a trial's influence on a coefficient, are both a multiple of the trial plus a few
waveforms, each times a loading. Such a row is built in the cache whenever a pass needs it.
"""

import numpy as np

cimport cython

from .rows cimport Trials, add_scaled, dot, fill, padded, row_start, see_row, view_trials
from .runtime cimport Job
from .simd cimport LANES, prefetch, vadd, vec, vfma, vload, vmul, vset, vstore, vsub, vsum


cdef enum:
    LINE = 64  # bytes of cache
    STEP = 16  # samples. Padded rows hold whole steps.
    VECTORS = STEP // LANES
    TOGETHER = 4  # trials or waveforms that share each load

cdef enum Pass:
    POWERS
    SUMS
    PRODUCTS
    MIX
    WRITE
    SQUARES


cdef inline double squared_changes(const double* row, Py_ssize_t n, Py_ssize_t lag) noexcept nogil:
    cdef Py_ssize_t t, j, count = max(0, n - lag), whole = count - count % (TOGETHER * LANES)
    cdef vec[TOGETHER] sums
    cdef vec change
    for j in range(TOGETHER):
        sums[j] = vset(0)
    for t from 0 <= t < whole by TOGETHER * LANES:
        for j in range(TOGETHER):
            change = vsub(vload(row + t + j * LANES + lag), vload(row + t + j * LANES))
            sums[j] = vfma(change, change, sums[j])
    cdef double total = vsum(vadd(vadd(sums[0], sums[1]), vadd(sums[2], sums[3])))
    for t in range(whole, count):
        total += (row[t + lag] - row[t]) ** 2
    return total


cdef object aligned_zeros(shape):
    """A vector that straddles two cache lines takes twice as long to load."""
    size = shape[0] * shape[1] * shape[2]
    memory = np.zeros(size + LINE // sizeof(double))
    skipped = -memory.ctypes.data % LINE // sizeof(double)
    return memory[skipped : skipped + size].reshape(shape)


cdef object pad(waves):
    out = aligned_zeros((*waves.shape[:2], padded(waves.shape[2])))
    out[:, :, : waves.shape[2]] = waves
    return out


@cython.final
cdef class Rows(Job):
    """Row (c, i) is scales[c, i] * trials[i, c] + loadings[c, i] @ waves[c].

    An object serves one thread at a time.
    """

    cdef object array
    cdef Trials trials
    cdef Py_ssize_t length  # of a padded row
    cdef const double[:, :] scales, directions
    cdef const double[:, :, :] loadings, weights
    cdef const double[:, :, ::1] waves, others
    cdef const Py_ssize_t[::1] lags, channels
    cdef double[:, :, ::1] out
    cdef Pass current

    def __init__(self, trials, scales, loadings, waves):
        self.array, self.trials = trials, view_trials(trials)
        self.length = padded(self.trials.n_times)
        shape = self.trials.n_channels, self.trials.n_trials
        self.scales = np.broadcast_to(scales, shape)
        self.loadings = np.broadcast_to(loadings, (*shape, waves.shape[1]))
        self.waves = pad(waves)

    def powers(self, lags):
        """(lags, channels, trials): each row's sum of squared changes over each lag.

        For a lag of 0, it is the sum of the row's own squares.
        """
        self.lags = lags
        return self.start(POWERS, (len(lags), self.trials.n_channels, self.trials.n_trials))

    def sums(self, weights):
        """(channels, sums, times): weights @ rows, for weights (channels, sums, trials)."""
        self.weights = weights
        out = self.start(SUMS, (self.trials.n_channels, weights.shape[1], self.length))
        return out[:, :, : self.trials.n_times]

    def products(self, others):
        """(channels, trials, others): rows @ others.T, for others (channels, others, times)."""
        self.others = pad(others)
        return self.start(PRODUCTS, (self.trials.n_channels, self.trials.n_trials, others.shape[1]))

    def projected(self, directions, channels):
        """(trials, channels, times): some channels' rows, without these directions across all.

        The directions are the orthonormal rows of (directions, all channels).
        """
        self.prepare_projection(directions, channels)
        return self.start(WRITE, (self.trials.n_trials, len(channels), self.trials.n_times))

    def projected_squares(self, directions, channels):
        """(channels, times): the sum over trials of the squares of `projected`."""
        self.prepare_projection(directions, channels)
        return self.start(SQUARES, (1, len(channels), self.length))[0, :, : self.trials.n_times]

    cdef int prepare_projection(self, directions, channels) except -1:
        self.directions, self.channels = directions, channels
        if len(directions):
            self.others = self.start(MIX, (self.trials.n_trials, len(directions), self.length))
        return 0

    cdef object start(self, Pass which, shape):
        cdef Py_ssize_t n_rows = self.trials.n_trials, n_tasks = self.trials.n_channels
        if which == MIX:
            n_rows, n_tasks = STEP * n_tasks, (n_rows + STEP - 1) // STEP
        elif which == WRITE or which == SQUARES:
            n_tasks = self.channels.shape[0]
        out = aligned_zeros(shape)
        self.out, self.current = out, which
        cdef double row_ns = self.length * (0.5 + 0.1 * self.waves.shape[1])
        self.run(n_tasks, n_rows * row_ns, TOGETHER * self.length * sizeof(double))
        return out

    cdef void work(self, Py_ssize_t task, void* scratch) noexcept nogil:
        cdef double* row = <double*>scratch
        if self.current == POWERS:
            self.find_powers(task, row)
        elif self.current == SUMS:
            self.find_sums(task, row)
        elif self.current == PRODUCTS:
            self.find_products(task, row)
        elif self.current == MIX:
            self.mix_channels(task * STEP, row)
        else:
            self.project(task, row)

    cdef void build(self, Py_ssize_t channel, Py_ssize_t trial, double* row) noexcept nogil:
        """Fill a padded row, and meanwhile fetch the next trial's."""
        cdef Py_ssize_t t, j, k, n_waves = self.waves.shape[1], length = self.length
        cdef Py_ssize_t stride = self.trials.time_stride, step = self.loadings.strides[2]
        cdef Py_ssize_t following = min(trial + 1, self.trials.n_trials - 1)
        cdef const char* ahead = row_start(&self.trials, following, channel)
        cdef const char* loadings = <const char*>&self.loadings[channel, trial, 0]
        cdef const double* waves = &self.waves[channel, 0, 0]
        cdef vec loading, scale = vset(self.scales[channel, trial])
        cdef vec[VECTORS] sums
        cdef const double* values = see_row(&self.trials, trial, channel, row)
        for t from 0 <= t < length by STEP:
            if t + STEP > self.trials.n_times:  # the last step, which is padded
                for k in range(t, length):
                    row[k] = values[k] if k < self.trials.n_times else 0
                values = row
            prefetch(ahead + t * stride)
            prefetch(ahead + (t + STEP // 2) * stride)
            for j in range(VECTORS):
                sums[j] = vmul(scale, vload(values + t + j * LANES))
            for k in range(n_waves):
                loading = vset((<const double*>(loadings + k * step))[0])
                for j in range(VECTORS):
                    sums[j] = vfma(loading, vload(waves + k * length + t + j * LANES), sums[j])
            for j in range(VECTORS):
                vstore(row + t + j * LANES, sums[j])

    cdef void find_powers(self, Py_ssize_t channel, double* row) noexcept nogil:
        cdef Py_ssize_t trial, k
        for trial in range(self.trials.n_trials):
            self.build(channel, trial, row)
            for k in range(self.lags.shape[0]):
                if self.lags[k]:
                    self.out[k, channel, trial] = squared_changes(
                        row, self.trials.n_times, self.lags[k]
                    )
                else:
                    self.out[k, channel, trial] = dot(row, row, self.length)

    cdef void find_sums(self, Py_ssize_t channel, double* rows) noexcept nogil:
        cdef Py_ssize_t first, count, j, k, t, length = self.length
        cdef vec[TOGETHER] weights
        cdef vec total
        cdef double* out
        fill(rows, 0, TOGETHER * length, 0)
        for first from 0 <= first < self.trials.n_trials by TOGETHER:
            count = min(TOGETHER, self.trials.n_trials - first)
            for j in range(count):
                self.build(channel, first + j, rows + j * length)
            for k in range(self.weights.shape[1]):
                out = &self.out[channel, k, 0]
                for j in range(TOGETHER):
                    weights[j] = vset(self.weights[channel, k, first + j] if j < count else 0)
                for t from 0 <= t < length by LANES:
                    total = vload(out + t)
                    for j in range(TOGETHER):
                        total = vfma(weights[j], vload(rows + j * length + t), total)
                    vstore(out + t, total)

    cdef void find_products(self, Py_ssize_t channel, double* row) noexcept nogil:
        cdef Py_ssize_t trial, first, j, t, n_others = self.others.shape[1]
        cdef const double* others[TOGETHER]
        cdef vec[TOGETHER] even, odd
        for trial in range(self.trials.n_trials):
            self.build(channel, trial, row)
            for first from 0 <= first < n_others by TOGETHER:
                for j in range(TOGETHER):
                    others[j] = &self.others[channel, min(first + j, n_others - 1), 0]
                    even[j] = odd[j] = vset(0)
                for t from 0 <= t < self.length by 2 * LANES:
                    for j in range(TOGETHER):
                        even[j] = vfma(vload(row + t), vload(others[j] + t), even[j])
                        odd[j] = vfma(vload(row + t + LANES), vload(others[j] + t + LANES), odd[j])
                for j in range(TOGETHER):
                    if first + j < n_others:
                        self.out[channel, trial, first + j] = vsum(vadd(even[j], odd[j]))

    cdef void mix_channels(self, Py_ssize_t first, double* row) noexcept nogil:
        """How much some trials have in each direction. They share each channel's waveforms."""
        cdef Py_ssize_t channel, trial, k
        for channel in range(self.trials.n_channels):
            for trial in range(first, min(first + STEP, self.trials.n_trials)):
                self.build(channel, trial, row)
                for k in range(self.directions.shape[0]):
                    add_scaled(
                        &self.out[trial, k, 0], row, self.directions[k, channel], self.length
                    )

    cdef void project(self, Py_ssize_t place, double* row) noexcept nogil:
        cdef Py_ssize_t trial, k, t, channel = self.channels[place], n = self.trials.n_times
        cdef double* out
        for trial in range(self.trials.n_trials):
            self.build(channel, trial, row)
            for k in range(self.directions.shape[0]):
                add_scaled(row, &self.others[trial, k, 0], -self.directions[k, channel], n)
            if self.current == WRITE:
                add_scaled(&self.out[trial, place, 0], row, 1, n)
            else:
                out = &self.out[0, place, 0]
                for t from 0 <= t < self.length by LANES:
                    vstore(out + t, vfma(vload(row + t), vload(row + t), vload(out + t)))
