from libc.stdint cimport int16_t, uint64_t

from .simd cimport vec


cdef extern from "lanes.h" nogil:
    vec square_roots(vec a)
    uint64_t lanes_above(vec a, vec b)
    int lowest_bit(uint64_t bits)

    ctypedef struct tally:
        pass
    enum: COUNTS
    tally tally_load(const int16_t* address)
    void tally_store(int16_t* address, tally a)
    tally tally_set(int16_t count)
    tally tally_sub(tally a, tally b)
    tally tally_signs(tally a)
    bint all_negative(tally a)
