"""WaSDe's null: the column means of a (trials, positions) matrix whose entries are shuffled.

One full shuffle is followed by several random circular shifts of every row. Each of
those is a true permutation, uniform on its own, and its means need only contiguous loads.

`shuffled_means` gives every mean. `tail_means` gives only the four that the thresholds need, with
the same bits and several times sooner.
"""

import numpy as np

cimport cython
from libc.math cimport fabs, sqrt
from libc.stdint cimport INT16_MAX, int16_t, uint32_t, uint64_t
from libc.string cimport memcpy, memset

from .rows cimport fill, padded
from .runtime cimport Job, carve
from .screening cimport (
    MOST_SAMPLED, Range, Rounding, add_rounded_rows, around_ranks, count_below, find_outside,
    gather_twice, guess_middle, keep_within, pad, round_entries, surely_holds,
)
from .shorts cimport WORD, partition
from .simd cimport LANES, vadd, vload, vstore


cdef enum:
    ROWS = 8  # summed at a time; they stay in the L1 cache for all their shifts
    MAX_SHIFTS = 100
    # Rows of 16-bit entries are summed in blocks that fit the L1 cache, if enough of them do.
    BLOCK_BYTES = 28 << 10
    FEWEST_IN_BLOCK = 16
    FEWEST_SAMPLED = 4000  # sums, to guess where the tails begin
    PADDING_BYTES = 2048  # for all the arrays in a task's scratch
    MEANS_PER_CANDIDATE = 8  # with more candidates than that, it is as quick to find every mean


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


cdef inline uint64_t start_shuffle(uint64_t seed, Py_ssize_t shuffle) noexcept nogil:
    """Every channel gets the same permutations, so none depends on which others are there."""
    cdef uint64_t state = seed + shuffle
    return random_bits(&state)


cdef inline Py_ssize_t count_shifts(Py_ssize_t n_permutations, Py_ssize_t width) noexcept:
    """How many permutations share a shuffle. Short rows have few shifts, and a run needs ten."""
    return max(1, min(<Py_ssize_t>MAX_SHIFTS, width, n_permutations // 10))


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

        cdef uint64_t state = start_shuffle(self.seed, shuffle)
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
    job.shifts = count_shifts(means.shape[1], width)
    job.n_shuffles = (means.shape[1] + job.shifts - 1) // job.shifts
    job.run(
        details.shape[0] * job.n_shuffles,
        n * width * (3 + 0.1 * job.shifts),
        (n * width + (2 * ROWS + job.shifts) * padded(width)) * sizeof(double) + 128,
    )


@cython.final
cdef class Permutations(Job):
    """The permutations that `shuffled_means` draws, written down once for many matrices."""

    cdef uint32_t[:, ::1] orders  # (shuffles, entries): where each entry comes from
    # (permutations, trials): where each shifted row starts, if rows are written out twice.
    cdef uint32_t[:, ::1] starts
    cdef uint64_t seed
    cdef Py_ssize_t count, n_trials, width, shifts

    def __init__(self, Py_ssize_t count, Py_ssize_t n_trials, Py_ssize_t width, uint64_t seed):
        self.count, self.n_trials, self.width, self.seed = count, n_trials, width, seed
        self.shifts = count_shifts(count, width)
        self.orders = np.empty(((count - 1) // self.shifts + 1, n_trials * width), np.uint32)
        self.starts = np.empty((count, n_trials), np.uint32)
        self.run(self.orders.shape[0], 4.0 * n_trials * (width + self.shifts), 0)

    cdef void work(self, Py_ssize_t shuffle, void* scratch) noexcept nogil:
        cdef uint32_t* order = &self.orders[shuffle, 0]
        cdef uint64_t state = start_shuffle(self.seed, shuffle)
        cdef Py_ssize_t i, j, row, shift, draw, first = shuffle * self.shifts
        for i in range(self.n_trials * self.width):
            j = random_below(&state, i + 1)
            order[i] = order[j] if j < i else 0
            order[j] = i
        for i from 0 <= i < self.n_trials by ROWS:
            for draw in range(first, min(first + self.shifts, self.count)):
                for row in range(i, i + ROWS):
                    shift = random_below(&state, self.width)
                    if row < self.n_trials:
                        self.starts[draw, row] = 2 * self.width * row + shift

    cdef Py_ssize_t rounded_sums(
        self, Py_ssize_t shuffle, const int16_t* rounded, int16_t* sums, void* scratch
    ) noexcept nogil:
        """Write the column sums of one shuffle's permutations, and return how many there are."""
        cdef Py_ssize_t n = self.n_trials, width = self.width, stride = padded(width)
        cdef Py_ssize_t first = shuffle * self.shifts
        cdef Py_ssize_t n_draws = min(self.shifts, self.count - first)
        cdef Py_ssize_t most = BLOCK_BYTES // (2 * width * sizeof(int16_t))
        cdef Py_ssize_t n_blocks = 1 + (n - 1) // max(most, <Py_ssize_t>FEWEST_IN_BLOCK)
        cdef Py_ssize_t block = 1 + (n - 1) // n_blocks, start, stop, row, draw
        cdef int16_t* twice = <int16_t*>carve(&scratch, (2 * n * width + WORD) * sizeof(int16_t))
        cdef int16_t* zeros = <int16_t*>scratch
        cdef int16_t* so_far
        memset(zeros, 0, stride * sizeof(int16_t))
        for start from 0 <= start < n by block:
            stop = min(start + block, n)
            for row in range(start, stop):
                gather_twice(
                    twice + 2 * width * row, rounded, &self.orders[shuffle, row * width], width
                )
            for draw in range(n_draws):
                so_far = zeros + (1 + draw) * stride
                add_rounded_rows(
                    so_far if stop < n else sums + draw * width, so_far if start else zeros,
                    twice, &self.starts[first + draw, start], stop - start, width,
                )
        return n_draws * width

    cdef double mean_at(self, const double* entries, uint32_t place, uint32_t* at) noexcept nogil:
        """One of the (permutations, positions) means, summed in the order of `add_rows`."""
        cdef uint32_t width = self.width, draw = place // width, column = place % width
        cdef const uint32_t* order = &self.orders[draw // <uint32_t>self.shifts, 0]
        cdef const uint32_t* starts = &self.starts[draw, 0]
        cdef Py_ssize_t first, r, n = self.n_trials
        cdef uint32_t row_start = 0, shifted
        cdef double[ROWS] x
        cdef double total = 0
        for r in range(n):
            shifted = starts[r] - 2 * row_start + column
            at[r] = row_start + min(shifted, shifted - width)
            row_start += width
        for first from 0 <= first < n by ROWS:
            if first + ROWS <= n:
                for r in range(ROWS):
                    x[r] = entries[order[at[first + r]]]
            else:
                for r in range(ROWS):
                    x[r] = entries[order[at[first + r]]] if first + r < n else 0
            total += ((x[0] + x[1]) + (x[2] + x[3])) + ((x[4] + x[5]) + (x[6] + x[7]))
        return total * (1.0 / n)


cdef struct Outliers:
    # The rounded sums that lie outside the middle, and their places among all the means.
    int16_t* sums
    uint32_t* places
    Py_ssize_t count
    Range middle


@cython.final
cdef class _Tails(Job):
    cdef const double[:, :, :] details
    cdef const Py_ssize_t[::1] trials
    cdef Permutations permutations
    cdef double[:, :, ::1] out
    cdef Py_ssize_t rank, n_entries, n_means

    cdef void screen(
        self, const int16_t* rounded, int margin, Outliers* found, void* scratch
    ) noexcept nogil:
        """Sum a shuffle at a time, and keep the tails. The first sums show where those begin."""
        cdef Py_ssize_t shuffle, i, n_found, n_new = 0, n_done = 0
        cdef double share = (self.rank + 2.0) / self.n_means
        cdef int16_t* new
        cdef uint32_t* places
        found.count = 0
        for shuffle in range(self.permutations.orders.shape[0]):
            new, places = found.sums + found.count, found.places + found.count
            n_new += self.permutations.rounded_sums(shuffle, rounded, new + n_new, scratch)
            if not n_done:
                if n_new < min(self.n_means, <Py_ssize_t>FEWEST_SAMPLED):
                    continue
                found.middle = guess_middle(new, n_new, share, margin, <int16_t*>scratch)
                if found.middle.low > found.middle.high:
                    break
            n_found = find_outside(new, n_new, found.middle, places)
            for i in range(n_found):
                new[i] = new[places[i]]
                places[i] += n_done
            found.count, n_done, n_new = found.count + n_found, n_done + n_new, 0
        pad(found.sums, found.count, INT16_MAX)

    cdef void resolve(
        self, const double* entries, const Rounding* rounding, Outliers* found, double* out,
        void* scratch,
    ) noexcept nogil:
        """Sum exactly near the four ranks, and write those means if they are sure to be right."""
        cdef Py_ssize_t i, n = found.count
        if n < 2 * (self.rank + 2):
            return
        cdef Range lower = around_ranks(found.sums, n, self.rank, rounding.margin)
        cdef Range upper = around_ranks(found.sums, n, n - 2 - self.rank, rounding.margin)
        if lower.high >= found.middle.low or upper.low <= found.middle.high:
            return
        cdef Py_ssize_t from_bottom = self.rank - count_below(found.sums, n, lower.low)
        cdef Py_ssize_t from_top = self.rank - n + count_below(found.sums, n, upper.high + 1)
        n = keep_within(found.sums, found.places, n, lower, upper)
        if n * MEANS_PER_CANDIDATE > self.n_means:
            return

        cdef double* means = <double*>carve(&scratch, n * sizeof(double))
        for i in range(n):
            means[i] = self.permutations.mean_at(entries, found.places[i], <uint32_t*>scratch)
        cdef Py_ssize_t last = n - 1 - from_top
        cdef Py_ssize_t[4] ranks = [from_bottom, from_bottom + 1, last - 1, last]
        for i in reversed(range(4)):
            partition(means, n, ranks[i])
            if not surely_holds(upper if i >= 2 else lower, means[ranks[i]], rounding):
                return
            n = ranks[i]
        for i in range(4):
            out[i] = means[ranks[i]]

    cdef void work(self, Py_ssize_t channel, void* scratch) noexcept nogil:
        cdef Py_ssize_t i, n_trials = self.trials.shape[0], width = self.details.shape[2]
        cdef double* entries = <double*>carve(&scratch, self.n_entries * sizeof(double))
        cdef int16_t* rounded = <int16_t*>carve(&scratch, self.n_entries * sizeof(int16_t))
        cdef double* out = &self.out[channel, 0, 0]
        cdef Outliers found
        found.sums = <int16_t*>carve(&scratch, (self.n_means + WORD) * sizeof(int16_t))
        found.places = <uint32_t*>carve(&scratch, (self.n_means + WORD) * sizeof(uint32_t))
        for i in range(n_trials):
            memcpy(
                entries + i * width, &self.details[channel, self.trials[i], 0],
                width * sizeof(double),
            )
        memcpy(scratch, entries, self.n_entries * sizeof(double))
        cdef Rounding rounding = round_entries(<double*>scratch, self.n_entries, n_trials, rounded)
        if rounding.slope == 0:
            fill(out, 0, 4, self.permutations.mean_at(entries, 0, <uint32_t*>scratch))
        elif rounding.slope > 0:
            self.screen(rounded, rounding.margin, &found, scratch)
            self.resolve(entries, &rounding, &found, out, scratch)


def tail_means(details, trials, Permutations permutations, Py_ssize_t rank):
    """Return (channels, 2, 2): the means at `rank` and the next, from the bottom and from the top.

    Each pair is in rising order. The matrices are details[:, trials], and their rows contiguous.
    A channel is NaN if 16 bits cannot tell its means apart.
    """
    cdef _Tails job = _Tails()
    cdef Py_ssize_t n_trials = permutations.n_trials, width = permutations.width
    job.details, job.trials, job.permutations, job.rank = details, trials, permutations, rank
    job.n_entries, job.n_means = n_trials * width, permutations.count * width
    job.out = out = np.full((len(details), 2, 2), np.nan)
    # Four arrays last throughout, and the steps take turns with the rest.
    lasting_bytes = (8 + 2) * job.n_entries + (2 + 4) * job.n_means
    step_bytes = max(
        8 * job.n_entries,  # rounding
        4 * job.n_entries + 2 * (MAX_SHIFTS + 1) * padded(width),  # summing
        2 * MOST_SAMPLED,  # guessing the middle
        8 * job.n_means // MEANS_PER_CANDIDATE + 4 * n_trials,  # resolving
    )
    job.run(
        len(details),
        job.n_means * (0.05 * n_trials + 0.5),
        lasting_bytes + step_bytes + PADDING_BYTES,
    )
    return out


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
