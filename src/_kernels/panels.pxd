"""Copy neighbouring columns of trials into tiles: one column in each lane, one trial in each row.

A few tiles are copied at a time, as a panel, so that every cache line read is used whole.
"""

from libc.math cimport isnan

from .simd cimport LANES, real, vadd, vec, vgather, vload, vset, vsum


cdef struct Columns:
    # An (outer, trials, inner) array. Column number outer * n_inner + inner runs down the trials.
    const char* data
    Py_ssize_t count, n_inner, outer_stride, inner_stride


cdef inline const char* column_start(const Columns* columns, Py_ssize_t column) noexcept nogil:
    cdef Py_ssize_t outer = column // columns.n_inner, inner = column % columns.n_inner
    return columns.data + outer * columns.outer_stride + inner * columns.inner_stride


cdef inline Py_ssize_t tile_rows(Py_ssize_t n) noexcept nogil:
    """Room for an even number of rows, and one more so that tiles do not evict each other."""
    return n + n % 2 + 1


cdef inline bint copy_tiles(
    vec* panel, const char* start, const Py_ssize_t* offsets, Py_ssize_t n, Py_ssize_t n_tiles
) noexcept nogil:
    """Vector min and max can lose a NaN, so look for one now, in the sum of all values."""
    cdef const real* row
    cdef vec value, row_sum, total = vset(0)
    cdef Py_ssize_t i, tile
    for i in range(n):
        row = <const real*>(start + offsets[i])
        panel[i] = row_sum = vload(row)
        for tile in range(1, n_tiles):
            panel[tile * tile_rows(n) + i] = value = vload(row + tile * LANES)
            row_sum = vadd(row_sum, value)
        total = vadd(total, row_sum)
    return isnan(vsum(total))


cdef inline bint load_panel(
    vec* panel, const Columns* columns, const Py_ssize_t* offsets, Py_ssize_t n,
    Py_ssize_t column, Py_ssize_t n_tiles,
) noexcept nogil:
    """Copy the n trials at `offsets` bytes, from `column` on. Say whether they may hold a NaN."""
    cdef Py_ssize_t inner = column % columns.n_inner, i, tile
    cdef const char* start = column_start(columns, column)
    if columns.inner_stride == sizeof(real) and inner + n_tiles * LANES <= columns.n_inner:
        # With the usual counts as constants, the compiler unrolls the loop over tiles.
        if n_tiles == 4:
            return copy_tiles(panel, start, offsets, n, 4)
        if n_tiles == 8:
            return copy_tiles(panel, start, offsets, n, 8)
        return copy_tiles(panel, start, offsets, n, n_tiles)

    cdef const char* starts[LANES]
    cdef vec value, total = vset(0)
    for tile in range(n_tiles):
        for i in range(LANES):  # lanes past the end repeat the last column
            starts[i] = start
            if column + 1 < columns.count:
                column += 1
                inner += 1
                start += columns.inner_stride
                if inner == columns.n_inner:
                    inner = 0
                    start += columns.outer_stride - columns.n_inner * columns.inner_stride
        for i in range(n):
            panel[tile * tile_rows(n) + i] = value = vgather(starts, offsets[i])
            total = vadd(total, value)
    return isnan(vsum(total))
