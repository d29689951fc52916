"""Welch's t on a tile of points, for a block of sign flips of two groups' residuals.

No flip changes a group's sum of squares, so the two groups' signed sums give both the difference
of their means and its variance. Each point is scaled so that this variance is 1 when both sums
are 0. The score is t |t|, which rises with t and needs no square root.
"""

from libc.math cimport copysign, fabs, sqrt

from .lanes cimport square_roots
from .simd cimport (
    LANES, prefetch, vadd, vand, vdiv, vec, vload, vmax, vmul, vor, vset, vstore, vsub,
)
from .student cimport PATTERNS, PER_LINE, STRIP, TILE, People, Trios, table_sums


cdef extern from *:
    """
    /* Below this share of its largest value, the variance is only rounding. */
    #define LEAST_VARIANCE 1e-14
    """
    const double LEAST_VARIANCE


cdef inline vec magnitudes(vec values) noexcept nogil:
    return vmax(values, vsub(vset(0), values))


cdef inline void welch_scores(
    const People* people, const Trios* trios, Py_ssize_t tile, Py_ssize_t n_arrangements,
    double* out,
) noexcept nogil:
    """Fill out (arrangements, TILE), and meanwhile fetch the next tile."""
    cdef Py_ssize_t n = people.n_people, n_first = people.sizes[0], n_second = people.sizes[1]
    cdef Py_ssize_t n_trios = trios.count, split = (n_first + 2) // 3, point, a, trio, v, line
    cdef const double* values = people.tiles + tile * n * TILE
    cdef const double* ahead = values + n * TILE if tile + 1 < people.n_tiles else values
    cdef Py_ssize_t n_lines = n * STRIP * LANES // PER_LINE
    cdef vec per_first = vset(1.0 / n_first), per_second = vset(1.0 / n_second)
    cdef vec loss_first = vset(1.0 / (n_first - 1)), loss_second = vset(1.0 / (n_second - 1))
    cdef const vec* sums = trios.sums
    cdef const int* chosen = trios.chosen
    cdef const vec* row
    cdef vec[STRIP] first, second
    cdef vec x, y, variance
    for point from 0 <= point < TILE by STRIP * LANES:
        table_sums(values + point, n_first, trios.sums)
        table_sums(values + n_first * TILE + point, n_second, trios.sums + split * PATTERNS * STRIP)
        for a in range(n_arrangements):
            for line from a <= line < n_lines by n_arrangements:
                prefetch(ahead + point * n + line * PER_LINE)
            for v in range(STRIP):
                first[v] = second[v] = vset(0)
            for trio in range(split):
                row = sums + chosen[a * n_trios + trio]
                for v in range(STRIP):
                    first[v] = vadd(first[v], row[v])
            for trio in range(split, n_trios):
                row = sums + chosen[a * n_trios + trio]
                for v in range(STRIP):
                    second[v] = vadd(second[v], row[v])
            for v in range(STRIP):
                x, y = vmul(first[v], per_first), vmul(second[v], per_second)
                variance = vadd(vmul(vmul(x, x), loss_first), vmul(vmul(y, y), loss_second))
                variance = vmax(vsub(vset(1), variance), vset(LEAST_VARIANCE))
                x = vsub(x, y)
                vstore(out + a * TILE + point + v * LANES, vdiv(vmul(x, magnitudes(x)), variance))


cdef inline double signed_root(double score) noexcept nogil:
    return copysign(sqrt(fabs(score)), score)


cdef inline void signed_roots(const double* scores, double* out) noexcept nogil:
    """Of a tile."""
    cdef vec score
    cdef Py_ssize_t point
    for point from 0 <= point < TILE by LANES:
        score = vload(scores + point)
        vstore(out + point, vor(square_roots(magnitudes(score)), vand(score, vset(-0.0))))
