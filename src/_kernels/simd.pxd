cdef extern from "simd.h" nogil:
    # The C header settles whether `real` is float or double.
    ctypedef double real
    ctypedef long long real_bits
    ctypedef struct vec:
        pass
    ctypedef struct wide:
        pass
    enum: LANES
    enum: REGISTERS

    vec vload(const real* address)
    vec vgather(const char** columns, Py_ssize_t offset)
    void vstore(real* address, vec a)
    void prefetch(const void* address)
    vec vset(real value)
    vec vadd(vec a, vec b)
    vec vsub(vec a, vec b)
    vec vmul(vec a, vec b)
    vec vdiv(vec a, vec b)
    vec vfma(vec a, vec b, vec c)
    vec vmin(vec a, vec b)
    vec vmax(vec a, vec b)
    vec vand(vec a, vec b)
    vec vor(vec a, vec b)
    vec vand_not(vec a, vec b)
    vec vless(vec a, vec b)
    vec vset_bits(real_bits bits)
    vec vadd_bits(vec a, vec b)
    vec vif_nan(vec a, vec yes, vec no)
    vec vif_equal(vec a, vec b, vec yes)
    bint vany_nan(vec a)
    bint vall_finite(vec a)
    real vsum(vec a)

    wide widen(vec a)
    vec narrow(wide a)
    void wstore(double* lanes, wide a)
    wide wadd(wide a, wide b)
    wide wmul(wide a, double b)
    wide wdiv(wide a, double b)
