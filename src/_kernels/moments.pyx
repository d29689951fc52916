"""Means, variances and lagged covariances of trials, without copying them."""

import numpy as np

cimport cython
from libc.math cimport INFINITY, fabs
from libc.string cimport memcpy

from .products cimport add_gram
from .rows cimport (
    Trials, add_scaled, centre, fill, padded, read_row, row_start, see_row, view_trials,
)
from .runtime cimport Job, carve
from .simd cimport (
    LANES, prefetch, vadd, vec, vfma, vif_equal, vload, vset, vstore, vsub, vsum,
)


cdef enum:
    MAX_PARTS = 8  # partial sums of a scatter matrix, which bounds its threads and its memory
    ROUND_PRODUCTS = 200_000_000  # in one task, so that Ctrl-C is answered soon


@cython.final
cdef class _Describe(Job):
    cdef Trials trials
    cdef const Py_ssize_t[::1] groups
    cdef const double[:, ::1] about
    cdef double[:, :, ::1] sums
    cdef double[:, ::1] offsets, variances, repeats
    cdef bint has_groups, has_repeats

    cdef void work(self, Py_ssize_t channel, void* scratch) noexcept nogil:
        """One sweep a row. Sums are about its first value, so that an offset costs no precision."""
        cdef Py_ssize_t trial, t, same, n = self.trials.n_times, whole = n - n % (2 * LANES)
        cdef Py_ssize_t last = self.trials.n_trials - 1, time_stride = self.trials.time_stride
        cdef const double* about = &self.about[channel, 0]
        cdef const double* row
        cdef const char* ahead
        cdef double first, total, squares, value
        cdef vec a, b, total_a, total_b, squares_a, squares_b
        for trial in range(self.trials.n_trials):
            row = see_row(&self.trials, trial, channel, <double*>scratch)
            ahead = row_start(&self.trials, min(trial + 1, last), channel)
            first = row[0] - about[0]
            total_a = total_b = squares_a = squares_b = vset(0)
            for t from 0 <= t < whole by 2 * LANES:
                prefetch(ahead + t * time_stride)
                a = vsub(vsub(vload(row + t), vload(about + t)), vset(first))
                b = vsub(vsub(vload(row + t + LANES), vload(about + t + LANES)), vset(first))
                total_a, squares_a = vadd(total_a, a), vfma(a, a, squares_a)
                total_b, squares_b = vadd(total_b, b), vfma(b, b, squares_b)
            total, squares = vsum(vadd(total_a, total_b)), vsum(vadd(squares_a, squares_b))
            for t in range(whole, n):
                value = row[t] - about[t] - first
                total, squares = total + value, squares + value * value
            self.offsets[channel, trial] = first + total / n
            self.variances[channel, trial] = fabs(squares - total * total / n) / n
            if self.has_groups:
                add_scaled(&self.sums[self.groups[trial], channel, 0], row, 1, n)
            if self.has_repeats:
                same = 0
                for t in range(n - 1):
                    same += row[t] == row[t + 1]
                self.repeats[channel, trial] = same


def describe(trials, *, groups=None, n_groups=0, about=None, bint count_repeats=False):
    """Return each group's sum, and each row's mean, variance and count of repeated samples.

    The last three are (channels, trials). Means and variances are those of row - `about`.
    """
    cdef _Describe job = _Describe()
    n_trials, n_channels, n_times = trials.shape
    sums = np.zeros((n_groups, n_channels, n_times))
    offsets, variances, repeats = np.zeros((3, n_channels, n_trials))
    job.trials, job.groups = view_trials(trials), groups
    job.about = np.zeros((n_channels, n_times)) if about is None else about
    job.sums, job.offsets, job.variances, job.repeats = sums, offsets, variances, repeats
    job.has_groups, job.has_repeats = groups is not None, count_repeats
    job.run(n_channels, 0.5 * n_trials * n_times, n_times * sizeof(double))
    return sums, offsets, variances, repeats


@cython.final
cdef class _WeightedSum(Job):
    cdef Trials trials
    cdef const double[:, ::1] weights
    cdef double[:, ::1] out

    cdef void work(self, Py_ssize_t channel, void* scratch) noexcept nogil:
        cdef Py_ssize_t trial, t, n = self.trials.n_times, whole = n - n % LANES
        cdef Py_ssize_t last = self.trials.n_trials - 1, time_stride = self.trials.time_stride
        cdef double* out = &self.out[channel, 0]
        cdef const double* row
        cdef const char* ahead
        cdef double weight
        for trial in range(self.trials.n_trials):
            row = see_row(&self.trials, trial, channel, <double*>scratch)
            ahead = row_start(&self.trials, min(trial + 1, last), channel)
            weight = self.weights[channel, trial]
            for t from 0 <= t < whole by LANES:
                prefetch(ahead + t * time_stride)
                vstore(out + t, vfma(vset(weight), vload(row + t), vload(out + t)))
            add_scaled(out + whole, row + whole, weight, n - whole)


def weighted_sum(trials, weights):
    """Sum over trials, with weights of shape (channels, trials)."""
    cdef _WeightedSum job = _WeightedSum()
    n_trials, n_channels, n_times = trials.shape
    out = np.zeros((n_channels, n_times))
    job.trials, job.weights, job.out = view_trials(trials), weights, out
    job.run(n_channels, 0.5 * n_trials * n_times, n_times * sizeof(double))
    return out


cdef inline double add_and_describe(
    const double* row, Py_ssize_t n, double* sums, double* repeats,
    const char* ahead, Py_ssize_t ahead_stride,
) noexcept nogil:
    """Add the row to `sums`, count its repeated samples, and return its variance."""
    cdef Py_ssize_t t, whole = (n - 1) - (n - 1) % (2 * LANES)
    cdef vec first = vset(row[0]), one = vset(1), a, b
    cdef vec same = vset(0), total_a = same, total_b = same, squares_a = same, squares_b = same
    for t from 0 <= t < whole by 2 * LANES:
        prefetch(ahead + t * ahead_stride)
        a, b = vload(row + t), vload(row + t + LANES)
        vstore(sums + t, vadd(vload(sums + t), a))
        vstore(sums + t + LANES, vadd(vload(sums + t + LANES), b))
        same = vadd(same, vadd(
            vif_equal(a, vload(row + t + 1), one), vif_equal(b, vload(row + t + LANES + 1), one)
        ))
        a, b = vsub(a, first), vsub(b, first)
        total_a, squares_a = vadd(total_a, a), vfma(a, a, squares_a)
        total_b, squares_b = vadd(total_b, b), vfma(b, b, squares_b)
    cdef double total = vsum(vadd(total_a, total_b)), squares = vsum(vadd(squares_a, squares_b))
    cdef double n_same = vsum(same), value
    for t in range(whole, n):
        sums[t] += row[t]
        n_same += t + 1 < n and row[t] == row[t + 1]
        value = row[t] - row[0]
        total, squares = total + value, squares + value * value
    repeats[0] = n_same
    return fabs(squares - total * total / n) / n


cdef inline double variance_about(
    const double* row, const double* about, Py_ssize_t n
) noexcept nogil:
    cdef Py_ssize_t t, whole = n - n % (2 * LANES)
    cdef double first = row[0] - about[0], value
    cdef vec total_a = vset(0), total_b = total_a, squares_a = total_a, squares_b = total_a, a, b
    for t from 0 <= t < whole by 2 * LANES:
        a = vsub(vsub(vload(row + t), vload(about + t)), vset(first))
        b = vsub(vsub(vload(row + t + LANES), vload(about + t + LANES)), vset(first))
        total_a, squares_a = vadd(total_a, a), vfma(a, a, squares_a)
        total_b, squares_b = vadd(total_b, b), vfma(b, b, squares_b)
    cdef double total = vsum(vadd(total_a, total_b)), squares = vsum(vadd(squares_a, squares_b))
    for t in range(whole, n):
        value = row[t] - about[t] - first
        total, squares = total + value, squares + value * value
    return fabs(squares - total * total / n) / n


@cython.final
cdef class _InverseVariance(Job):
    """A channel is read from memory once. The second pass finds its rows in the cache."""

    cdef Trials trials
    cdef double[:, ::1] means, shares, variances, repeats
    cdef double max_weight
    cdef bint residual

    cdef void work(self, Py_ssize_t channel, void* scratch) noexcept nogil:
        cdef Py_ssize_t n_trials = self.trials.n_trials, n = self.trials.n_times, trial, t
        cdef double* plain = <double*>carve(&scratch, n * sizeof(double))
        cdef double* weighted = <double*>carve(&scratch, n * sizeof(double))
        cdef double* spare = <double*>scratch
        cdef const double* row
        cdef double variance, weight, least = INFINITY, total = 0

        fill(plain, 0, n, 0)
        for trial in range(n_trials):
            variance = add_and_describe(
                see_row(&self.trials, trial, channel, spare), n, plain,
                &self.repeats[channel, trial],
                row_start(&self.trials, min(trial + 1, n_trials - 1), channel),
                self.trials.time_stride,
            )
            self.variances[channel, trial] = variance
            if 0 < variance < least:
                least = variance
        for t in range(n):
            plain[t] /= n_trials

        fill(weighted, 0, n, 0)
        for trial in reversed(range(n_trials)):  # the last rows read are the likeliest to be cached
            row = see_row(&self.trials, trial, channel, spare)
            if self.residual:
                variance = variance_about(row, plain, n)
            else:
                variance = self.variances[channel, trial]
            weight = min(least / variance, self.max_weight)
            add_scaled(weighted, row, weight, n)
            self.shares[channel, trial] = weight
            total += weight
        for t in range(n):
            self.means[channel, t] = weighted[t] / total
        for trial in range(n_trials):
            self.shares[channel, trial] /= total


def inverse_variance_mean(trials, bint residual, double max_weight):
    """Weight each row by 1 / its variance, about the channel's plain mean if `residual`.

    Weights count in units of 1 / the channel's least positive variance, up to `max_weight`.
    Return the means, and as (channels, trials) each row's share of the weight, its own
    variance, and its count of repeated samples.
    """
    cdef _InverseVariance job = _InverseVariance()
    n_trials, n_channels, n_times = trials.shape
    means = np.empty((n_channels, n_times))
    shares, variances, repeats = np.empty((3, n_channels, n_trials))
    job.trials, job.residual, job.max_weight = view_trials(trials), residual, max_weight
    job.means, job.shares, job.variances, job.repeats = means, shares, variances, repeats
    job.run(n_channels, 0.6 * n_trials * n_times, 3 * (n_times * sizeof(double) + 64))
    return means, shares, variances, repeats


@cython.final
cdef class _Scatter(Job):
    cdef Trials trials
    cdef const Py_ssize_t[::1] members
    cdef double[:, :, :, ::1] parts
    cdef bint centred

    cdef void work(self, Py_ssize_t part, void* scratch) noexcept nogil:
        cdef Py_ssize_t n = self.trials.n_times, n_channels = self.trials.n_channels
        cdef Py_ssize_t lags = self.parts.shape[1] - 1, stride = row_stride(n + lags)
        cdef double* rows = <double*>carve(&scratch, n_channels * stride * sizeof(double))
        cdef double* summed = <double*>scratch
        cdef Py_ssize_t member = part, last = self.members.shape[0] - 1, following, channel, lag
        fill(rows, 0, n_channels * stride, 0)
        while member <= last:
            following = self.members[min(member + self.parts.shape[0], last)]
            for channel in range(n_channels):
                read_row(&self.trials, self.members[member], channel, rows + channel * stride)
                if self.centred:
                    centre(rows + channel * stride, n)
            add_gram(rows, padded(n), stride, &self.parts[part, 0, 0, 0], &self.trials, following)
            for lag in range(1, lags + 1):
                memcpy(summed, rows, n_channels * stride * sizeof(double))
                add_scaled(summed + lag, rows, 1, n_channels * stride - lag)
                add_gram(
                    summed, padded(n + lag), stride, &self.parts[part, lag, 0, 0],
                    &self.trials, following,
                )
            member += self.parts.shape[0]


cdef inline Py_ssize_t row_stride(Py_ssize_t n) noexcept nogil:
    """An odd number of cache lines, so that rows do not evict each other."""
    return padded(n) + 8


def scatter(trials, members, Py_ssize_t lags, *, bint centred=True):
    """Sum (x[t] x[t + lag]' + its transpose) / 2 over time and the `members`, by lag.

    The products of x[t] + x[t + lag] with itself give this in half the work.
    """
    cdef _Scatter job = _Scatter()
    cdef Py_ssize_t n_channels = trials.shape[1], n_times = trials.shape[2]
    cdef Py_ssize_t products = (lags + 1) * n_channels * n_channels * n_times // 2 + 1
    affordable = len(members) * n_times // (8 * (lags + 1) * n_channels)
    n_parts = min(MAX_PARTS, max(2, affordable // 2 * 2))
    per_round = n_parts * (1 + ROUND_PRODUCTS // products)
    parts = np.zeros((n_parts, lags + 1, n_channels, n_channels))
    job.trials, job.parts, job.centred = view_trials(trials), parts, centred
    scratch = (2 if lags else 1) * n_channels * row_stride(n_times + lags) * sizeof(double) + 64
    for start in range(0, len(members), per_round):
        job.members = np.asarray(members[start:start + per_round], np.intp)
        job.run(n_parts, 0.1 * products * job.members.shape[0] / n_parts, scratch)
    total = np.tril(parts.sum(axis=0))
    total += np.tril(total, -1).transpose(0, 2, 1)
    total[1:] = total[1:] / 2 - total[0]
    return total
