"""The adaptive mean's passes over (trials, channels, samples): pool power, and apply weights.

Weights vary smoothly along a row, so they are held at a few knots. A basis of shape
(knots, samples) carries power to the knots, and weights back from them.
"""

import numpy as np

cimport cython

from .rows cimport Trials, add_scaled, dot, fill, padded, read_row, view_trials, write_row
from .runtime cimport Job, carve


@cython.final
cdef class _Power(Job):
    cdef Trials trials
    cdef const double[:, ::1] basis, shares
    cdef const Py_ssize_t[:, ::1] spans
    cdef double[:, :, ::1] by_knot
    cdef double[:, ::1] by_sample

    cdef void work(self, Py_ssize_t trial, void* scratch) noexcept nogil:
        cdef double* row = <double*>scratch
        cdef Py_ssize_t n = self.trials.n_times, channel, knot, t, start
        fill(row, n, padded(n), 0)
        for channel in range(self.trials.n_channels):
            read_row(&self.trials, trial, channel, row)
            for t in range(n):
                row[t] *= row[t]
            add_scaled(&self.by_sample[trial, 0], row, self.shares[trial, channel], n)
            for knot in range(self.basis.shape[0]):
                start = self.spans[knot, 0] & -16
                self.by_knot[trial, channel, knot] = dot(
                    row + start, &self.basis[knot, start], padded(self.spans[knot, 1] - start)
                )


cdef find_spans(basis):
    """Where each knot's part of the basis starts and stops."""
    used = basis != 0
    return np.stack([used.argmax(axis=1), used.shape[1] - used[:, ::-1].argmax(axis=1)], axis=1)


def pool_power(trials, basis, shares):
    """Return the squares times basis.T, and summed over channels by shares (trials, channels)."""
    cdef _Power job = _Power()
    cdef Py_ssize_t n_trials = trials.shape[0], n_channels = trials.shape[1], n = trials.shape[2]
    by_knot, by_sample = np.empty((n_trials, n_channels, len(basis))), np.zeros((n_trials, n))
    wide = np.zeros((len(basis), padded(n)))
    wide[:, :n] = basis
    job.trials, job.basis, job.spans = view_trials(trials), wide, find_spans(basis)
    job.shares, job.by_knot, job.by_sample = shares, by_knot, by_sample
    job.run(n_trials, n_channels * (n + 50.0), padded(n) * sizeof(double))
    return by_knot, by_sample


@cython.final
cdef class _Weigh(Job):
    cdef Trials trials
    cdef const double[:, ::1] basis, gains
    cdef const Py_ssize_t[:, ::1] spans
    cdef const double[:, :, ::1] knots
    cdef double[:, ::1] sums, totals
    cdef bint in_place

    cdef void work(self, Py_ssize_t channel, void* scratch) noexcept nogil:
        cdef Py_ssize_t n = self.trials.n_times, trial, knot, t, start
        cdef double* row = <double*>carve(&scratch, n * sizeof(double))
        cdef double* weights = <double*>scratch
        cdef double* sums = &self.sums[channel, 0]
        cdef double* totals = &self.totals[channel, 0]
        cdef const double* gains
        for trial in range(self.trials.n_trials):
            read_row(&self.trials, trial, channel, row)
            fill(weights, 0, n, 0)
            for knot in range(self.basis.shape[0]):
                start = self.spans[knot, 0]
                add_scaled(
                    weights + start, &self.basis[knot, start], self.knots[trial, channel, knot],
                    self.spans[knot, 1] - start,
                )
            gains = &self.gains[trial, 0]
            for t in range(n):
                weights[t] *= gains[t]
                row[t] *= weights[t]
            add_scaled(sums, row, 1, n)
            add_scaled(totals, weights, 1, n)
            if self.in_place:
                write_row(&self.trials, trial, channel, row)


def weigh(trials, knots, basis, gains, *, bint in_place):
    """Return the weighted sum over trials, and the sum of the weights.

    The weights are knots (trials, channels, knots) times basis, times gains (trials, samples).
    With in_place, trials is left holding the weighted values.
    """
    cdef _Weigh job = _Weigh()
    cdef Py_ssize_t n_channels = trials.shape[1], n = trials.shape[2]
    sums, totals = np.zeros((2, n_channels, n))
    job.trials, job.knots, job.gains = view_trials(trials), knots, gains
    job.basis, job.spans = basis, find_spans(basis)
    job.sums, job.totals, job.in_place = sums, totals, in_place
    job.run(n_channels, trials.shape[0] * (1.5 * n + 50), 2 * n * sizeof(double) + 64)
    return sums, totals
