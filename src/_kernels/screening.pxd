"""Find which of many sums lie near a quantile, from the same sums in 16 bits.

A vector holds four times as many 16-bit integers as doubles. Rounding moves each sum by a bounded
amount, so only the few that come that near a quantile need to be summed again exactly.
"""

from libc.math cimport NAN, ceil, fabs, sqrt
from libc.stdint cimport INT16_MAX, INT16_MIN, int16_t, int32_t, uint32_t, uint64_t
from libc.string cimport memcpy

from .lanes cimport COUNTS, lowest_bit, tally, tally_load, tally_set, tally_store, tally_sub
from .rows cimport centre, dot, padded
from .shorts cimport MAX_TILE, WORD, add_tile, outside_64, tally_less
from .simd cimport LANES, vadd, vec, vload, vmax, vmul, vset, vstore, vsub, vsum


cdef enum:
    USUAL_OUTSIDE = 7  # of a word of sums, at most, at the usual confidence
    MOST_SAMPLED = 10_000
    MOST_COUNTED = 1 << 14  # in one go, so that no 16-bit count overflows
    # A bound on a random sum may fail with a chance of exp(-30), or 1e-13. A failure would move
    # a quantile to the next of the values, which are many thousands.
    LOG_ODDS = 30


cdef struct Range:
    int low, high  # both included


cdef struct Rounding:
    # The rounded sum of entries whose mean is m lies within `error` of (m - centre) * slope + bias.
    double centre, slope, bias, error
    int margin  # the error, and as much again as a quantile of the sums is likely to move


cdef inline double sum_bound(Py_ssize_t n, double variance, double largest) noexcept nogil:
    """Bernstein's bound on a sum of n centred values, drawn with or without replacement."""
    cdef double linear = LOG_ODDS * largest / 3
    return linear + sqrt(linear * linear + 2 * LOG_ODDS * n * variance)


cdef inline vec magnitude(vec a) noexcept nogil:
    return vmax(a, vsub(vset(0), a))


cdef inline double largest_magnitude(const double* values, Py_ssize_t n) noexcept nogil:
    cdef vec even = vset(0), odd = even
    cdef double[LANES] lanes
    cdef Py_ssize_t i
    for i from 0 <= i < padded(n) by 2 * LANES:
        even = vmax(even, magnitude(vload(values + i)))
        odd = vmax(odd, magnitude(vload(values + i + LANES)))
    vstore(lanes, vmax(even, odd))
    for i in range(LANES):
        lanes[0] = max(lanes[0], lanes[i])
    return lanes[0]


cdef inline double excess_over(const double* values, Py_ssize_t n, double level) noexcept nogil:
    cdef vec total = vset(0)
    cdef Py_ssize_t i
    for i from 0 <= i < padded(n) by LANES:
        total = vadd(total, vmax(vsub(magnitude(vload(values + i)), vset(level)), vset(0)))
    return vsum(total)


cdef inline Rounding round_entries(
    double* entries, Py_ssize_t n, Py_ssize_t n_summed, int16_t* rounded
) noexcept nogil:
    """Centre, scale and round the entries, so that sums of n_summed of them fit in 16 bits.

    The slope is 0 if the entries are all equal, and NaN if their squares are out of range. They
    need room for padding, and are overwritten.
    """
    cdef double mean = centre(entries, n), largest = largest_magnitude(entries, n)
    cdef double variance = dot(entries, entries, padded(n)) / n
    if not 1e-280 < variance < 1e280:
        return Rounding(mean, 0 if variance == largest == 0 else NAN, 0, 0, 0)
    # If a few entries are far out, it is tighter to bound their excess and the rest apart.
    cdef double usual = 3 * sqrt(variance), excess = excess_over(entries, n, usual)
    cdef double bound = min(
        sum_bound(n_summed, variance, largest),
        sum_bound(n_summed, variance, usual + excess / n) + excess * (1 + <double>n_summed / n),
    )
    cdef double scale = (INT16_MAX - n_summed) / bound
    cdef vec no_fraction = vset(1.5 * 2.0**52), errors = vset(0), squares = errors, scaled, whole
    cdef Py_ssize_t i
    for i from 0 <= i < padded(n) by LANES:
        scaled = vmul(vload(entries + i), vset(scale))
        whole = vsub(vadd(scaled, no_fraction), no_fraction)
        errors = vadd(errors, vsub(whole, scaled))
        squares = vadd(squares, vmul(vsub(whole, scaled), vsub(whole, scaled)))
        vstore(entries + i, whole)
    for i in range(n):
        rounded[i] = <int16_t><int32_t>entries[i]
    cdef double bias = vsum(errors) / n, square = vsum(squares) / n, widest = 0.5 + fabs(bias)
    cdef double error = min(n_summed * widest, sum_bound(n_summed, square, widest))
    cdef int margin = <int>ceil(error + 2 * sqrt(n_summed * square))
    return Rounding(mean, n_summed * scale, n_summed * bias, error, margin)


cdef inline bint surely_holds(Range window, double mean, const Rounding* rounding) noexcept nogil:
    """Whether all sums that were rounded to below the window are less, and those above it more."""
    cdef double place = (mean - rounding.centre) * rounding.slope + rounding.bias
    return window.low + rounding.error <= place <= window.high - rounding.error


cdef inline void add_rounded_rows(
    int16_t* out, const int16_t* before, const int16_t* rows, const uint32_t* starts,
    Py_ssize_t n_rows, Py_ssize_t width,
) noexcept nogil:
    """out[j] is before[j] plus every rows[starts[r] + j]. It is written in whole vectors."""
    cdef Py_ssize_t n_left = (width + COUNTS - 1) // COUNTS, size, j = 0
    while n_left:
        size = n_left if n_left <= MAX_TILE else min(<Py_ssize_t>MAX_TILE, n_left // 2)
        add_tile(out + j, before + j, rows + j, starts, n_rows, size)
        n_left, j = n_left - size, j + size * COUNTS


cdef inline void gather_twice(
    int16_t* row, const int16_t* rounded, const uint32_t* order, Py_ssize_t width
) noexcept nogil:
    """Write out a shuffled row, and then again, so that any circular shift of it is contiguous."""
    cdef int16_t[8] eight
    cdef Py_ssize_t j, k
    for j from 0 <= j <= width - 8 by 8:
        for k in range(8):
            eight[k] = rounded[order[j + k]]
        memcpy(row + j, eight, sizeof(eight))
        memcpy(row + width + j, eight, sizeof(eight))
    for j in range(width - width % 8, width):
        row[j] = row[width + j] = rounded[order[j]]


cdef inline void pad(int16_t* sums, Py_ssize_t n, int value) noexcept nogil:
    cdef Py_ssize_t i
    for i in range(n, n + WORD):
        sums[i] = <int16_t>value


cdef inline Py_ssize_t count_below(const int16_t* sums, Py_ssize_t n, int limit) noexcept nogil:
    """The sums are padded with the largest value."""
    cdef int16_t[COUNTS] lanes
    cdef tally counts, limits = tally_set(<int16_t>limit)
    cdef Py_ssize_t start, i, k, total = 0
    if limit > INT16_MAX:
        return n
    for start from 0 <= start < n by MOST_COUNTED:
        counts = tally_set(0)
        for i from start <= i < min(n, start + MOST_COUNTED) by WORD:
            for k in range(WORD // COUNTS):
                counts = tally_sub(counts, tally_less(tally_load(sums + i + k * COUNTS), limits))
        tally_store(lanes, counts)
        for k in range(COUNTS):
            total += lanes[k]
    return total


cdef inline int value_at(const int16_t* sums, Py_ssize_t n, Py_ssize_t rank) noexcept nogil:
    """The sum of this rank, by bisection."""
    cdef int low = INT16_MIN, high = INT16_MAX, middle
    while low < high:
        middle = low + (high - low + 1) // 2
        if count_below(sums, n, middle) <= rank:
            low = middle
        else:
            high = middle - 1
    return low


cdef inline Range around_ranks(
    const int16_t* sums, Py_ssize_t n, Py_ssize_t rank, int margin
) noexcept nogil:
    """A range that holds the sums of this rank and the next, with a margin on both sides."""
    cdef int first = value_at(sums, n, rank), gap = 2
    while count_below(sums, n, first + gap) < rank + 2:
        gap *= 2
    return Range(max(first - margin, <int>INT16_MIN), min(first + gap + margin, <int>INT16_MAX))


cdef inline Range guess_middle(
    const int16_t* sums, Py_ssize_t n, double tail, int margin, int16_t* sample
) noexcept nogil:
    """From the first sums, a range that all but surely leaves out that share of all at each end."""
    cdef Py_ssize_t i, step = 1 + n // MOST_SAMPLED, size = (n + step - 1) // step
    for i in range(size):
        sample[i] = sums[i * step]
    pad(sample, size, INT16_MAX)
    cdef Py_ssize_t rank = min(<Py_ssize_t>(tail * size + 3.5 * sqrt(tail * size) + 4), size - 1)
    return Range(
        value_at(sample, size, rank) + margin, value_at(sample, size, size - 1 - rank) - margin
    )


cdef inline Py_ssize_t find_outside(
    int16_t* sums, Py_ssize_t n, Range middle, uint32_t* places
) noexcept nogil:
    """List where the sums lie outside the range, and count them. Both arrays need padding."""
    cdef tally low = tally_set(<int16_t>middle.low), high = tally_set(<int16_t>middle.high)
    cdef Py_ssize_t i, _, count = 0
    cdef uint64_t bits
    pad(sums, n, middle.low)
    for i from 0 <= i < n by WORD:
        bits = outside_64(sums + i, low, high)
        # Writing a few places too many costs less than a mispredicted branch for every word.
        while True:
            for _ in range(USUAL_OUTSIDE):
                places[count] = <uint32_t>i + lowest_bit(bits | 1ULL << 63)
                count += bits != 0
                bits &= bits - 1
            if not bits:
                break
    return count


cdef inline Py_ssize_t keep_within(
    const int16_t* sums, uint32_t* places, Py_ssize_t n, Range lower, Range upper
) noexcept nogil:
    """Move the places of the sums in either range to the front, and count them."""
    cdef tally first = tally_set(<int16_t>lower.low), last = tally_set(<int16_t>upper.high)
    cdef tally low = tally_set(<int16_t>(lower.high + 1))
    cdef tally high = tally_set(<int16_t>(upper.low - 1))
    cdef Py_ssize_t i, count = 0
    cdef uint64_t bits
    for i from 0 <= i < n by WORD:
        bits = outside_64(sums + i, low, high) & ~outside_64(sums + i, first, last)
        if n - i < WORD:
            bits &= (1ULL << (n - i)) - 1
        while bits:
            places[count] = places[i + lowest_bit(bits)]
            count += 1
            bits &= bits - 1
    return count
