"""The sums of one step of FastICA, in a single pass over the samples. Built for float32 only."""

import numpy as np

cimport cython

from .runtime cimport Job
from .simd cimport LANES, real, vadd, vdiv, vec, vfma, vload, vmax, vmin, vmul, vset, vstore, vsum


cdef enum:
    ROWS = 4  # of a tile of sums, which stays in the registers
    COLUMNS = 2
    CHUNK = 512  # samples in one task


cdef inline vec vtanh(vec y) noexcept nogil:
    """Lambert's continued fraction. It is within 1e-4, and reaches 1 at the limit."""
    y = vmin(vmax(y, vset(-4.97)), vset(4.97))
    cdef vec s = vmul(y, y)
    cdef vec above = vfma(vfma(vadd(s, vset(378)), s, vset(17325)), s, vset(135135))
    cdef vec below = vfma(vfma(vfma(s, vset(28), vset(3150)), s, vset(62370)), s, vset(135135))
    return vdiv(vmul(y, above), below)


@cython.final
cdef class _Step(Job):
    cdef const float[:, :, ::1] chunks
    cdef const float[:, ::1] rotation
    cdef float[:, :, ::1] sums

    cdef void work(self, Py_ssize_t task, void* scratch) noexcept nogil:
        cdef Py_ssize_t n = self.rotation.shape[1], first, row, t, i, j
        cdef const real* x = <const real*>&self.chunks[task, 0, 0]
        cdef const real* weights
        cdef real* bent = <real*>scratch
        cdef vec[ROWS * COLUMNS] tile
        cdef vec[ROWS] squares
        cdef vec value
        for first from 0 <= first < self.rotation.shape[0] by ROWS:
            weights = <const real*>&self.rotation[first, 0]
            for i in range(ROWS):
                squares[i] = vset(0)
            for t from 0 <= t < CHUNK by COLUMNS * LANES:
                for i in range(ROWS * COLUMNS):
                    tile[i] = vset(0)
                for row in range(n):
                    for j in range(COLUMNS):
                        value = vload(x + row * CHUNK + t + j * LANES)
                        for i in range(ROWS):
                            tile[j * ROWS + i] = vfma(
                                vset(weights[i * n + row]), value, tile[j * ROWS + i]
                            )
                for j in range(COLUMNS):
                    for i in range(ROWS):
                        value = vtanh(tile[j * ROWS + i])
                        squares[i] = vfma(value, value, squares[i])
                        vstore(bent + i * CHUNK + t + j * LANES, value)
            for i in range(ROWS):
                self.sums[task, first + i, n] = vsum(squares[i])

            for row from 0 <= row < n by COLUMNS:
                for i in range(ROWS * COLUMNS):
                    tile[i] = vset(0)
                for t from 0 <= t < CHUNK by LANES:
                    for j in range(COLUMNS):
                        value = vload(x + (row + j) * CHUNK + t)
                        for i in range(ROWS):
                            tile[j * ROWS + i] = vfma(
                                vload(bent + i * CHUNK + t), value, tile[j * ROWS + i]
                            )
                for j in range(COLUMNS):
                    for i in range(ROWS):
                        self.sums[task, first + i, row + j] = vsum(tile[j * ROWS + i])


def in_chunks(white):
    """Lay (components, samples) out for `step_sums`. Zeros pad it, and add nothing to a sum."""
    n_rows, n_samples = np.mod(np.negative(white.shape), [ROWS, CHUNK])
    padded = np.pad(white, [(0, n_rows), (0, n_samples)])
    return np.ascontiguousarray(padded.reshape(len(padded), -1, CHUNK).swapaxes(0, 1), np.float32)


def step_sums(chunks, rotation):
    """With g = tanh(rotation @ white), return g @ white.T and each row's sum of g²."""
    cdef _Step job = _Step()
    (n_rows, n), n_padded = rotation.shape, chunks.shape[1]
    padded = np.zeros(((n_rows + ROWS - 1) // ROWS * ROWS, n_padded), np.float32)
    padded[:n_rows, :n] = rotation
    sums = np.empty((len(chunks), len(padded), n_padded + 1), np.float32)
    job.chunks, job.rotation, job.sums = chunks, padded, sums
    job.run(len(chunks), 0.5 * padded.size * CHUNK / LANES, ROWS * CHUNK * sizeof(real))
    total = sums.sum(axis=0, dtype=float)
    return total[:n_rows, :n], total[:n_rows, n_padded]
