"""Each trial's influence on a rank-weighted mean, from one sort.

The network moves values, not indices. So a sort key is the value with its trial's number in
place of its last few bits, and those bits lead each result back to its trial.
"""

import numpy as np

cimport cython
from libc.string cimport memcpy

from .network cimport Ahead, count_pieces, sort
from .rows cimport Trials, fill, read_row, row_start, view_trials, write_row
from .runtime cimport Job, carve
from .simd cimport (
    LANES, real_bits, vadd, vand, vany_nan, vec, vif_nan, vload, vmul, vor, vset, vset_bits, vstore,
    vsub,
)


cdef enum:
    LINE = 64
    WIDE_PANEL = 32  # samples copied at a time
    NARROW_PANEL = 8
    MAX_WIDE_TRIALS = 2048  # beyond this, only a narrow panel fits the cache
    TASK_VALUES = 64 * 1024


cdef inline real_bits to_bits(double value) noexcept nogil:
    cdef real_bits bits
    memcpy(&bits, &value, sizeof(double))
    return bits


@cython.final
cdef class _PseudoTrials(Job):
    cdef Trials trials, out
    cdef const Py_ssize_t[::1] members
    cdef const double[::1] shares, slopes
    cdef double[:, ::1] shifts
    cdef Py_ssize_t n, width, task_times, tasks_per_channel
    cdef real_bits index_bits

    cdef vec make_keys(self, const double* tile, vec* keys) noexcept nogil:
        """Return NaN in the lanes that hold a NaN or an infinity, and zero in the others."""
        # Zero with an index would be subnormal, which a processor may be set to flush.
        cdef vec tiny = vset(2.0 ** -1000), value_bits = vset_bits(~self.index_bits)
        cdef vec value, spoiled = vset(0)
        cdef Py_ssize_t i, n = self.n, width = self.width
        for i in range(n):
            value = vload(tile + i * width)
            spoiled = vor(spoiled, vsub(value, value))
            keys[i] = vor(vand(vadd(value, tiny), value_bits), vset_bits(i))
        if vany_nan(spoiled):
            for i in range(n):
                keys[i] = vif_nan(spoiled, vor(vset(1), vset_bits(i)), keys[i])
        return spoiled

    cdef vec replace_by_influence(self, double* tile, const vec* keys) noexcept nogil:
        """Overwrite each value with its pseudo-value less a constant, and return the constant."""
        cdef Py_ssize_t i, lane, trial, n = self.n, width = self.width
        cdef real_bits index_bits = self.index_bits
        cdef const double* shares = &self.shares[0]
        cdef const double* slopes = &self.slopes[0]
        cdef vec value_bits = vset_bits(~index_bits), value, below = vand(keys[0], value_bits)
        cdef vec influence = vset(0), total = influence, estimate = influence
        cdef double[LANES] exact, influences
        cdef double* place
        for i in range(n):
            value = vand(keys[i], value_bits)
            influence = vadd(influence, vmul(vsub(value, below), vset(slopes[i])))
            total = vadd(total, influence)
            below = value
            vstore(influences, influence)
            for lane in range(LANES):
                trial = to_bits((<const double*>&keys[i])[lane]) & index_bits
                place = tile + trial * width + lane
                exact[lane] = place[0]
                place[0] = influences[lane]
            estimate = vadd(estimate, vmul(vload(exact), vset(shares[i])))
        return vsub(estimate, vmul(total, vset(1.0 / n)))

    cdef void work(self, Py_ssize_t task, void* scratch) noexcept nogil:
        cdef Py_ssize_t n = self.n, width = self.width, i, t, line
        cdef Py_ssize_t channel = task // self.tasks_per_channel
        cdef Py_ssize_t start = task % self.tasks_per_channel * self.task_times
        cdef Py_ssize_t stop = min(start + self.task_times, self.trials.n_times)
        cdef Py_ssize_t item_size = sizeof(float) if self.trials.single else sizeof(double)
        cdef Py_ssize_t row_lines = width * item_size // LINE
        cdef double* panel = <double*>carve(&scratch, n * width * sizeof(double))
        cdef vec* keys = <vec*>carve(&scratch, n * sizeof(vec))
        cdef Py_ssize_t* lines = <Py_ssize_t*>scratch
        cdef double[WIDE_PANEL] shifts
        cdef double* row
        cdef Trials source = self.trials, target = self.out
        cdef vec spoiled
        cdef Ahead ahead

        if source.time_stride != item_size:
            row_lines = 0
        for i in range(n):
            for line in range(row_lines):
                lines[i * row_lines + line] = (
                    self.members[i] * source.trial_stride + (line + 1) * LINE - 1
                )
        ahead.end = lines + n * row_lines
        ahead.per_piece = n * row_lines // (width // LANES * count_pieces(n)) + 1

        while start < stop:
            source.data = self.trials.data + start * source.time_stride
            target.data = self.out.data + start * target.time_stride
            source.n_times = target.n_times = min(width, stop - start)
            for i in range(n):
                read_row(&source, self.members[i], channel, panel + i * width)
                fill(panel + i * width, source.n_times, width, 0)

            ahead.lines = lines if start + width < stop else lines + n * row_lines
            ahead.base = row_start(&source, 0, channel) + width * item_size
            for t from 0 <= t < source.n_times by LANES:
                spoiled = self.make_keys(panel + t, keys)
                sort(keys, n, &ahead)
                vstore(shifts + t, vadd(self.replace_by_influence(panel + t, keys), spoiled))

            for i in range(n):
                row = panel + i * width
                for t from 0 <= t < source.n_times by LANES:
                    vstore(row + t, vadd(vload(row + t), vload(shifts + t)))
                write_row(&target, i, channel, row)
            memcpy(&self.shifts[channel, start], shifts, source.n_times * sizeof(double))
            start += width


def pseudo_trials(trials, members, shares, slopes):
    """Return the pseudo-trials of the `members`, and as (channels, times) where they failed.

    The estimate weights rank i by shares[i]. From the rank below it, a pseudo-value rises by
    slopes[i] times the rise in value, and the pseudo-values' mean is the estimate. A sample
    fails if it holds a NaN or an infinity, or if a sum overflows.
    """
    cdef _PseudoTrials job = _PseudoTrials()
    cdef Py_ssize_t n = len(members), n_channels = trials.shape[1], n_times = trials.shape[2]
    out, shifts = np.empty((n, n_channels, n_times), trials.dtype), np.empty((n_channels, n_times))
    job.trials, job.out, job.shifts = view_trials(trials), view_trials(out), shifts
    job.members, job.shares, job.slopes, job.n = members, shares, slopes, n
    job.index_bits = (1 << (len(members) - 1).bit_length()) - 1
    job.width = WIDE_PANEL if n <= MAX_WIDE_TRIALS else NARROW_PANEL
    job.task_times = job.width * max(1, TASK_VALUES // (n * job.width))
    job.tasks_per_channel = (n_times + job.task_times - 1) // job.task_times
    job.run(
        n_channels * job.tasks_per_channel,
        min(job.task_times, n_times) * n * (3 + n / 2000.0),
        n * (job.width * (sizeof(double) + 1) + sizeof(vec)) + 3 * LINE,
    )
    return out, ~np.isfinite(shifts)
