"""Products of small matrices, tiled over registers. At these sizes BLAS spends its time packing."""

from .simd cimport LANES, vec, vfma, vload, vset, vsum


cdef inline void add_gram(
    const double* rows, Py_ssize_t n_rows, Py_ssize_t length, Py_ssize_t stride,
    double* out, Py_ssize_t out_stride,
) noexcept nogil:
    """Add rows @ rows.T to the lower triangle of out. `length` is whole vectors."""
    cdef const double* left[3]
    cdef const double* right[4]
    cdef vec[3][4] sums
    cdef vec[3] x
    cdef vec y
    cdef Py_ssize_t i, j, a, b, t
    for i in range(0, n_rows, 3):
        for a in range(3):
            left[a] = rows + min(i + a, n_rows - 1) * stride
        for j in range(0, min(i + 3, n_rows), 4):
            for b in range(4):
                right[b] = rows + min(j + b, n_rows - 1) * stride
                for a in range(3):
                    sums[a][b] = vset(0)
            for t from 0 <= t < length by LANES:
                for a in range(3):
                    x[a] = vload(left[a] + t)
                for b in range(4):
                    y = vload(right[b] + t)
                    for a in range(3):
                        sums[a][b] = vfma(x[a], y, sums[a][b])
            for a in range(3):
                for b in range(4):
                    if j + b <= i + a < n_rows:
                        out[(i + a) * out_stride + j + b] += vsum(sums[a][b])
