"""Weights for a chunk of one channel's sweeps, from these and a few numbers about earlier ones.

Sweeps are sorted by size into a few groups, each with its own sums. Whether the first sweeps were
flat, or the later ones are artifacts, shows only in hindsight: the reader takes the group that
has the most sweeps.
"""

from libc.math cimport INFINITY, sqrt
from libc.string cimport memcpy, memset

from .rows cimport add_scaled, centre, dot, fill, padded
from .simd cimport LANES, vadd, vand, vec, vfma, vless, vload, vmul, vset, vstore, vsub, vsum


cdef enum:
    CHUNK = 32  # the most sweeps in a chunk
    GROUPS = 4
    NO_GROUP = -1
    KNOTS = 8  # places in a sweep at which its noise is judged
    GROUP_RANGE = 25  # in power: a group takes a fifth to five times its typical amplitude
    MEMORY = 32  # for the typical noise, all earlier chunks count as this many sweeps at most
    TRUST = 2  # a sweep's power is uncertain, so the typical one counts this many times as much
    GATE = 12  # a sweep with this many times the lower quartile's power loses half its weight
    LOCAL_GATE = 5  # as does a stretch of it with this many times the median power
    OFFSET_LIMIT = 10  # offsets are scaled down until the typical one has a tenth of the power


cdef struct Group:
    double n_sweeps
    double size  # the typical power of the sweeps themselves
    # Of the residuals: the median and lower quartile of their power about their own means, the
    # median power of their steps from sample to sample, and the median of their squared means.
    double power, quiet, step, offset


cdef struct Chunk:
    const double* sweeps  # (n_sweeps, n_times)
    Py_ssize_t n_sweeps, n_times
    double* row  # scratch for one residual, of length row_room(n_times)
    int group[CHUNK]
    double size[CHUNK]
    double power[CHUNK]
    double step[CHUNK]
    double offset[CHUNK]


cdef inline Py_ssize_t row_room(Py_ssize_t n_times) noexcept nogil:
    """A padded row, and room to read one sample beyond it."""
    return padded(n_times + 1) + 1


cdef inline double measure(Chunk* chunk, Py_ssize_t sweep, const double* wave) noexcept nogil:
    """Describe a sweep less a wave, if any. Leave it centred in the row, and return its mean."""
    cdef Py_ssize_t t, n = chunk.n_times
    cdef double* row = chunk.row
    cdef vec step, total = vset(0)
    memcpy(row, chunk.sweeps + sweep * n, n * sizeof(double))
    if wave:
        add_scaled(row, wave, -1, n)
    cdef double mean = centre(row, n)
    chunk.offset[sweep] = mean * mean
    chunk.power[sweep] = dot(row, row, padded(n)) / n
    fill(row, n, row_room(n), row[n - 1])
    for t from 0 <= t < n by LANES:
        step = vsub(vload(row + t + 1), vload(row + t))
        total = vfma(step, step, total)
    chunk.step[sweep] = vsum(total) / n
    return mean


cdef inline double quantile(
    const Chunk* chunk, int group, const double* values, double share
) noexcept nogil:
    """Over one group's sweeps. Counting ranks has no branches to mispredict, as sorting has."""
    cdef double[CHUNK] members
    cdef Py_ssize_t i, j, n = 0
    cdef double found = 0
    cdef vec n_below
    fill(members, 0, CHUNK, INFINITY)
    for i in range(chunk.n_sweeps):
        if chunk.group[i] == group:
            members[n] = values[i]
            n += 1
    for i in range(n):
        n_below = vset(0)
        for j from 0 <= j < CHUNK by LANES:
            n_below = vadd(n_below, vand(vless(vload(&members[j]), vset(members[i])), vset(1)))
        found = max(found, members[i] * (vsum(n_below) <= share * n))
    return found


cdef inline double blend(double old, double new, double share_of_new) noexcept nogil:
    """A harmonic mean, which follows the quiet sweeps as the weights do."""
    return new if share_of_new == 1 else 1 / (share_of_new / new + (1 - share_of_new) / old)


cdef inline Py_ssize_t claim(Chunk* chunk, int index, Group* group) noexcept nogil:
    """Give a group the sweeps of its size that have no group yet, and return how many."""
    cdef Py_ssize_t i, n = 0
    for i in range(chunk.n_sweeps):
        if chunk.group[i] == GROUPS and (
            group.size / GROUP_RANGE < chunk.size[i] < group.size * GROUP_RANGE
        ):
            chunk.group[i] = index
            n += 1
    if n:
        group.n_sweeps += n
        group.size = blend(group.size, quantile(chunk, index, chunk.size, 0.5), n / group.n_sweeps)
    return n


cdef inline int sort_by_size(Chunk* chunk, Group* groups, Py_ssize_t* n_joined) noexcept nogil:
    """Measure the sweeps, and set the group of each and how many joined each group.

    The largest group chooses first, and constant sweeps join none. Sweeps that fit no group fill
    the empty ones, or else replace the smallest. That one is returned, for its sums to be cleared.
    """
    cdef int[GROUPS] by_count
    cdef Py_ssize_t i, n_waiting = 0
    cdef int index, place, replaced = NO_GROUP
    for i in range(chunk.n_sweeps):
        measure(chunk, i, NULL)
        chunk.size[i] = chunk.power[i]
        chunk.group[i] = GROUPS if 0 < chunk.size[i] < INFINITY else NO_GROUP  # GROUPS: waiting
        n_waiting += chunk.group[i] == GROUPS
    for index in range(GROUPS):
        place = index
        while place and groups[by_count[place - 1]].n_sweeps < groups[index].n_sweeps:
            by_count[place] = by_count[place - 1]
            place -= 1
        by_count[place] = index
    for index in by_count:
        n_joined[index] = claim(chunk, index, &groups[index])
        n_waiting -= n_joined[index]
    for place in range(GROUPS):
        index = by_count[place]
        if n_waiting and not n_joined[index] and (place == GROUPS - 1 or not groups[index].size):
            if groups[index].size:
                replaced = index
            memset(&groups[index], 0, sizeof(Group))
            groups[index].size = quantile(chunk, GROUPS, chunk.size, 0.5)
            n_joined[index] = claim(chunk, index, &groups[index])
            n_waiting -= n_joined[index]
    return replaced


cdef inline void update_noise(
    const Chunk* chunk, int index, Group* group, Py_ssize_t n_joined
) noexcept nogil:
    """Blend what was measured of a group's new sweeps into its typical noise."""
    cdef double share = n_joined / (n_joined + min(group.n_sweeps - n_joined, <double>MEMORY))
    cdef double least = 1e-24 * group.size  # smaller residuals are rounding errors
    group.power = blend(group.power, max(quantile(chunk, index, chunk.power, 0.5), least), share)
    group.quiet = blend(group.quiet, max(quantile(chunk, index, chunk.power, 0.25), least), share)
    group.step = blend(group.step, max(quantile(chunk, index, chunk.step, 0.5), least), share)
    group.offset += share * (max(quantile(chunk, index, chunk.offset, 0.5), least) - group.offset)


cdef inline double sweep_weight(const Group* group, double power, double step) noexcept nogil:
    """About one over a sweep's variance, and far less for an artifact. Steps show muscle."""
    cdef double excess = power / (GATE * group.quiet)
    cdef double variance = group.power * (TRUST + step / group.step / 2) + power / 2
    return 1 / (variance * (1 + excess * excess * excess))


cdef inline void sample_weights(
    Chunk* chunk, Py_ssize_t sweep, const double* wave, const Group* group,
    const double* pooling, const double* spreading, double* out,
) noexcept nogil:
    """Weigh each sample of a sweep by its noise about a wave, so brief artifacts cost little.

    `pooling` takes the samples' noise to the knots, and `spreading` the knots' weights back. Both
    are (KNOTS, padded samples), and `out` is padded too.
    """
    cdef Py_ssize_t t, knot, n = chunk.n_times, stride = padded(n)
    cdef double offset = measure(chunk, sweep, wave)
    offset *= sqrt(min(1.0, group.power / (OFFSET_LIMIT * group.offset)))
    cdef double weight = sweep_weight(group, chunk.power[sweep] + offset**2, chunk.step[sweep])
    cdef vec of_power = vset(0.5 / group.power), of_step = vset(0.5 / group.step)
    cdef vec value, step, total
    cdef vec[KNOTS] at_knots
    cdef double excess
    for knot in range(KNOTS):
        at_knots[knot] = vset(0)
    for t from 0 <= t < n by LANES:
        value = vload(chunk.row + t)
        step = vsub(vload(chunk.row + t + 1), value)
        value = vadd(value, vset(offset))
        total = vfma(vmul(value, value), of_power, vmul(vmul(step, step), of_step))
        for knot in range(KNOTS):
            at_knots[knot] = vfma(total, vload(pooling + knot * stride + t), at_knots[knot])
    for knot in range(KNOTS):
        excess = vsum(at_knots[knot]) / LOCAL_GATE
        at_knots[knot] = vset(weight / (1 + excess * excess))
    for t from 0 <= t < n by LANES:
        total = vset(0)
        for knot in range(KNOTS):
            total = vfma(at_knots[knot], vload(spreading + knot * stride + t), total)
        vstore(out + t, total)
