"""Student's t on a tile of points, for a block of arrangements of the people.

An arrangement has a byte for each person: 1 to keep their sign or to be in the first group,
and otherwise 0. No arrangement changes a point's sum of squares, so one signed sum gives the
correlation r of the data with the arrangement, and t = r √(df / (1 − r²)) rises with r.
"""

from libc.math cimport sqrt
from libc.stdint cimport uint8_t, uint16_t

from .lanes cimport lanes_above, square_roots
from .runtime cimport carve
from .simd cimport LANES, prefetch, vadd, vdiv, vec, vload, vmul, vset, vstore, vsub


cdef extern from *:
    """
    /* Beyond this r², 1 - r² has lost three digits, and t is computed from the data instead. */
    #define MAX_SQUARED_CORRELATION 0.999
    """
    const double MAX_SQUARED_CORRELATION


cdef enum:
    TILE = 64  # points: one bit of a word for each
    BLOCK = 64  # the most arrangements that share a pass over the data
    STRIP = 4  # vectors of points whose sums are tabled at once, within the first cache
    PATTERNS = 8  # of three people's signs
    PER_LINE = 8  # doubles in a cache line


cdef struct People:
    const double* tiles  # (tiles, people, TILE)
    Py_ssize_t n_people, n_points, n_tiles, n_groups
    Py_ssize_t[2] sizes
    bint flipped  # whether an arrangement holds signs, and not who is in which group
    const double* scales  # for t: what turns each point's signed sum into r
    const uint16_t* order  # for the trimmed statistic: each point's rows, by rising value
    Py_ssize_t[2] cuts  # and how many people each group loses at either end


cdef struct Trios:
    # Three people have only eight signed sums. With those in a table, an arrangement needs one
    # addition for each trio, where a matrix product needs three.
    Py_ssize_t count
    vec* sums  # (trios, PATTERNS, STRIP)
    int* chosen  # (BLOCK, trios): where each arrangement's pattern is in `sums`


cdef inline size_t trios_bytes(const People* people) noexcept nogil:
    cdef size_t per_trio = PATTERNS * STRIP * sizeof(vec) + BLOCK * sizeof(int)
    return (people.n_people // 3 + 2) * per_trio + 2 * 64


cdef inline Trios start_trios(
    const People* people, const uint8_t* arrangements, Py_ssize_t n_arrangements, void** scratch
) noexcept nogil:
    """Where signs are flipped in two groups, no trio has people of both."""
    cdef Py_ssize_t n = people.n_people, a, trio, person, pattern, first, stop
    cdef Py_ssize_t split = people.sizes[0] if people.flipped else n
    cdef Trios trios
    trios.count = (split + 2) // 3 + (n - split + 2) // 3
    trios.sums = <vec*>carve(scratch, trios.count * PATTERNS * STRIP * sizeof(vec))
    trios.chosen = <int*>carve(scratch, BLOCK * trios.count * sizeof(int))
    for a in range(n_arrangements):
        first = 0
        for trio in range(trios.count):
            stop = min(first + 3, split if first < split else n)
            pattern = 0
            for person in range(first, stop):
                pattern += arrangements[a * n + person] << (person - first)
            trios.chosen[a * trios.count + trio] = (trio * PATTERNS + pattern) * STRIP
            first = stop
    return trios


cdef inline void table_sums(const double* values, Py_ssize_t n_people, vec* sums) noexcept nogil:
    """In a pattern, bit i is set if the trio's person i keeps their sign."""
    cdef vec[4] pairs
    cdef vec x, y, z
    cdef Py_ssize_t first, v, i
    for first from 0 <= first < n_people by 3:
        for v in range(STRIP):
            x = vload(values + first * TILE + v * LANES)
            y = vload(values + (first + 1) * TILE + v * LANES) if first + 1 < n_people else vset(0)
            z = vload(values + (first + 2) * TILE + v * LANES) if first + 2 < n_people else vset(0)
            pairs[3], pairs[2], pairs[1] = vadd(x, y), vsub(y, x), vsub(x, y)
            pairs[0] = vsub(vset(0), pairs[3])
            for i in range(4):
                sums[i * STRIP + v] = vsub(pairs[i], z)
                sums[(4 + i) * STRIP + v] = vadd(pairs[i], z)
        sums += PATTERNS * STRIP


cdef inline void correlate(
    const People* people, const Trios* trios, Py_ssize_t tile, Py_ssize_t n_arrangements,
    double* out,
) noexcept nogil:
    """Fill out (arrangements, TILE), and meanwhile fetch the next tile."""
    cdef Py_ssize_t n = people.n_people, n_trios = trios.count, point, a, trio, v, line
    cdef const double* values = people.tiles + tile * n * TILE
    cdef const double* scales = people.scales + tile * TILE
    cdef const double* ahead = values + n * TILE if tile + 1 < people.n_tiles else values
    cdef Py_ssize_t n_lines = n * STRIP * LANES // PER_LINE
    cdef const vec* sums = trios.sums
    cdef const int* chosen = trios.chosen
    cdef const vec* row
    cdef vec[STRIP] totals
    for point from 0 <= point < TILE by STRIP * LANES:
        table_sums(values + point, n, trios.sums)
        for a in range(n_arrangements):
            for line from a <= line < n_lines by n_arrangements:
                prefetch(ahead + point * n + line * PER_LINE)
            for v in range(STRIP):
                totals[v] = vset(0)
            for trio in range(n_trios):
                row = sums + chosen[a * n_trios + trio]
                for v in range(STRIP):
                    totals[v] = vadd(totals[v], row[v])
            for v in range(STRIP):
                totals[v] = vmul(totals[v], vload(scales + point + v * LANES))
                vstore(out + a * TILE + point + v * LANES, totals[v])


cdef inline double t_from_data(
    const People* people, const uint8_t* arrangement, Py_ssize_t point
) noexcept nogil:
    """Sums run from one of the group's own values, so equal values have no spread at all."""
    cdef Py_ssize_t n = people.n_people, person, group
    cdef const double* values = people.tiles + point // TILE * n * TILE + point % TILE
    cdef double[2] origins = [0, 0], sums = [0, 0]
    cdef bint[2] seen = [False, False]
    cdef double value, squares = 0, effect = 0, error = 0
    for person in range(n):
        value, group = values[person * TILE], 1 - arrangement[person]
        if group == people.n_groups:
            value, group = -value, 0
        if not seen[group]:
            origins[group], seen[group] = value, True
        sums[group] += value - origins[group]
        squares += (value - origins[group]) * (value - origins[group])
    for group in range(people.n_groups):
        effect += (1 - 2 * group) * (origins[group] + sums[group] / people.sizes[group])
        squares -= sums[group] * sums[group] / people.sizes[group]
        error += 1.0 / people.sizes[group]
    return effect / sqrt(squares * error / (n - people.n_groups)) if squares > 0 else 0


cdef inline double t_from_correlation(const People* people, double r) noexcept nogil:
    return r * sqrt((people.n_people - people.n_groups) / (1 - r * r))


cdef inline double t_at(
    const People* people, const uint8_t* arrangement, Py_ssize_t point, double r
) noexcept nogil:
    if r * r > MAX_SQUARED_CORRELATION:
        return t_from_data(people, arrangement, point)
    return t_from_correlation(people, r)


cdef inline void t_of_tile(
    const People* people, const uint8_t* arrangement, Py_ssize_t tile, const double* correlations,
    double* out,
) noexcept nogil:
    """The same bits as t_at, a vector at a time."""
    cdef vec df = vset(people.n_people - people.n_groups), r, squared
    cdef Py_ssize_t point, lane
    for point from 0 <= point < TILE by LANES:
        r = vload(correlations + point)
        squared = vmul(r, r)
        if lanes_above(squared, vset(MAX_SQUARED_CORRELATION)):
            for lane in range(point, point + LANES):
                out[lane] = t_at(people, arrangement, tile * TILE + lane, correlations[lane])
        else:
            vstore(out + point, vmul(r, square_roots(vdiv(df, vsub(vset(1), squared)))))


cdef inline double correlation_below(const People* people, double t) noexcept nogil:
    """An r under which no point reaches t, whatever the rounding."""
    cdef double squared = 1 / (1 + (people.n_people - people.n_groups) / (t * t))
    return sqrt(min(squared, MAX_SQUARED_CORRELATION)) * (1 - 1e-12)
