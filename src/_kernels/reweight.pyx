"""The adaptive mean's passes over (trials, channels, samples): pool power, weigh, and scale.

Weights vary smoothly along a row, so they are held at a few knots. A basis of shape
(knots, samples) carries power to the knots, and weights back from them.
"""

import numpy as np

cimport cython

from .rows cimport (
    Trials, add_scaled, centre, dot, fill, padded, read_row, row_start, view_trials, write_row,
)
from .runtime cimport Job
from .simd cimport LANES, prefetch, vadd, vec, vfma, vload, vmul, vset, vstore


cdef enum:
    BLOCK = 16  # samples; every padded row is whole blocks
    VECTORS = BLOCK // LANES
    AHEAD = 400  # how many samples' work it takes for a row to arrive from memory


cdef pad(rows):
    wide = np.zeros((len(rows), padded(rows.shape[1])))
    wide[:, :rows.shape[1]] = rows
    return wide


cdef find_spans(used):
    """Where the true values of each row start and stop."""
    return np.stack([used.argmax(axis=1), used.shape[1] - used[:, ::-1].argmax(axis=1)], axis=1)


@cython.final
cdef class _Power(Job):
    cdef Trials trials
    cdef const double[:, ::1] basis, shares
    cdef const Py_ssize_t[:, ::1] spans
    cdef double[:, :, ::1] by_knot
    cdef double[:, ::1] by_sample

    cdef void work(self, Py_ssize_t trial, void* scratch) noexcept nogil:
        cdef Trials trials = self.trials
        cdef Py_ssize_t n = padded(trials.n_times), lead = 1 + AHEAD // n, channel, knot, t, start
        cdef double* row = <double*>scratch
        cdef double* by_sample = &self.by_sample[trial, 0]
        cdef const char* ahead
        cdef vec share, square
        fill(row, trials.n_times, n, 0)
        for channel in range(trials.n_channels):
            read_row(&trials, trial, channel, row)
            ahead = row_start(&trials, trial, min(channel + lead, trials.n_channels - 1))
            share = vset(self.shares[trial, channel])
            for t from 0 <= t < n by LANES:
                prefetch(ahead + t * trials.time_stride)
                square = vmul(vload(row + t), vload(row + t))
                vstore(row + t, square)
                vstore(by_sample + t, vfma(share, square, vload(by_sample + t)))
            for knot in range(self.basis.shape[0]):
                start = self.spans[knot, 0] & -BLOCK
                self.by_knot[trial, channel, knot] = dot(
                    row + start, &self.basis[knot, start], padded(self.spans[knot, 1] - start)
                )


def pool_power(trials, basis, shares):
    """Return the squares times basis.T, and summed over channels by shares (trials, channels)."""
    cdef _Power job = _Power()
    cdef Py_ssize_t n_trials = trials.shape[0], n_channels = trials.shape[1], n = trials.shape[2]
    by_knot = np.empty((n_trials, n_channels, len(basis)))
    by_sample = np.zeros((n_trials, padded(n)))
    job.trials, job.basis, job.spans = view_trials(trials), pad(basis), find_spans(basis != 0)
    job.shares, job.by_knot, job.by_sample = shares, by_knot, by_sample
    job.run(n_trials, n_channels * (n + 50.0), padded(n) * sizeof(double))
    return by_knot, by_sample[:, :n]


@cython.final
cdef class _Weigh(Job):
    cdef Trials trials
    cdef const double[:, ::1] basis, gains
    cdef const Py_ssize_t[:, ::1] active  # for each block, the knots that reach it
    cdef const double[:, :, ::1] knots
    cdef double[:, ::1] sums, totals
    cdef bint in_place

    cdef void work(self, Py_ssize_t channel, void* scratch) noexcept nogil:
        cdef Trials trials = self.trials
        cdef Py_ssize_t n = padded(trials.n_times), lead = 1 + AHEAD // n
        cdef Py_ssize_t trial, later, block, knot, t, v
        cdef const Py_ssize_t* active = &self.active[0, 0]
        cdef const double* basis = &self.basis[0, 0]
        cdef double* row = <double*>scratch
        cdef double* sums = row + n
        cdef double* totals = sums + n
        cdef const double* gains
        cdef const double* knots
        cdef const char* ahead
        cdef vec[VECTORS] weights
        cdef vec weight, value
        fill(row, 0, 3 * n, 0)
        for trial in range(trials.n_trials):
            read_row(&trials, trial, channel, row)
            later = min(trial + lead, trials.n_trials - 1)
            ahead = row_start(&trials, later, channel)
            prefetch(&self.knots[later, channel, 0])
            gains, knots = &self.gains[trial, 0], &self.knots[trial, channel, 0]
            for block in range(n // BLOCK):
                for v in range(VECTORS):
                    weights[v] = vset(0)
                for knot in range(active[2 * block], active[2 * block + 1]):
                    for v in range(VECTORS):
                        value = vload(basis + knot * n + block * BLOCK + v * LANES)
                        weights[v] = vfma(vset(knots[knot]), value, weights[v])
                for v in range(VECTORS):
                    t = block * BLOCK + v * LANES
                    prefetch(ahead + t * trials.time_stride)
                    weight = vmul(weights[v], vload(gains + t))
                    value = vmul(weight, vload(row + t))
                    vstore(row + t, value)
                    vstore(sums + t, vadd(vload(sums + t), value))
                    vstore(totals + t, vadd(vload(totals + t), weight))
            if self.in_place:
                write_row(&trials, trial, channel, row)
        for t in range(trials.n_times):
            self.sums[channel, t], self.totals[channel, t] = sums[t], totals[t]


def weigh(trials, knots, basis, gains, *, bint in_place):
    """Return the weighted sum over trials, and the sum of the weights.

    The weights are knots (trials, channels, knots) times basis, times gains (trials, samples).
    With in_place, trials is left holding the weighted values.
    """
    cdef _Weigh job = _Weigh()
    cdef Py_ssize_t n_channels = trials.shape[1], n = trials.shape[2]
    sums, totals = np.empty((2, n_channels, n))
    basis = pad(basis)
    job.trials, job.knots, job.basis, job.gains = view_trials(trials), knots, basis, pad(gains)
    job.active = find_spans(basis.reshape(len(basis), -1, BLOCK).any(axis=2).T)
    job.sums, job.totals, job.in_place = sums, totals, in_place
    job.run(n_channels, trials.shape[0] * (n + 50.0), 3 * padded(n) * sizeof(double))
    return sums, totals


def scale_rows(
    trials, const double[::1] by_channel, const double[::1] by_sample, out,
    const double[:, ::1] about=None, const double[:, :] offsets=None,
):
    """Fill out with the rows times both factors, and zeros after. It runs on the caller's thread.

    With `about`, each row is first taken less that, and given its mean from offsets.
    """
    cdef Trials source = view_trials(trials), target = view_trials(out)
    cdef Py_ssize_t n = source.n_times, trial, channel, t
    cdef double[::1] scratch = np.zeros(padded(target.n_times))
    cdef double* row = &scratch[0]
    cdef double factor, offset = 0
    cdef bint residuals = about is not None
    with nogil:
        for trial in range(source.n_trials):
            for channel in range(source.n_channels):
                read_row(&source, trial, channel, row)
                if residuals:
                    add_scaled(row, &about[channel, 0], -1, n)
                    centre(row, n)
                    offset = offsets[trial, channel]
                factor = by_channel[channel]
                for t in range(n):
                    row[t] = (row[t] + offset) * factor * by_sample[t]
                write_row(&target, trial, channel, row)
