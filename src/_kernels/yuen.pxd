"""The trimmed mean over its Winsorized standard error, and Yuen's t for two groups.

Nothing is sorted here. An arrangement only chooses which rows of a tile belong to a group,
and the rows' order at each point is known beforehand. Where signs are flipped, the rows are the
people and then their negatives, an arrangement chooses one of each pair, and each group has an
order of its own. Counting a group's members along the order finds the two values that cut it.
"""

from libc.stdint cimport int16_t, uint8_t, uint16_t

from .lanes cimport (
    COUNTS, all_negative, square_roots, tally, tally_load, tally_set, tally_signs, tally_store,
    tally_sub,
)
from .runtime cimport carve
from .simd cimport (
    LANES, vadd, vdiv, vec, vif_nan, vload, vmax, vmin, vmul, vset, vstore, vsub,
)
from .student cimport TILE, People


cdef enum:
    COUNTED = 32  # arrangements side by side, and so the most in a block
    ROW = TILE + 8  # at a stride of TILE, a column would fall into a few sets of the cache
    STEPS = 8  # rows counted between two looks at whether every arrangement has its cut
    SIDE_BY_SIDE = 2  # vectors, whose sums do not wait for each other


cdef struct Trimming:
    Py_ssize_t n_rows
    int16_t* belongs  # (2 × people, COUNTED): the arrangements, and then their opposites
    int* members  # (COUNTED, people): where each group's rows start in `rows`
    double* rows  # (rows, ROW)
    double* bounds  # (groups, 2, COUNTED, ROW): the lowest and the highest value that is kept


cdef inline size_t trimming_bytes(const People* people) noexcept nogil:
    cdef size_t per_person = COUNTED * (2 * sizeof(int16_t) + sizeof(int))
    cdef size_t n_rows = 2 * people.n_people + 4 * COUNTED
    return people.n_people * per_person + n_rows * ROW * sizeof(double) + 4 * 64


cdef inline Trimming start_trimming(
    const People* people, const uint8_t* arrangements, Py_ssize_t n_arrangements, void** scratch
) noexcept nogil:
    cdef Py_ssize_t n = people.n_people, a, person, kept
    cdef Py_ssize_t[2] filled
    cdef Trimming trimming
    trimming.n_rows = 2 * n if people.flipped else n
    trimming.belongs = <int16_t*>carve(scratch, 2 * n * COUNTED * sizeof(int16_t))
    trimming.members = <int*>carve(scratch, COUNTED * n * sizeof(int))
    trimming.rows = <double*>carve(scratch, 2 * n * ROW * sizeof(double))
    trimming.bounds = <double*>carve(scratch, 4 * COUNTED * ROW * sizeof(double))
    for a in range(COUNTED):  # a short block repeats its last arrangement
        filled[0], filled[1] = 0, people.sizes[0]
        for person in range(n):
            kept = arrangements[min(a, n_arrangements - 1) * n + person]
            trimming.belongs[person * COUNTED + a] = kept
            trimming.belongs[(n + person) * COUNTED + a] = 1 - kept
            if people.flipped:
                trimming.members[a * n + person] = (person if kept else n + person) * ROW
            else:
                trimming.members[a * n + filled[1 - kept]] = person * ROW
                filled[1 - kept] += 1
    return trimming


cdef inline Py_ssize_t count_past_cut(
    const int16_t* belongs, const uint16_t* order, Py_ssize_t direction, Py_ssize_t n_rows,
    int16_t cut, int16_t* out,
) noexcept nogil:
    """Go along the order until every arrangement has met a member that it keeps.

    Return how many rows that took. `out` gets how many of them came from that member on.
    """
    cdef tally[COUNTED] to_cut, past  # only the first COUNTED // COUNTS are used
    cdef const int16_t* row
    cdef Py_ssize_t n_seen = 0, step, v
    cdef bint done = False
    for v in range(COUNTED // COUNTS):
        to_cut[v], past[v] = tally_set(cut), tally_set(0)
    while not done:
        for step in range(n_seen, min(n_seen + STEPS, n_rows)):
            row = belongs + order[step * direction] * COUNTED
            for v in range(COUNTED // COUNTS):
                to_cut[v] = tally_sub(to_cut[v], tally_load(row + v * COUNTS))
                past[v] = tally_sub(past[v], tally_signs(to_cut[v]))
        n_seen = min(n_seen + STEPS, n_rows)
        done = True
        for v in range(COUNTED // COUNTS):
            done &= all_negative(to_cut[v])
        done |= n_seen == n_rows
    for v in range(COUNTED // COUNTS):
        tally_store(out + v * COUNTS, past[v])
    return n_seen


cdef inline void find_bounds(
    const People* people, const Trimming* trimming, Py_ssize_t tile, Py_ssize_t n_arrangements
) noexcept nogil:
    cdef Py_ssize_t n_rows = trimming.n_rows, point, group, end, direction, n_seen, a
    cdef Py_ssize_t first, length
    cdef const int16_t* belongs
    cdef const uint16_t* order
    cdef const double* column
    cdef double* bounds
    cdef int16_t[COUNTED] past
    for point in range(TILE):
        column = trimming.rows + point
        for group in range(people.n_groups):
            if people.flipped:
                first, length = 2 * group * people.sizes[0], 2 * people.sizes[group]
                belongs = trimming.belongs
            else:
                first, length = 0, n_rows
                belongs = trimming.belongs + group * n_rows * COUNTED
            for end in range(2):
                order = people.order + (tile * TILE + point) * n_rows + first + end * (length - 1)
                direction = 1 - 2 * end
                n_seen = count_past_cut(belongs, order, direction, length, people.cuts[group], past)
                bounds = trimming.bounds + (2 * group + end) * COUNTED * ROW + point
                for a in range(n_arrangements):
                    bounds[a * ROW] = column[order[(n_seen - past[a]) * direction] * ROW]


cdef inline void add_group(
    const double* rows, const int* members, Py_ssize_t size, Py_ssize_t cut, const double* bounds,
    double sign, vec* effects, vec* variances,
) noexcept nogil:
    """Add the group's trimmed mean to effects, and its squared standard error to variances.

    Sums run from the lower bound, so that equal values have no spread at all.
    """
    cdef vec[SIDE_BY_SIDE] low, high, sums, squares
    cdef vec value, trimmed, spread
    cdef double n_kept = size - 2 * cut
    cdef Py_ssize_t member, v
    for v in range(SIDE_BY_SIDE):
        low[v] = vload(bounds + v * LANES)
        high[v] = vload(bounds + COUNTED * ROW + v * LANES)
        sums[v] = squares[v] = vset(0)
    for member in range(size):
        for v in range(SIDE_BY_SIDE):
            value = vmax(low[v], vload(rows + members[member] + v * LANES))
            value = vsub(vmin(value, high[v]), low[v])
            sums[v] = vadd(sums[v], value)
            squares[v] = vadd(squares[v], vmul(value, value))
    for v in range(SIDE_BY_SIDE):
        trimmed = vsub(sums[v], vmul(vset(cut), vsub(high[v], low[v])))
        trimmed = vadd(low[v], vmul(trimmed, vset(1 / n_kept)))
        effects[v] = vadd(effects[v], vmul(vset(sign), trimmed))
        spread = vsub(squares[v], vmul(vmul(sums[v], sums[v]), vset(1.0 / size)))
        variances[v] = vadd(variances[v], vmul(spread, vset(1 / (n_kept * (n_kept - 1)))))


cdef inline void trimmed_of_tile(
    const People* people, const Trimming* trimming, Py_ssize_t tile, Py_ssize_t n_arrangements,
    double* out,
) noexcept nogil:
    """Fill out (arrangements, TILE). A point with no spread gets 0."""
    cdef Py_ssize_t n = people.n_people, person, a, point, group, v
    cdef const double* values = people.tiles + tile * n * TILE
    cdef vec[SIDE_BY_SIDE] effects, variances
    cdef vec value, t
    for person in range(n):
        for point from 0 <= point < TILE by LANES:
            value = vload(values + person * TILE + point)
            vstore(trimming.rows + person * ROW + point, value)
            if people.flipped:
                vstore(trimming.rows + (n + person) * ROW + point, vsub(vset(0), value))
    find_bounds(people, trimming, tile, n_arrangements)
    for point from 0 <= point < TILE by SIDE_BY_SIDE * LANES:
        for a in range(n_arrangements):
            for v in range(SIDE_BY_SIDE):
                effects[v] = variances[v] = vset(0)
            for group in range(people.n_groups):
                add_group(
                    trimming.rows + point, trimming.members + a * n + group * people.sizes[0],
                    people.sizes[group], people.cuts[group],
                    trimming.bounds + (2 * group * COUNTED + a) * ROW + point,
                    1 - 2 * group, effects, variances,
                )
            for v in range(SIDE_BY_SIDE):
                t = vdiv(effects[v], square_roots(variances[v]))
                vstore(out + a * TILE + point + v * LANES, vif_nan(vsub(t, t), vset(0), t))
