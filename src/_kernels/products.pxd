"""Products of small matrices, tiled over registers. At these sizes BLAS spends its time packing."""

from .rows cimport Trials, row_start
from .simd cimport LANES, REGISTERS, prefetch, vec, vfma, vload, vset, vsum


cdef enum:
    TALL = 3 * REGISTERS // 16
    WIDE = 4


cdef inline void add_gram(
    const double* rows, Py_ssize_t length, Py_ssize_t stride, double* out,
    const Trials* trials, Py_ssize_t next_trial,
) noexcept nogil:
    """Add rows @ rows.T to the lower triangle of out, and meanwhile fetch the next trial.

    There is a row for each channel, and `length` is whole vectors.
    """
    cdef const double* left[TALL]
    cdef const double* right[WIDE]
    cdef vec[TALL][WIDE] sums
    cdef vec[TALL] x
    cdef vec y
    cdef Py_ssize_t n = trials.n_channels, i, j, a, b, t, tile = 0
    cdef const char* ahead
    for i from 0 <= i < n by TALL:
        for a in range(TALL):
            left[a] = rows + min(i + a, n - 1) * stride
        for j from 0 <= j < min(i + TALL, n) by WIDE:
            ahead = row_start(trials, next_trial, min(tile, n - 1))
            tile += 1
            for b in range(WIDE):
                right[b] = rows + min(j + b, n - 1) * stride
                for a in range(TALL):
                    sums[a][b] = vset(0)
            for t from 0 <= t < length by LANES:
                prefetch(ahead + t * trials.time_stride)
                for a in range(TALL):
                    x[a] = vload(left[a] + t)
                for b in range(WIDE):
                    y = vload(right[b] + t)
                    for a in range(TALL):
                        sums[a][b] = vfma(x[a], y, sums[a][b])
            for a in range(TALL):
                for b in range(WIDE):
                    if j + b <= i + a < n:
                        out[(i + a) * n + j + b] += vsum(sums[a][b])
