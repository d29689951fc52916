"""Each trial's influence on a rank-weighted mean, from one sort.

The network moves values, not indices. So a sort key is the value with its trial's number in
place of its last few bits, and those bits lead each result back to its trial.
"""

import numpy as np

cimport cython
from libc.string cimport memcpy

from .network cimport Ahead, sort
from .rows cimport Trials, fill, read_row, row_start, see_row, view_trials, write_row
from .runtime cimport Job, carve
from .simd cimport (
    LANES, prefetch, real_bits, vadd, vand, vany_nan, vec, vif_nan, vload, vmul, vor, vset,
    vset_bits, vstore, vsub,
)


cdef enum:
    LINE = 64
    PANEL_VALUES = 32 * 1024  # a task's share of one channel, which stays in the cache
    MIN_WIDTH = 8  # samples, in whole vectors on any instruction set
    MAX_WIDTH = 256
    LOOKAHEAD = 2  # trials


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
    cdef Py_ssize_t n, width, tasks_per_channel
    cdef real_bits index_bits

    cdef vec make_keys(self, const vec* tile, vec* keys) noexcept nogil:
        """Return NaN in the lanes that hold a NaN or an infinity, and zero in the others."""
        # Zero with an index would be subnormal, which a processor may be set to flush.
        cdef vec tiny = vset(2.0 ** -1000), value_bits = vset_bits(~self.index_bits)
        cdef vec value, spoiled = vset(0)
        cdef Py_ssize_t i, n = self.n
        for i in range(n):
            value = tile[i]
            spoiled = vor(spoiled, vsub(value, value))
            keys[i] = vor(vand(vadd(value, tiny), value_bits), vset_bits(i))
        if vany_nan(spoiled):
            for i in range(n):
                keys[i] = vif_nan(spoiled, vor(vset(1), vset_bits(i)), keys[i])
        return spoiled

    cdef vec replace_by_influence(self, vec* tile, const vec* keys) noexcept nogil:
        """Overwrite each value with its pseudo-value less a constant, and return the constant."""
        cdef Py_ssize_t i, lane, trial, n = self.n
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
                place = <double*>(tile + trial) + lane
                exact[lane] = place[0]
                place[0] = influences[lane]
            estimate = vadd(estimate, vmul(vload(exact), vset(shares[i])))
        return vsub(estimate, vmul(total, vset(1.0 / n)))

    cdef void work(self, Py_ssize_t task, void* scratch) noexcept nogil:
        cdef Py_ssize_t n = self.n, pitch = n | 1, i, t  # an odd pitch spreads tiles over the cache
        cdef Py_ssize_t channel = task // self.tasks_per_channel
        cdef Py_ssize_t start = task % self.tasks_per_channel * self.width
        cdef Py_ssize_t n_times = min(self.width, self.trials.n_times - start)
        cdef Py_ssize_t n_tiles = (n_times + LANES - 1) // LANES
        cdef vec* panel = <vec*>carve(&scratch, n_tiles * pitch * sizeof(vec))
        cdef vec* keys = <vec*>scratch
        cdef double[MAX_WIDTH] shifts, spare
        cdef const double* row
        cdef const char* later
        cdef vec spoiled, shift
        cdef Ahead nothing = Ahead(NULL, NULL, NULL, 0)
        cdef Trials source = self.trials, target = self.out
        source.data += start * source.time_stride
        target.data += start * target.time_stride
        source.n_times = target.n_times = n_times

        fill(spare, 0, MAX_WIDTH, 0)
        for i in range(n):
            if n_times % LANES:  # the last vector would reach past the row
                read_row(&source, self.members[i], channel, spare)
                row = spare
            else:
                row = see_row(&source, self.members[i], channel, spare)
            later = row_start(&source, self.members[min(i + LOOKAHEAD, n - 1)], channel)
            for t in range(n_tiles):
                prefetch(later + t * LANES * source.time_stride)
                panel[t * pitch + i] = vload(row + t * LANES)

        for t in range(n_tiles):
            spoiled = self.make_keys(panel + t * pitch, keys)
            sort(keys, n, &nothing)
            shift = self.replace_by_influence(panel + t * pitch, keys)
            vstore(shifts + t * LANES, vadd(shift, spoiled))
        memcpy(&self.shifts[channel, start], shifts, n_times * sizeof(double))

        for i in range(n):
            later = row_start(&target, min(i + LOOKAHEAD, n - 1), channel)
            for t in range(n_tiles):
                prefetch(later + t * LANES * target.time_stride)
                vstore(spare + t * LANES, vadd(panel[t * pitch + i], vload(shifts + t * LANES)))
            write_row(&target, i, channel, spare)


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
    job.width = MIN_WIDTH * max(1, min(PANEL_VALUES // n, <Py_ssize_t>MAX_WIDTH) // MIN_WIDTH)
    job.tasks_per_channel = (n_times + job.width - 1) // job.width
    job.run(
        n_channels * job.tasks_per_channel,
        min(job.width, n_times) * n * (3 + n / 2000.0),
        (n + 1) * (job.width * sizeof(double) + sizeof(vec)) + LINE,
    )
    return out, ~np.isfinite(shifts)
