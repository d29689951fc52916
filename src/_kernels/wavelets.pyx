"""The discrete wavelet transform of trials, as PyWavelets' mode "symmetric" defines it.

Each lane of a vector holds one trial, so a filter needs no shuffles and no sums across lanes.
Multiplications and additions are not fused, which gives the same bits on every instruction set.
"""

import numpy as np

cimport cython

from .rows cimport Trials, see_row, view_trials, write_row
from .runtime cimport Job
from .simd cimport LANES, vadd, vand, vec, vless, vload, vmax, vmin, vmul, vor, vset, vstore, vsub


cdef enum:
    OUTPUTS = 8  # of a filter, summed side by side in registers
    OVERRUN = 2 * OUTPUTS  # how far past its end a signal may be read or written
    # The rows of a filter bank, in PyWavelets' order.
    ANALYSIS_LOW = 0
    ANALYSIS_HIGH = 1
    SYNTHESIS_LOW = 2
    SYNTHESIS_HIGH = 3


cdef inline void clear(vec* signal, Py_ssize_t n) noexcept nogil:
    cdef Py_ssize_t t
    for t in range(n):
        signal[t] = vset(0)


cdef inline void add_filtered(
    vec* out, Py_ssize_t out_step, Py_ssize_t n_out, const vec* signal, Py_ssize_t signal_step,
    const double* taps, Py_ssize_t tap_step, Py_ssize_t n_taps,
) noexcept nogil:
    """Add the sum over j of taps[j * tap_step] * signal[k * signal_step - j] to out[k * out_step].

    Half of a spline wavelet's filters are mostly padding, so zeros at either end are skipped.
    """
    cdef vec[OUTPUTS] sums
    cdef vec tap
    cdef const vec* newest
    cdef Py_ssize_t first = 0, i, j, k
    while n_taps and taps[(n_taps - 1) * tap_step] == 0:
        n_taps -= 1
    while first < n_taps and taps[first * tap_step] == 0:
        first += 1
    for k from 0 <= k < n_out by OUTPUTS:
        for i in range(OUTPUTS):
            sums[i] = out[(k + i) * out_step]
        for j in range(first, n_taps):
            tap, newest = vset(taps[j * tap_step]), signal + k * signal_step - j
            for i in range(OUTPUTS):
                sums[i] = vadd(sums[i], vmul(tap, newest[i * signal_step]))
        for i in range(OUTPUTS):
            out[(k + i) * out_step] = sums[i]


cdef inline void mirror(vec* signal, Py_ssize_t n, Py_ssize_t margin) noexcept nogil:
    """Extend both ends. A signal shorter than the margin is mirrored again and again."""
    cdef Py_ssize_t t
    for t in range(margin):
        signal[-1 - t] = signal[t]
        signal[n + t] = signal[n - 1 - t]


cdef struct Workspace:
    vec* signal  # the approximation at the current level
    vec* spare  # that at the next one
    vec* details  # of every level, finest first
    double* row


cdef class _Transform(Job):
    """A task is one channel of as many trials as a vector has lanes."""

    cdef Trials trials
    cdef const double[:, ::1] filters
    cdef const Py_ssize_t[::1] lengths
    cdef Py_ssize_t n_taps, n_levels, n_details, n_groups, signal_room

    cdef int run_on(self, trials, filters, lengths) except -1:
        self.trials, self.filters, self.lengths = view_trials(trials), filters, lengths
        self.n_taps, self.n_levels = filters.shape[1], len(lengths) - 1
        self.n_details = lengths[1:].sum()
        self.n_groups = (self.trials.n_trials + LANES - 1) // LANES
        self.signal_room = lengths.max() + 2 * self.n_taps + OVERRUN
        return self.run(
            self.trials.n_channels * self.n_groups,
            1.0 * self.n_details * (self.n_taps + 4 * LANES),
            (3 * self.signal_room + self.n_details + OVERRUN) * sizeof(vec),
        )

    cdef Workspace decompose(
        self, Py_ssize_t channel, Py_ssize_t first, Py_ssize_t n_lanes, void* scratch
    ) noexcept nogil:
        """Transform the trials from `first` on, down to the coarsest level."""
        cdef Workspace space
        cdef const double* row
        cdef Py_ssize_t lane, t, level, n, n_taps = self.n_taps
        # What is read past the end of a signal is never used, but a denormal there would be slow.
        clear(<vec*>scratch, 2 * self.signal_room + self.n_details + OVERRUN)
        space.signal = <vec*>scratch + n_taps
        space.spare = space.signal + self.signal_room
        space.details = <vec*>scratch + 2 * self.signal_room
        space.row = <double*>(space.details + self.n_details + OVERRUN)
        for lane in range(n_lanes):
            row = see_row(&self.trials, first + lane, channel, space.row)
            for t in range(self.trials.n_times):
                (<double*>space.signal)[t * LANES + lane] = row[t]

        cdef vec* details = space.details
        for level in range(self.n_levels):
            n = self.lengths[level + 1]
            mirror(space.signal, self.lengths[level], n_taps - 1)
            clear(space.spare, n)
            clear(details, n)
            add_filtered(
                space.spare, 1, n, space.signal + 1, 2, &self.filters[ANALYSIS_LOW, 0], 1, n_taps
            )
            add_filtered(
                details, 1, n, space.signal + 1, 2, &self.filters[ANALYSIS_HIGH, 0], 1, n_taps
            )
            space.signal, space.spare, details = space.spare, space.signal, details + n
        return space


@cython.final
cdef class _Analyse(_Transform):
    cdef double[:, :, ::1] out

    cdef void work(self, Py_ssize_t task, void* scratch) noexcept nogil:
        cdef Py_ssize_t channel = task // self.n_groups, first = task % self.n_groups * LANES
        cdef Py_ssize_t lane, n_lanes = min(<Py_ssize_t>LANES, self.trials.n_trials - first)
        cdef Workspace space = self.decompose(channel, first, n_lanes, scratch)
        for lane in range(n_lanes):
            copy_lane(&self.out[channel, first + lane, 0], space.details, lane, self.n_details)


@cython.final
cdef class _Shrink(_Transform):
    cdef const double[:, :, :] thresholds
    cdef const unsigned char[:, ::1] columns
    cdef Trials out

    cdef void shrink(self, vec* details, Py_ssize_t channel) noexcept nogil:
        cdef const unsigned char* is_kept = &self.columns[channel, 0]
        cdef Py_ssize_t level, k, start = 0
        cdef vec low, high, excess
        for level in range(self.n_levels):
            low = vset(self.thresholds[channel, level, 0])
            high = vset(self.thresholds[channel, level, 1])
            for k in range(start, start + self.lengths[level + 1]):
                excess = vsub(details[k], vmin(vmax(details[k], low), high))
                details[k] = vmul(excess, vset(is_kept[k]))
            start += self.lengths[level + 1]

    cdef void reconstruct(self, Workspace* space) noexcept nogil:
        """Even and odd samples each take every other tap."""
        cdef const vec* details = space.details + self.n_details
        cdef Py_ssize_t level, parity, n_pairs, half = self.n_taps // 2
        for level in reversed(range(self.n_levels)):
            details -= self.lengths[level + 1]
            n_pairs = (self.lengths[level] + 1) // 2
            clear(space.spare, 2 * n_pairs)
            for parity in range(2):
                add_filtered(
                    space.spare + parity, 2, n_pairs, space.signal + half - 1, 1,
                    &self.filters[SYNTHESIS_LOW, parity], 2, half,
                )
                add_filtered(
                    space.spare + parity, 2, n_pairs, details + half - 1, 1,
                    &self.filters[SYNTHESIS_HIGH, parity], 2, half,
                )
            space.signal, space.spare = space.spare, space.signal

    cdef void work(self, Py_ssize_t task, void* scratch) noexcept nogil:
        cdef Py_ssize_t channel = task // self.n_groups, first = task % self.n_groups * LANES
        cdef Py_ssize_t lane, n_lanes = min(<Py_ssize_t>LANES, self.trials.n_trials - first)
        cdef Workspace space = self.decompose(channel, first, n_lanes, scratch)
        self.shrink(space.details, channel)
        self.reconstruct(&space)
        for lane in range(n_lanes):
            copy_lane(space.row, space.signal, lane, self.trials.n_times)
            write_row(&self.out, first + lane, channel, space.row)


cdef inline void copy_lane(
    double* row, const vec* signal, Py_ssize_t lane, Py_ssize_t n
) noexcept nogil:
    cdef Py_ssize_t t
    for t in range(n):
        row[t] = (<const double*>signal)[t * LANES + lane]


@cython.final
cdef class _Summarise(Job):
    cdef const double[:, :, ::1] details, bounds
    cdef const Py_ssize_t[::1] trials
    cdef double[:, ::1] means, n_outside

    cdef void work(self, Py_ssize_t channel, void* scratch) noexcept nogil:
        cdef const double* low = &self.bounds[0, channel, 0]
        cdef const double* high = &self.bounds[1, channel, 0]
        cdef double* means = &self.means[channel, 0]
        cdef double* n_outside = &self.n_outside[channel, 0]
        cdef const double* row
        cdef Py_ssize_t i, k, width = self.details.shape[2], whole = width - width % LANES
        cdef vec value, is_outside
        for i in range(self.trials.shape[0]):
            row = &self.details[channel, self.trials[i], 0]
            for k from 0 <= k < whole by LANES:
                value = vload(row + k)
                is_outside = vor(vless(value, vload(low + k)), vless(vload(high + k), value))
                vstore(means + k, vadd(vload(means + k), value))
                vstore(n_outside + k, vadd(vload(n_outside + k), vand(is_outside, vset(1))))
            for k in range(whole, width):
                means[k] += row[k]
                n_outside[k] += row[k] < low[k] or row[k] > high[k]
        for k in range(width):
            means[k] /= self.trials.shape[0]


def summarise(details, trials, bounds):
    """Return the means of details[:, trials] over trials, and how many lie outside the bounds.

    Both are (channels, details). The bounds are (2, channels, details), the lower ones first.
    """
    cdef _Summarise job = _Summarise()
    means, n_outside = np.zeros((2, len(details), details.shape[2]))
    job.details, job.trials, job.bounds = details, trials, bounds
    job.means, job.n_outside = means, n_outside
    job.run(len(details), 0.7 * len(trials) * details.shape[2], 0)
    return means, n_outside


def details(trials, filters, lengths):
    """Return (channels, trials, details) in float64: the levels side by side, finest first.

    filters is PyWavelets' bank of four, with an even number of taps. lengths holds the number of
    samples, and then that of each level's details.
    """
    cdef _Analyse job = _Analyse()
    job.out = out = np.empty((trials.shape[1], trials.shape[0], lengths[1:].sum()))
    job.run_on(trials, filters, lengths)
    return out


def shrink(trials, filters, lengths, thresholds, columns):
    """Transform the trials, shrink their details, and transform back, in the trials' precision.

    A detail keeps only its excess over the thresholds (channels, levels, 2), and nothing where
    columns (channels, details) is false.
    """
    cdef _Shrink job = _Shrink()
    out = np.empty(trials.shape, trials.dtype)
    job.thresholds, job.columns, job.out = thresholds, columns.view(np.uint8), view_trials(out)
    job.run_on(trials, filters, lengths)
    return out
