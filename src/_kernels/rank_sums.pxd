"""Weighted sums of sorted values. All run in double, in an order that no build changes."""

from libc.math cimport INFINITY, frexp, isfinite, ldexp

from .simd cimport LANES, real, vec, vmax, vmin, vset, wadd, wide, widen, wmul


cdef inline wide weighted_sum(const vec* rows, const double* weights, Py_ssize_t n) noexcept nogil:
    cdef wide a = widen(vset(0)), b = a, c = a, d = a
    cdef Py_ssize_t i
    for i in range(0, n - 3, 4):
        a = wadd(a, wmul(widen(rows[i]), weights[i]))
        b = wadd(b, wmul(widen(rows[i + 1]), weights[i + 1]))
        c = wadd(c, wmul(widen(rows[i + 2]), weights[i + 2]))
        d = wadd(d, wmul(widen(rows[i + 3]), weights[i + 3]))
    for i in range(n & -4, n):
        a = wadd(a, wmul(widen(rows[i]), weights[i]))
    return wadd(wadd(a, b), wadd(c, d))


cdef inline wide sparse_sum(const vec* rows, const double* weights, Py_ssize_t n) noexcept nogil:
    """Skips zero weights, since they may belong to infinities."""
    cdef wide total = widen(vset(0))
    cdef Py_ssize_t i
    for i in range(n):
        if weights[i] > 0:
            total = wadd(total, wmul(widen(rows[i]), weights[i]))
    return total


cdef inline vec select(const vec* rows, Py_ssize_t n, Py_ssize_t rank) noexcept nogil:
    """The value of one rank, from two sorted halves."""
    cdef Py_ssize_t i, half = n // 2
    cdef const vec* upper = rows + half
    cdef vec value = rows[rank - (n - half)] if rank >= n - half else vset(-INFINITY)
    if rank >= half:
        value = vmax(value, upper[rank - half])
    for i in range(max(0, rank - (n - half) + 1), min(rank + 1, half)):
        value = vmax(value, vmin(rows[i], upper[rank - i]))
    return value


cdef inline wide trimmed_sum(
    const vec* rows, Py_ssize_t n, Py_ssize_t low, Py_ssize_t high
) noexcept nogil:
    """The sum without the `low` smallest and `high` largest, from two sorted halves.

    Pair the `low` smallest of one half with those of the other in reverse: the
    smaller of each pair are the `low` smallest of all. Needs low + high <= n // 2.
    """
    cdef Py_ssize_t i, half = n // 2
    cdef const vec* upper = rows + half
    cdef wide first = widen(vset(0)), second = first
    for i in range(low):
        first = wadd(first, widen(vmax(rows[i], upper[low - 1 - i])))
    for i in range(high):
        second = wadd(second, widen(vmin(rows[half - 1 - i], rows[n - high + i])))
    for i in range(low, half - high):
        first = wadd(first, widen(rows[i]))
        second = wadd(second, widen(upper[i]))
    if n % 2:
        second = wadd(second, widen(upper[half - high]))
    return wadd(first, second)


cdef inline double careful_mean(
    const real* values, Py_ssize_t step, const double* weights, Py_ssize_t n, double total
) noexcept nogil:
    """A slow weighted mean that cannot overflow, for where the quick sum was not finite."""
    cdef int exponent
    frexp(total, &exponent)
    cdef double shrink = ldexp(0.5, -exponent)  # the shrunken weights add up to under a half
    cdef double shrunken_sum = 0, lowest = INFINITY, highest = -INFINITY, value
    cdef Py_ssize_t i
    for i in range(n):
        if weights[i] > 0:
            value = values[i * step]
            shrunken_sum += weights[i] * shrink * value if isfinite(value) else value
            lowest = min(lowest, value)
            highest = max(highest, value)
    # Rounding may carry the mean of the very largest floats past them.
    value = shrunken_sum / (total * shrink)
    return highest if value > highest else lowest if value < lowest else value


cdef inline double lane_mean(
    const real* lane, const double* weights, Py_ssize_t n, double total
) noexcept nogil:
    """The weighted mean of one lane of a column of vectors."""
    cdef double[4] sums = [0, 0, 0, 0]
    cdef Py_ssize_t i
    for i in range(n):
        if weights[i] > 0:
            sums[i & 3] += weights[i] * lane[i * LANES]
    cdef double mean = (sums[0] + sums[1] + sums[2] + sums[3]) / total
    return mean if isfinite(mean) else careful_mean(lane, LANES, weights, n, total)


cdef inline double row_mean(
    const real* values, const double* weights, Py_ssize_t n, double total
) noexcept nogil:
    """Sixteen running sums, whatever the width of a vector, so that every build agrees."""
    cdef double[16] sums
    cdef double mean = 0
    cdef Py_ssize_t i, j
    for j in range(16):
        sums[j] = 0
    for i in range(0, n - 15, 16):
        for j in range(16):
            sums[j] += weights[i + j] * values[i + j]
    for j in range(16):
        mean += sums[j]
    for i in range(n & -16, n):
        mean += weights[i] * values[i]
    mean /= total
    return mean if isfinite(mean) else careful_mean(values, 1, weights, n, total)
