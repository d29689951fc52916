"""WaSDe's null: the column means of a (trials, positions) matrix whose entries are shuffled.

One full shuffle is followed by several random circular shifts of every row. Each of
those is a true permutation, uniform on its own, and its means need only contiguous loads.
"""

import numpy as np

cimport cython
from libc.math cimport fabs, sqrt
from libc.stdint cimport uint32_t, uint64_t
from libc.string cimport memcpy

from .rows cimport fill, padded
from .runtime cimport Job, carve
from .simd cimport LANES, vadd, vload, vstore


cdef enum:
    ROWS = 8  # summed at a time; they stay in the L1 cache for all their shifts
    MAX_SHIFTS = 100


cdef inline uint64_t random_bits(uint64_t* state) noexcept nogil:
    """SplitMix64 (Steele, Lea and Flood)."""
    state[0] += 0x9E3779B97F4A7C15ULL
    cdef uint64_t z = state[0]
    z = (z ^ (z >> 30)) * 0xBF58476D1CE4E5B9ULL
    z = (z ^ (z >> 27)) * 0x94D049BB133111EBULL
    return z ^ (z >> 31)


cdef inline Py_ssize_t random_below(uint64_t* state, uint32_t n) noexcept nogil:
    """Lemire's multiply-and-reject, which has no bias."""
    cdef uint64_t product = (random_bits(state) >> 32) * n
    while <uint32_t>product < n and <uint32_t>product < (0U - n) % n:
        product = (random_bits(state) >> 32) * n
    return <Py_ssize_t>(product >> 32)


@cython.final
cdef class _Shuffle(Job):
    cdef const double[:, :, ::1] details
    cdef double[:, :, ::1] means
    cdef uint64_t seed
    cdef Py_ssize_t shifts, n_shuffles

    cdef void work(self, Py_ssize_t task, void* scratch) noexcept nogil:
        cdef Py_ssize_t channel = task // self.n_shuffles, shuffle = task % self.n_shuffles
        cdef Py_ssize_t n = self.details.shape[1], width = self.details.shape[2]
        cdef Py_ssize_t stride = padded(width), first = shuffle * self.shifts
        cdef Py_ssize_t shifts = min(self.shifts, self.means.shape[1] - first), i, j, r, shift
        cdef double* entries = <double*>carve(&scratch, n * width * sizeof(double))
        cdef double* twice = <double*>carve(&scratch, ROWS * 2 * stride * sizeof(double))
        cdef double* sums = <double*>scratch
        cdef const double* source = &self.details[channel, 0, 0]
        cdef const double* rows[ROWS]
        cdef double* target

        # Every channel gets the same permutations, so none depends on which others are there.
        cdef uint64_t state = self.seed + shuffle
        state = random_bits(&state)
        for i in range(n * width):
            j = random_below(&state, i + 1)
            entries[i] = entries[j] if j < i else 0
            entries[j] = source[i]

        fill(sums, 0, shifts * stride, 0)
        fill(twice, 0, ROWS * 2 * stride, 0)
        for i from 0 <= i < n by ROWS:
            for r in range(ROWS):
                target = twice + r * 2 * stride
                if i + r < n:
                    memcpy(target, entries + (i + r) * width, width * sizeof(double))
                    memcpy(target + width, target, width * sizeof(double))
                else:
                    fill(target, 0, 2 * width, 0)
            for shift in range(shifts):
                for r in range(ROWS):
                    rows[r] = twice + r * 2 * stride + random_below(&state, width)
                add_rows(sums + shift * stride, rows, width)
        for shift in range(shifts):
            target = &self.means[channel, first + shift, 0]
            for j in range(width):
                target[j] = sums[shift * stride + j] * (1.0 / n)


cdef inline void add_rows(double* sums, const double** rows, Py_ssize_t width) noexcept nogil:
    cdef const double* a = rows[0]
    cdef const double* b = rows[1]
    cdef const double* c = rows[2]
    cdef const double* d = rows[3]
    cdef const double* e = rows[4]
    cdef const double* f = rows[5]
    cdef const double* g = rows[6]
    cdef const double* h = rows[7]
    cdef Py_ssize_t j
    for j from 0 <= j < width by LANES:
        vstore(sums + j, vadd(vload(sums + j), vadd(
            vadd(vadd(vload(a + j), vload(b + j)), vadd(vload(c + j), vload(d + j))),
            vadd(vadd(vload(e + j), vload(f + j)), vadd(vload(g + j), vload(h + j))),
        )))


def shuffled_means(const double[:, :, ::1] details, uint64_t seed, double[:, :, ::1] means):
    """Fill means (channels, permutations, positions) from details (channels, trials, positions).

    A channel's matrix must have under 2**32 entries.
    """
    cdef _Shuffle job = _Shuffle()
    cdef Py_ssize_t n = details.shape[1], width = details.shape[2]
    job.details, job.seed, job.means = details, seed, means
    # Short rows have few distinct shifts, and any run needs several shuffles.
    job.shifts = max(1, min(<Py_ssize_t>MAX_SHIFTS, width, means.shape[1] // 10))
    job.n_shuffles = (means.shape[1] + job.shifts - 1) // job.shifts
    job.run(
        details.shape[0] * job.n_shuffles,
        n * width * (3 + 0.1 * job.shifts),
        (n * width + (2 * ROWS + job.shifts) * padded(width)) * sizeof(double) + 128,
    )


def bin_entries(const double[:, ::1] entries, Py_ssize_t n_summed, Py_ssize_t n_bins):
    """Spread each row's centred entries linearly over a circular grid that holds a sum of them.

    Return the shares by bin, and each row's mean, variance, bin width and binned variance.
    """
    cdef Py_ssize_t n = entries.shape[1], row, i, left
    shares_array, summary_array = np.zeros((len(entries), n_bins)), np.zeros((4, len(entries)))
    cdef double[:, ::1] shares = shares_array, summary = summary_array
    cdef double mean, variance, largest, step, place, part, spread
    with nogil:
        for row in range(entries.shape[0]):
            mean = variance = largest = spread = 0
            for i in range(n):
                mean += entries[row, i]
            mean /= n
            for i in range(n):
                place = entries[row, i] - mean
                variance += place * place
                largest = max(largest, fabs(place))
            variance /= n
            step = 2 * (8 * sqrt(n_summed * variance) + 2 * largest) / n_bins
            if not 0 < step < 1e300:
                step = 0
            for i in range(n if step else 0):
                place = (entries[row, i] - mean) * (1 / step) + n_bins
                left = <Py_ssize_t>place
                part = place - left
                spread += part * (1 - part)
                shares[row, left & (n_bins - 1)] += 1 - part
                shares[row, (left + 1) & (n_bins - 1)] += part
            summary[0, row], summary[1, row], summary[2, row] = mean, variance, step
            summary[3, row] = variance + spread / n * step * step
    return shares_array / n, *summary_array
