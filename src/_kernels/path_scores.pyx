"""The lengths of all the paths that sign_flips keeps. It is built in float32 only, as paths are
merely ranked."""

cimport cython
from libc.math cimport INFINITY, sqrt, sqrtf

from .runtime cimport Job, carve
from .simd cimport LANES, real, vadd, vec, vfma, vload, vmax, vmul, vset, vstore, vsub, vsum


cdef enum:
    FEATURES = 32  # as in sign_flips
    RUN = 16  # as in sign_flips: whole vectors on any instruction set
    TILE = 8  # vectors that are summed at once, in registers


@cython.final
cdef class _ScorePaths(Job):
    cdef const double[:, :, ::1] groups
    cdef const double[:, :, :, ::1] bins, scatter
    cdef const Py_ssize_t[::1] sizes
    cdef double ridge
    cdef real[:, ::1] scores
    cdef double[:, :, ::1] lengths

    cdef void work(self, Py_ssize_t channel, void* scratch) noexcept nogil:
        cdef Py_ssize_t k, p, size, n_paths = self.scores.shape[1], stride = self.bins.shape[3]
        cdef Py_ssize_t n_sizes = self.sizes.shape[0], n_features = self.sizes[n_sizes - 1]
        cdef real* sums = <real*>carve(&scratch, FEATURES * stride * sizeof(real))
        cdef real* lengths = <real*>scratch
        cdef real* scores = &self.scores[channel, 0]
        cdef double[FEATURES * FEATURES] factor
        cdef const double* bins
        cdef double scale
        cdef int index, largest = 0
        for index in range(self.groups.shape[1]):
            if self.groups[channel, index, 0] > self.groups[channel, largest, 0]:
                largest = index
        cdef double loading = 1 + self.ridge / max(1.0, self.groups[channel, largest, 0])
        cholesky(&self.scatter[channel, largest, 0, 0], n_features, loading, factor)
        for k in range(n_features):
            # Scaled before they are rounded, the sums are in range whatever the data's unit.
            bins, scale = &self.bins[channel, largest, k, 0], factor[k * FEATURES + k]
            for p in range(n_paths):
                sums[k * stride + p] = <real>(scale * bins[p])
            transform(sums + k * stride, n_paths)
        for p from 0 <= p < n_paths by TILE * LANES:
            whiten(sums + p, stride, factor, &self.sizes[0], n_sizes, lengths + p)
        for p in range(n_paths):
            scores[p] = -INFINITY
        for size in range(n_sizes):
            raise_to_z(scores, lengths + size * stride, n_paths, &self.lengths[channel, size, 0])


cdef void raise_to_z(real* scores, const real* lengths, Py_ssize_t n, double* out) noexcept nogil:
    """Also set `out` to the first length, and to the mean and SD of all."""
    cdef Py_ssize_t p
    cdef vec deviation, total = vset(0), squares = vset(0)
    for p from 0 <= p < n by LANES:
        total = vadd(total, vload(lengths + p))
    cdef real mean = vsum(total) / n
    for p from 0 <= p < n by LANES:
        deviation = vsub(vload(lengths + p), vset(mean))
        squares = vfma(deviation, deviation, squares)
    cdef real spread = sqrtf(vsum(squares) / n)
    out[0], out[1], out[2] = lengths[0], mean, spread
    if spread > 0:
        for p from 0 <= p < n by LANES:
            deviation = vmul(vsub(vload(lengths + p), vset(mean)), vset(1 / spread))
            vstore(scores + p, vmax(vload(scores + p), deviation))


cdef void cholesky(
    const double* scatter, Py_ssize_t n, double loading, double* factor
) noexcept nogil:
    """The lower factor, with the inverse of its diagonal. A feature that is always 0 stays 0."""
    cdef Py_ssize_t i, j, k
    cdef double rest
    for i in range(n):
        for j in range(i + 1):
            rest = scatter[i * FEATURES + j] * (loading if j == i else 1)
            for k in range(j):
                rest -= factor[i * FEATURES + k] * factor[j * FEATURES + k]
            if j < i:
                factor[i * FEATURES + j] = rest * factor[j * FEATURES + j]
            else:
                factor[i * FEATURES + i] = 1 / sqrt(rest) if rest > 0 else 0


cdef void transform(real* row, Py_ssize_t n_paths) noexcept nogil:
    """The Walsh-Hadamard transform in place, from the stage that joins two runs."""
    cdef Py_ssize_t start, p, gap = RUN
    cdef vec a, b, c, d
    while 4 * gap <= n_paths:
        for start from 0 <= start < n_paths by 4 * gap:
            for p from start <= p < start + gap by LANES:
                a = vadd(vload(row + p), vload(row + p + gap))
                b = vsub(vload(row + p), vload(row + p + gap))
                c = vadd(vload(row + p + 2 * gap), vload(row + p + 3 * gap))
                d = vsub(vload(row + p + 2 * gap), vload(row + p + 3 * gap))
                vstore(row + p, vadd(a, c))
                vstore(row + p + gap, vadd(b, d))
                vstore(row + p + 2 * gap, vsub(a, c))
                vstore(row + p + 3 * gap, vsub(b, d))
        gap *= 4
    if gap < n_paths:
        for p from 0 <= p < gap by LANES:
            a, b = vload(row + p), vload(row + p + gap)
            vstore(row + p, vadd(a, b))
            vstore(row + p + gap, vsub(a, b))


cdef void whiten(
    real* sums, Py_ssize_t stride, const double* factor, const Py_ssize_t* sizes,
    Py_ssize_t n_sizes, real* lengths,
) noexcept nogil:
    """Forward substitution on a tile of scaled sums, with a row of lengths for each size."""
    cdef Py_ssize_t k, j, v, p, size = 0
    cdef vec[TILE] white
    cdef real[TILE * LANES] squares
    cdef vec scale
    for p in range(TILE * LANES):
        squares[p] = 0
    for k in range(sizes[n_sizes - 1]):
        for v in range(TILE):
            white[v] = vload(sums + k * stride + v * LANES)
        for j in range(k):
            scale = vset(<real>(-factor[k * FEATURES + j] * factor[k * FEATURES + k]))
            for v in range(TILE):
                white[v] = vfma(scale, vload(sums + j * stride + v * LANES), white[v])
        for v in range(TILE):
            vstore(sums + k * stride + v * LANES, white[v])
            vstore(&squares[v * LANES], vfma(white[v], white[v], vload(&squares[v * LANES])))
        if k + 1 == sizes[size]:
            for p in range(TILE * LANES):
                lengths[size * stride + p] = sqrtf(squares[p])
            size += 1


def score_paths(groups, bins, scatter, sizes, double ridge, scores, lengths):
    """Score the paths of each channel's largest group by the length of their whitened sums.

    A length is taken over the first features, for each of the rising `sizes`. The scatter's
    diagonal is raised by `ridge` over the number of sweeps. `scores` is float32 (channels, paths):
    the largest of a path's lengths, as a z score among the paths, or -inf if they do not vary.
    `lengths` is (channels, sizes, 3): that of path 0, and the mean and SD of all. The number of
    paths is a power of two, 128 at least.
    """
    cdef _ScorePaths job = _ScorePaths()
    job.groups, job.bins, job.scatter, job.sizes = groups, bins, scatter, sizes
    job.ridge, job.scores, job.lengths = ridge, scores, lengths
    cdef Py_ssize_t stride = job.bins.shape[3]
    cdef size_t scratch_bytes = (FEATURES + job.sizes.shape[0]) * stride * sizeof(real) + 64
    job.run(job.scores.shape[0], 25.0 * stride, scratch_bytes)
