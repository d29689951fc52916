"""Sums over the adaptive mean's sketches: a few samples of each residual, channel by channel."""

import numpy as np

cimport cython
from libc.math cimport sqrt

from .rows cimport add_scaled, dot, fill
from .runtime cimport Job, carve
from .simd cimport LANES, vec, vfma, vload, vset, vstore, vsub


cdef enum:
    LENGTH = 32  # of a sketch. A shorter one is filled up with zeros.
    TALL = 4  # rows of the scatter matrix that are summed at once, over two vectors of columns
    BATCH = 64  # members whose rows stay in the nearest cache

N_SAMPLES = LENGTH


cdef inline void add_scatter(const double* rows, Py_ssize_t n_rows, double* scatter) noexcept nogil:
    """Add rows.T @ rows, in those tiles that touch the lower triangle."""
    cdef Py_ssize_t i, j, a, member
    cdef const double* row
    cdef double* tile
    cdef vec[TALL] lefts, rights
    cdef vec left, right, value
    for i from 0 <= i < LENGTH by TALL:
        for j from 0 <= j < i + TALL by 2 * LANES:
            tile = scatter + i * LENGTH + j
            for a in range(TALL):
                lefts[a], rights[a] = vload(tile + a * LENGTH), vload(tile + a * LENGTH + LANES)
            for member in range(n_rows):
                row = rows + member * LENGTH
                left, right = vload(row + j), vload(row + j + LANES)
                for a in range(TALL):
                    value = vset(row[i + a])
                    lefts[a], rights[a] = vfma(value, left, lefts[a]), vfma(value, right, rights[a])
            for a in range(TALL):
                vstore(tile + a * LENGTH, lefts[a])
                vstore(tile + a * LENGTH + LANES, rights[a])


cdef inline double concentration_of(const double* scatter) noexcept nogil:
    """From the lower triangle. Entries are divided first, so that their squares cannot overflow."""
    cdef Py_ssize_t i, j
    cdef double below = 0, diagonal = 0, trace = 0
    for i in range(LENGTH):
        trace += scatter[i * LENGTH + i]
    cdef double per_trace = 1 / trace if trace > 0 else 0
    for i in range(LENGTH):
        diagonal += (scatter[i * LENGTH + i] * per_trace) ** 2
        for j in range(i):
            below += (scatter[i * LENGTH + j] * per_trace) ** 2
    return diagonal + 2 * below


@cython.final
cdef class _Describe(Job):
    cdef const double[:, :, ::1] sketches
    cdef const double[:, ::1] shares
    cdef const unsigned char[:, ::1] is_used
    cdef const Py_ssize_t[::1] starts
    cdef double[:, :, ::1] means
    cdef double[:, ::1] power
    cdef double[::1] concentrations
    cdef bint as_units

    cdef void work(self, Py_ssize_t channel, void* scratch) noexcept nogil:
        cdef double* scatter = <double*>carve(&scratch, LENGTH * LENGTH * sizeof(double))
        cdef double* rows = <double*>scratch
        cdef Py_ssize_t group, member, t, n_rows = 0
        cdef const double* sketch
        cdef double* mean
        cdef double* row
        cdef double power, factor
        fill(scatter, 0, LENGTH * LENGTH, 0)
        for group in range(self.starts.shape[0] - 1):
            mean = &self.means[group, channel, 0]
            for member in range(self.starts[group], self.starts[group + 1]):
                sketch = &self.sketches[channel, member, 0]
                add_scaled(mean, sketch, self.shares[member, channel], LENGTH)
            for member in range(self.starts[group], self.starts[group + 1]):
                sketch, row = &self.sketches[channel, member, 0], rows + n_rows * LENGTH
                for t from 0 <= t < LENGTH by LANES:
                    vstore(row + t, vsub(vload(sketch + t), vload(mean + t)))
                power = self.power[channel, member] = dot(row, row, LENGTH)
                if not self.is_used[member, channel] or power == 0:
                    continue
                if self.as_units:
                    factor = 1 / sqrt(power)
                    for t in range(LENGTH):
                        row[t] *= factor
                n_rows += 1
                if n_rows == BATCH:
                    add_scatter(rows, n_rows, scatter)
                    n_rows = 0
        add_scatter(rows, n_rows, scatter)
        self.concentrations[channel] = concentration_of(scatter)


def describe(sketches, starts, shares, is_used, *, bint as_units):
    """Return the groups' weighted means, each residual's sum of squares, and their concentration.

    Sketches are (channels, members, N_SAMPLES), of which the members up to starts[-1] count. The
    shares and is_used are (members, channels). A channel's concentration is the sum of squares of
    the used residuals' scatter matrix over its trace squared: 1 if they all have one shape, and 0
    if there are none. With as_units, each is first scaled to a length of 1.
    """
    cdef _Describe job = _Describe()
    n_members, n_channels = shares.shape
    job.sketches, job.starts, job.shares, job.as_units = sketches, starts, shares, as_units
    job.is_used = is_used.view(np.uint8)
    job.means = means = np.zeros((len(starts) - 1, n_channels, LENGTH))
    job.power = power = np.empty((n_channels, n_members))
    job.concentrations = concentration = np.empty(n_channels)
    job.run(n_channels, 60.0 * n_members, (LENGTH + BATCH) * LENGTH * sizeof(double))
    return means, power.T, concentration
