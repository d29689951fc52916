"""What the searches in 16 bits share: comparisons, and the exact selection that ends them."""

from libc.stdint cimport int16_t, uint32_t, uint64_t

from .lanes cimport tally


cdef extern from "shorts.h" nogil:
    enum: MAX_TILE
    tally tally_less(tally a, tally b)
    void add_tile(
        int16_t* out, const int16_t* before, const int16_t* rows, const uint32_t* starts,
        Py_ssize_t n_rows, Py_ssize_t n_vectors,
    )
    uint64_t outside_64(const int16_t* values, tally low, tally high)


cdef enum:
    WORD = 64  # values that `outside_64` compares


cdef inline void partition(double* values, Py_ssize_t n, Py_ssize_t rank) noexcept nogil:
    """Hoare's selection: put this rank in its place, with nothing larger before it."""
    cdef Py_ssize_t left = 0, right = n - 1, i, j
    cdef double pivot
    while left < right:
        pivot, i, j = values[rank], left, right
        while i <= j:
            while values[i] < pivot:
                i += 1
            while pivot < values[j]:
                j -= 1
            if i <= j:
                values[i], values[j] = values[j], values[i]
                i, j = i + 1, j - 1
        if j < rank:
            left = i
        if rank < i:
            right = j
