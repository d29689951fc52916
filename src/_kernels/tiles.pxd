"""Look over one arrangement's scores on a tile of points."""

from libc.stdint cimport uint64_t

from .lanes cimport lanes_above
from .simd cimport LANES, vec, vload, vmax, vmin, vstore
from .student cimport TILE


cdef inline (double, double) extremes(const double* values) noexcept nogil:
    """The lowest and the highest of a tile."""
    cdef vec low = vload(values), high = low
    cdef double[TILE] lows, highs
    cdef Py_ssize_t i
    for i from LANES <= i < TILE by LANES:
        low, high = vmin(low, vload(values + i)), vmax(high, vload(values + i))
    vstore(lows, low)
    vstore(highs, high)
    for i in range(1, LANES):
        lows[0], highs[0] = min(lows[0], lows[i]), max(highs[0], highs[i])
    return lows[0], highs[0]


cdef inline (uint64_t, uint64_t) points_beyond(
    const double* values, vec lower, vec upper
) noexcept nogil:
    """A bit for each point above the upper bound, and one for each below the lower."""
    cdef uint64_t above = 0, below = 0
    cdef Py_ssize_t i
    for i from 0 <= i < TILE by LANES:
        above |= lanes_above(vload(values + i), upper) << i
        below |= lanes_above(lower, vload(values + i)) << i
    return above, below
