"""The adaptive mean's passes over band signals, of shape (members, channels, samples).

A row holds the bands one after the other. Powers and weights are kept at a few knots in each
band, and weights run straight from one knot to the next.
"""

import numpy as np

cimport cython
from libc.string cimport memcpy

from .rows cimport fill, padded
from .runtime cimport Job, carve
from .simd cimport LANES, prefetch, vadd, vdiv, vec, vfma, vload, vmul, vset, vstore, vsum


cdef enum:
    KNOTS = 8  # in each band: whole vectors, on any instruction set
    VECTORS = KNOTS // LANES
    PER_LINE = 8  # doubles in a line of the cache

N_KNOTS = KNOTS

cdef double ABOVE_ONE = 1 + 1e-9  # keeps a lone member's total above its own weight


cdef inline void pool_squares(
    const double* row, const double* pooling, Py_ssize_t start, Py_ssize_t stop, double* out
) noexcept nogil:
    """Two samples at a time, since one sum waits for its last addition."""
    cdef Py_ssize_t t, v, last = stop - 1
    cdef vec[VECTORS] evens, odds
    cdef vec even, odd
    for v in range(VECTORS):
        evens[v] = odds[v] = vset(0)
    for t from start <= t < stop by 2:
        even, odd = vset(row[t] * row[t]), vset(row[t + 1] * row[t + 1] if t < last else 0)
        for v in range(VECTORS):
            evens[v] = vfma(even, vload(pooling + t * KNOTS + v * LANES), evens[v])
            odds[v] = vfma(odd, vload(pooling + min(t + 1, last) * KNOTS + v * LANES), odds[v])
    for v in range(VECTORS):
        vstore(out + v * LANES, vadd(evens[v], odds[v]))


@cython.final
cdef class _Powers(Job):
    cdef const double[:, :, ::1] signals, steps
    cdef const double[:, ::1] pooling
    cdef const Py_ssize_t[::1] edges
    cdef double[:, :, :, ::1] out
    cdef double[:, :, ::1] means

    cdef void work(self, Py_ssize_t member, void* scratch) noexcept nogil:
        cdef Py_ssize_t channel, band, t, n_bands = self.edges.shape[0] - 1
        cdef const double* row
        cdef const double* pooling = &self.pooling[0, 0]
        cdef vec total
        for channel in range(self.signals.shape[1]):
            row = &self.signals[member, channel, 0]
            for band in range(n_bands):
                pool_squares(
                    row, pooling, self.edges[band], self.edges[band + 1],
                    &self.out[member, channel, band, 0],
                )
            memcpy(
                &self.out[member, channel, n_bands, 0], &self.steps[member, channel, 0],
                KNOTS * sizeof(double),
            )
            for band in range(n_bands + 1):
                total = vset(0)
                for t from 0 <= t < KNOTS by LANES:
                    total = vadd(total, vload(&self.out[member, channel, band, t]))
                self.means[member, channel, band] = vsum(total) / KNOTS


def local_power(signals, edges, pooling, steps):
    """Return (members, channels, bands + 1, knots): the squares times pooling, and then steps.

    Its mean over the knots is returned too. Band b has the samples from edges[b] to edges[b + 1],
    and pooling is (samples, knots).
    """
    cdef _Powers job = _Powers()
    out = np.empty((*signals.shape[:2], len(edges), KNOTS))
    job.signals, job.edges, job.pooling, job.steps, job.out = signals, edges, pooling, steps, out
    job.means = means = np.empty(out.shape[:3])
    job.run(len(signals), 2.0 * signals.shape[1] * signals.shape[2], 0)
    return out, means


@cython.final
cdef class _Pool(Job):
    cdef const double[:, :, :, ::1] power
    cdef const double[:, :, ::1] factors
    cdef const double[::1] band_shares
    cdef double[:, :, ::1] over_bands, over_channels
    cdef double cap

    cdef void work(self, Py_ssize_t member, void* scratch) noexcept nogil:
        cdef Py_ssize_t channel, band, k
        cdef double* by_channel
        cdef double* by_band
        cdef vec value, share, cap = vset(self.cap)
        for channel in range(self.power.shape[1]):
            by_channel = &self.over_bands[member, channel, 0]
            fill(by_channel, 0, KNOTS, 0)
            for band in range(self.power.shape[2]):
                by_band = &self.over_channels[member, band, 0]
                share = vset(self.band_shares[band])
                for k from 0 <= k < KNOTS by LANES:
                    value = vload(&self.power[member, channel, band, k])
                    value = vmul(value, vset(self.factors[member, channel, band]))
                    value = vmul(cap, vdiv(value, vadd(value, cap)))
                    vstore(by_band + k, vadd(vload(by_band + k), value))
                    vstore(by_channel + k, vfma(share, value, vload(by_channel + k)))


def pool(power, factors, double cap, band_shares):
    """Multiply each band's power by its factor, and bend it to stay under the cap.

    Return its sum over the bands by their shares, and its sum over the channels.
    """
    cdef _Pool job = _Pool()
    n_members, n_channels, n_bands, _ = power.shape
    over_bands = np.empty((n_members, n_channels, KNOTS))
    over_channels = np.zeros((n_members, n_bands, KNOTS))
    job.power, job.factors, job.cap, job.band_shares = power, factors, cap, band_shares
    job.over_bands, job.over_channels = over_bands, over_channels
    job.run(n_members, 10.0 * n_channels * n_bands, 0)
    return over_bands, over_channels


@cython.final
cdef class _Average(Job):
    cdef const double[:, :, ::1] signals, by_band, by_moment, shared
    cdef const Py_ssize_t[::1] starts, lower
    cdef const double[::1] rises
    cdef double[:, :, ::1] means, influences
    cdef bint with_influences

    cdef void weigh(
        self, Py_ssize_t member, Py_ssize_t channel, double* knots, double* weights
    ) noexcept nogil:
        cdef Py_ssize_t band, k, t
        cdef const double* by_moment = &self.by_moment[member, channel, 0]
        cdef const double* shared = &self.shared[member, 0, 0]
        cdef const Py_ssize_t* lower = &self.lower[0]
        cdef const double* rises = &self.rises[0]
        cdef vec by_band, own
        for band in range(self.by_band.shape[2]):
            by_band = vset(self.by_band[member, channel, band])
            for k from 0 <= k < KNOTS by LANES:
                own = vmul(by_band, vload(by_moment + k))
                vstore(knots + band * KNOTS + k, vmul(own, vload(shared + band * KNOTS + k)))
        for t in range(self.signals.shape[2]):
            weights[t] = knots[lower[t]] * (1 - rises[t]) + knots[lower[t] + 1] * rises[t]

    cdef void work(self, Py_ssize_t channel, void* scratch) noexcept nogil:
        cdef Py_ssize_t group, member, t, n = self.signals.shape[2]
        cdef double* weights = <double*>carve(&scratch, n * sizeof(double))
        cdef double* totals = <double*>carve(&scratch, n * sizeof(double))
        cdef double* knots = <double*>scratch
        cdef Py_ssize_t last = self.signals.shape[0] - 1
        cdef const double* row
        cdef double* mean
        cdef double* out
        for group in range(self.starts.shape[0] - 1):
            mean = &self.means[group, channel, 0]
            fill(totals, 0, n, 0)
            for member in range(self.starts[group], self.starts[group + 1]):
                row = &self.signals[min(member + 2, last), channel, 0]
                for t from 0 <= t < n by PER_LINE:
                    prefetch(row + t)
                prefetch(&self.by_moment[min(member + 2, last), channel, 0])
                prefetch(&self.by_band[min(member + 2, last), channel, 0])
                row = &self.signals[member, channel, 0]
                if self.with_influences:  # the weights wait there until the totals are known
                    weights = &self.influences[member, channel, 0]
                self.weigh(member, channel, knots, weights)
                for t in range(n):
                    mean[t] += weights[t] * row[t]
                    totals[t] += weights[t]
            for t in range(n):
                mean[t] /= totals[t]
            if not self.with_influences:
                continue
            for member in range(self.starts[group], self.starts[group + 1]):
                row, out = &self.signals[member, channel, 0], &self.influences[member, channel, 0]
                for t in range(n):
                    out[t] = (row[t] - mean[t]) * out[t] / (totals[t] * ABOVE_ONE - out[t])


def average(signals, starts, lower, rises, by_band, by_moment, shared, *, bint with_influences):
    """Return each group's weighted mean and, if asked, how far each member moves it.

    A knot's weight is by_band[member, channel, band] * by_moment[member, channel, knot] *
    shared[member, band, knot]. Sample t lies the share rises[t] of the way from the knot
    lower[t], counted through all bands, to the next.
    """
    cdef _Average job = _Average()
    n_members, n_channels, n = signals.shape
    means = np.zeros((len(starts) - 1, n_channels, n))
    influences = np.empty(signals.shape) if with_influences else None
    job.signals, job.starts, job.lower, job.rises = signals, starts, lower, rises
    job.by_band, job.by_moment, job.shared = by_band, by_moment, shared
    job.means, job.influences, job.with_influences = means, influences, with_influences
    n_scratch = 2 * padded(n) + by_band.shape[2] * KNOTS
    job.run(n_channels, 2.0 * n_members * n, n_scratch * sizeof(double))
    return means, influences
