"""Joint diagonalisation of symmetric matrices by Jacobi rotations (Cardoso and Souloumiac).

The matrices of one problem lie across the lanes of vectors, so a rotation turns them
all at once. Only the upper triangle is kept. Problems run on separate threads.
"""

import numpy as np

cimport cython
from libc.math cimport fabs, sqrt

from .runtime cimport Job
from .simd cimport LANES, vec, vfma, vmul, vset, vsub, vsum


cdef enum:
    BLOCK = 4  # rows that take their turn with a later row while that is in registers
    ROUND_NS = 200_000_000


cdef struct Stack:
    vec* entries
    const Py_ssize_t* places  # where entry (i, j) starts, for i and j in either order
    Py_ssize_t n, depth


cdef struct Turn:
    double cosine, sine


cdef inline vec* at(const Stack* stack, Py_ssize_t i, Py_ssize_t j) noexcept nogil:
    return stack.entries + stack.places[i * stack.n + j]


cdef inline Turn best_turn(const Stack* stack, Py_ssize_t p, Py_ssize_t q) noexcept nogil:
    cdef const vec* pp = at(stack, p, p)
    cdef const vec* qq = at(stack, q, q)
    cdef const vec* pq = at(stack, p, q)
    cdef vec gap, on = vset(0), off = on
    cdef Py_ssize_t m
    for m in range(stack.depth):
        gap = vsub(pp[m], qq[m])
        on = vfma(gap, gap, vfma(vmul(pq[m], vset(-4)), pq[m], on))
        off = vfma(gap, pq[m], off)
    # The angle is a quarter of that of (x, y): halve it twice, with square roots alone.
    cdef double x = vsum(on), y = 4 * vsum(off), length = sqrt(x * x + y * y)
    if x >= 0:
        x += length
    else:
        x, y = fabs(y), (length - x if y >= 0 else x - length)
    x += sqrt(x * x + y * y)
    length = sqrt(x * x + y * y)
    return Turn(x / length, y / length) if length > 0 else Turn(1, 0)


cdef inline void turn(vec* a, vec* b, Py_ssize_t depth, Turn by) noexcept nogil:
    cdef vec cosine = vset(by.cosine), sine = vset(by.sine), minus = vset(-by.sine), x, y
    cdef Py_ssize_t m
    for m in range(depth):
        x, y = a[m], b[m]
        a[m], b[m] = vfma(sine, y, vmul(cosine, x)), vfma(minus, x, vmul(cosine, y))


cdef inline void turn_corner(
    const Stack* stack, Py_ssize_t p, Py_ssize_t q, Turn by
) noexcept nogil:
    cdef vec* pp = at(stack, p, p)
    cdef vec* qq = at(stack, q, q)
    cdef vec* pq = at(stack, p, q)
    cdef vec both = vset(by.cosine * by.sine), square = vset(by.sine * by.sine), gap, moved
    cdef Py_ssize_t m
    for m in range(stack.depth):
        gap = vsub(pp[m], qq[m])
        moved = vsub(vmul(square, gap), vmul(vmul(vset(2), both), pq[m]))
        pp[m], qq[m] = vsub(pp[m], moved), vfma(vset(1), moved, qq[m])
        pq[m] = vsub(vmul(vset(1 - 2 * by.sine * by.sine), pq[m]), vmul(both, gap))


cdef inline void turn_rows(
    const Stack* stack, const Py_ssize_t* ps, const Turn* turns, int count, Py_ssize_t q,
    Py_ssize_t start, Py_ssize_t stop,
) noexcept nogil:
    """Turn row q with each of `count` rows in order, in the columns from start to stop."""
    cdef vec[BLOCK] cosine, sine
    cdef vec* rows[BLOCK]
    cdef const Py_ssize_t* places[BLOCK]
    cdef const Py_ssize_t* q_places = stack.places + q * stack.n
    cdef vec* entries = stack.entries
    cdef vec* shared
    cdef vec x, y
    cdef Py_ssize_t k, m, depth = stack.depth
    cdef int r
    for r in range(count):
        cosine[r], sine[r] = vset(turns[r].cosine), vset(turns[r].sine)
        places[r] = stack.places + ps[r] * stack.n
    for k in range(start, stop):
        if k == q:
            continue
        shared = entries + q_places[k]
        for r in range(count):
            rows[r] = entries + places[r][k]
        for m in range(depth):
            y = shared[m]
            for r in range(count):
                x = rows[r][m]
                rows[r][m] = vfma(sine[r], y, vmul(cosine[r], x))
                y = vfma(cosine[r], y, vmul(vsub(vset(0), sine[r]), x))
            shared[m] = y


cdef inline void turn_outside(
    const Stack* stack, const Py_ssize_t* ps, const Turn* turns, int count, Py_ssize_t q,
    Py_ssize_t first, Py_ssize_t stop,
) noexcept nogil:
    turn_rows(stack, ps, turns, count, q, 0, first)
    turn_rows(stack, ps, turns, count, q, stop, stack.n)


cdef double sweep(const Stack* stack, vec* basis, Py_ssize_t width, double tol) noexcept nogil:
    """Visit every pair once, and return the largest sine.

    This is the row-by-row order, but for swapping rotations that share no index.
    """
    cdef Py_ssize_t[BLOCK] ps
    cdef Turn[BLOCK] turns
    cdef Turn by
    cdef Py_ssize_t first, stop, p, q, k, n = stack.n
    cdef double largest = 0
    cdef int count
    for first from 0 <= first < n by BLOCK:
        stop = min(first + BLOCK, n)
        for q in range(first + 1, n):
            count = 0
            for p in range(first, min(stop, q)):
                by = best_turn(stack, p, q)
                largest = max(largest, fabs(by.sine))
                if fabs(by.sine) > tol:
                    turn_corner(stack, p, q, by)
                    for k in range(first, stop):
                        if k != p and k != q:
                            turn(at(stack, p, k), at(stack, q, k), stack.depth, by)
                    turn(basis + p * width, basis + q * width, width, by)
                    ps[count], turns[count] = p, by
                    count += 1
            # A constant count lets the compiler keep every angle in a register.
            if count == 4:
                turn_outside(stack, ps, turns, 4, q, first, stop)
            elif count == 3:
                turn_outside(stack, ps, turns, 3, q, first, stop)
            elif count == 2:
                turn_outside(stack, ps, turns, 2, q, first, stop)
            elif count == 1:
                turn_outside(stack, ps, turns, 1, q, first, stop)
    return largest


@cython.final
cdef class _Sweeps(Job):
    cdef double[:, :, ::1] stacks, bases
    cdef const Py_ssize_t[:, ::1] places
    cdef const Py_ssize_t[::1] active
    cdef double[::1] largest
    cdef double tol
    cdef Py_ssize_t n_sweeps

    cdef void work(self, Py_ssize_t task, void* scratch) noexcept nogil:
        cdef Py_ssize_t problem = self.active[task], _
        cdef Stack stack = Stack(
            <vec*>&self.stacks[problem, 0, 0], &self.places[0, 0], self.places.shape[0],
            self.stacks.shape[2] // LANES,
        )
        cdef vec* basis = <vec*>&self.bases[problem, 0, 0]
        for _ in range(self.n_sweeps):
            self.largest[problem] = sweep(&stack, basis, self.bases.shape[2] // LANES, self.tol)
            if self.largest[problem] <= self.tol:
                break


cdef aligned_zeros(Py_ssize_t a, Py_ssize_t b, Py_ssize_t c):
    c = (c + LANES - 1) // LANES * LANES
    memory = np.zeros(a * b * c + 8)
    start = -memory.ctypes.data % 64 // 8
    return memory[start:start + a * b * c].reshape(a, b, c)


def diagonalize(problems, shape, double tol, Py_ssize_t max_sweeps):
    """Solve an iterable of problems, of `shape` (problems, matrices, n), from the identity.

    Return the rotations, with the new axes in rows, and each problem's last largest sine.
    """
    cdef _Sweeps job = _Sweeps()
    n_problems, n_matrices, n = shape
    rows, columns = np.triu_indices(n)
    stacks = aligned_zeros(n_problems, len(rows), n_matrices)
    bases, depth = aligned_zeros(n_problems, n, n), stacks.shape[2] // LANES
    for stack, problem in zip(stacks, problems):
        stack[:, :n_matrices] = problem[:, rows, columns].T
    bases[:, :, :n] = np.eye(n)
    places, largest = np.empty((n, n), np.intp), np.full(n_problems, np.inf if n > 1 else 0.0)
    places[rows, columns] = places[columns, rows] = np.arange(len(rows)) * depth
    job.stacks, job.bases, job.places, job.largest, job.tol = stacks, bases, places, largest, tol

    sweep_ns = len(rows) * (50 + 0.2 * n * stacks.shape[2])
    while max_sweeps and (largest > tol).any():
        job.active = np.flatnonzero(largest > tol)
        job.n_sweeps = min(max_sweeps, 1 + int(ROUND_NS / 4 / sweep_ns))
        job.run(job.active.shape[0], job.n_sweeps * sweep_ns / 8, 0)
        max_sweeps -= job.n_sweeps
    return bases[:, :, :n], largest
