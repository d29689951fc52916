/* One vocabulary of vector operations for SSE2, AVX2, AVX-512, NEON and plain C.
 *
 * A `vec` holds LANES values of type `real`: float under ERPFAST_FLOAT32, else double.
 * A `wide` holds the same lanes in double, for long sums.
 */
#ifndef ERPFAST_SIMD_H
#define ERPFAST_SIMD_H

#include <math.h>
#include <stddef.h>
#include <stdint.h>
#include <string.h>

#ifdef ERPFAST_FLOAT32
typedef float real;
#define BY_TYPE(single, twice) single
#else
typedef double real;
#define BY_TYPE(single, twice) twice
#endif

#define JOIN_(a, b, c) a##b##c
#define JOIN(a, b, c) JOIN_(a, b, c)
#define AT(lane) (*(const real *)(columns[lane] + offset))

#if defined(__x86_64__) || defined(_M_X64)
#include <immintrin.h>

#if defined(__AVX512F__)
#define WIDTH _mm512_
typedef BY_TYPE(__m512, __m512d) vec;
typedef __m512d dvec;
#elif defined(__AVX2__)
#define WIDTH _mm256_
typedef BY_TYPE(__m256, __m256d) vec;
typedef __m256d dvec;
#else
#define WIDTH _mm_
typedef BY_TYPE(__m128, __m128d) vec;
typedef __m128d dvec;
#endif
#define OP(name) JOIN(WIDTH, name, BY_TYPE(_ps, _pd))
#define DOUBLE_OP(name) JOIN(WIDTH, name, _pd)
#define vload OP(loadu)
#define vstore OP(storeu)
#define vset OP(set1)
#define dset DOUBLE_OP(set1)
#define prefetch(address) _mm_prefetch((const char *)(address), _MM_HINT_T1)

/* vif_nan(a, yes, no) is `yes` in the lanes where a is NaN, and `no` elsewhere.
 * vif_equal(a, b, yes) is `yes` in the lanes where a equals b, and zero elsewhere.
 * vany_nan(a) says whether any lane is NaN.
 * GATHER is a vector of one value from each column, `offset` bytes down. */
#if defined(__AVX512F__)
#define vfma OP(fmadd)
#define COMPARE BY_TYPE(_mm512_cmp_ps_mask, _mm512_cmp_pd_mask)
#define vif_nan(a, yes, no) OP(mask_blend)(COMPARE(a, a, _CMP_UNORD_Q), no, yes)
#define vif_equal(a, b, yes) OP(maskz_mov)(COMPARE(a, b, _CMP_EQ_OQ), yes)
#define vany_nan(a) (COMPARE(a, a, _CMP_UNORD_Q) != 0)
#define GATHER                                                                                 \
    BY_TYPE(_mm512_setr_ps(AT(0), AT(1), AT(2), AT(3), AT(4), AT(5), AT(6), AT(7), AT(8),      \
                           AT(9), AT(10), AT(11), AT(12), AT(13), AT(14), AT(15)),             \
            _mm512_setr_pd(AT(0), AT(1), AT(2), AT(3), AT(4), AT(5), AT(6), AT(7)))
#define low_doubles(a) _mm512_cvtps_pd(_mm512_castps512_ps256(a))
#define high_doubles(a) _mm512_cvtps_pd(_mm512_extractf32x8_ps(a, 1))
#define to_floats(low, high) \
    _mm512_insertf32x8(_mm512_castps256_ps512(_mm512_cvtpd_ps(low)), _mm512_cvtpd_ps(high), 1)
#elif defined(__AVX2__)
#define vfma OP(fmadd)
#define vif_nan(a, yes, no) OP(blendv)(no, yes, OP(cmp)(a, a, _CMP_UNORD_Q))
#define vif_equal(a, b, yes) OP(and)(OP(cmp)(a, b, _CMP_EQ_OQ), yes)
#define vany_nan(a) (OP(movemask)(OP(cmp)(a, a, _CMP_UNORD_Q)) != 0)
#define GATHER                                                                      \
    BY_TYPE(_mm256_setr_ps(AT(0), AT(1), AT(2), AT(3), AT(4), AT(5), AT(6), AT(7)), \
            _mm256_setr_pd(AT(0), AT(1), AT(2), AT(3)))
#define low_doubles(a) _mm256_cvtps_pd(_mm256_castps256_ps128(a))
#define high_doubles(a) _mm256_cvtps_pd(_mm256_extractf128_ps(a, 1))
#define to_floats(low, high) _mm256_setr_m128(_mm256_cvtpd_ps(low), _mm256_cvtpd_ps(high))
#else
#define vfma(a, b, c) vadd(vmul(a, b), c)
#define vif_nan(a, yes, no) OP(or)(OP(and)(OP(cmpunord)(a, a), yes), OP(and)(OP(cmpord)(a, a), no))
#define vif_equal(a, b, yes) OP(and)(OP(cmpeq)(a, b), yes)
#define vany_nan(a) (OP(movemask)(OP(cmpunord)(a, a)) != 0)
#define GATHER BY_TYPE(_mm_setr_ps(AT(0), AT(1), AT(2), AT(3)), _mm_setr_pd(AT(0), AT(1)))
#define low_doubles(a) _mm_cvtps_pd(a)
#define high_doubles(a) _mm_cvtps_pd(_mm_movehl_ps(a, a))
#define to_floats(low, high) _mm_movelh_ps(_mm_cvtpd_ps(low), _mm_cvtpd_ps(high))
#endif

#elif defined(__aarch64__) || defined(_M_ARM64)
#include <arm_neon.h>

typedef BY_TYPE(float32x4_t, float64x2_t) vec;
typedef float64x2_t dvec;
#define OP(name) JOIN(v, name, BY_TYPE(q_f32, q_f64))
#define DOUBLE_OP(name) JOIN(v, name, q_f64)
#define vload OP(ld1)
#define vstore OP(st1)
#define vset BY_TYPE(vdupq_n_f32, vdupq_n_f64)
#define dset vdupq_n_f64
#define vfma(a, b, c) OP(fma)(c, a, b)
#define vif_nan(a, yes, no) OP(bsl)(OP(ceq)(a, a), no, yes)
#define vif_equal(a, b, yes) OP(bsl)(OP(ceq)(a, b), yes, vset(0))
#define vany_nan(a) isnan(OP(maxv)(a))
#define low_doubles(a) vcvt_f64_f32(vget_low_f32(a))
#define high_doubles(a) vcvt_high_f64_f32(a)
#define to_floats(low, high) vcombine_f32(vcvt_f32_f64(low), vcvt_f32_f64(high))

#else /* One lane, for any other processor. */
#define SCALAR
typedef real vec;
typedef double dvec;
#define OP(name) scalar_##name
#define DOUBLE_OP(name) scalar_##name
#define scalar_add(a, b) ((a) + (b))
#define scalar_sub(a, b) ((a) - (b))
#define scalar_mul(a, b) ((a) * (b))
#define scalar_div(a, b) ((a) / (b))
#define scalar_min(a, b) ((a) < (b) ? (a) : (b))
#define scalar_max(a, b) ((a) > (b) ? (a) : (b))
#define vload(address) (*(address))
#define vstore(address, a) (*(address) = (a))
#define vset(a) ((real)(a))
#define dset(a) (a)
#define vfma(a, b, c) ((a) * (b) + (c))
#define vif_nan(a, yes, no) ((a) != (a) ? (yes) : (no))
#define vif_equal(a, b, yes) ((a) == (b) ? (yes) : 0)
#define vany_nan(a) isnan(a)
#endif

#ifndef prefetch
#ifdef __GNUC__
#define prefetch(address) __builtin_prefetch(address, 0, 2)
#else
#define prefetch(address) ((void)(address))
#endif
#endif

enum { LANES = sizeof(vec) / sizeof(real) };

#if defined(__AVX512F__) || defined(__aarch64__) || defined(_M_ARM64)
enum { REGISTERS = 32 };
#else
enum { REGISTERS = 16 };
#endif

#define vadd OP(add)
#define vsub OP(sub)
#define vmul OP(mul)
#define vdiv OP(div)
#define vmin OP(min)
#define vmax OP(max)

/* These work on the bits of the values. vless gives a mask: all ones where a < b, which as an
 * integer is -1. vadd_bits adds lanes as integers, and vand_not(a, b) is a & ~b. */
typedef BY_TYPE(int32_t, int64_t) real_bits;

static inline vec vset_bits(real_bits bits) {
    real value;
    memcpy(&value, &bits, sizeof value);
    return vset(value);
}

#if defined(WIDTH)
#define vand OP(and)
#define vor OP(or)
#define vand_not(a, b) OP(andnot)(b, a)
#if defined(__AVX512F__)
#define INTEGERS si512
#define vless(a, b) OP(maskz_mov)(COMPARE(a, b, _CMP_LT_OQ), vset_bits(-1))
#elif defined(__AVX2__)
#define INTEGERS si256
#define vless(a, b) OP(cmp)(a, b, _CMP_LT_OQ)
#else
#define INTEGERS si128
#define vless OP(cmplt)
#endif
#define as_integers JOIN(WIDTH, BY_TYPE(castps_, castpd_), INTEGERS)
#define as_reals JOIN(JOIN(WIDTH, cast, INTEGERS), _, BY_TYPE(ps, pd))
#define vadd_bits(a, b) \
    as_reals(JOIN(WIDTH, add_, BY_TYPE(epi32, epi64))(as_integers(a), as_integers(b)))
#else /* Compilers turn these short loops into single instructions. */
#define BY_LANE(name, type, result)                                  \
    static inline vec name(vec a, vec b) {                           \
        type x[LANES], y[LANES];                                     \
        real_bits out[LANES];                                        \
        memcpy(x, &a, sizeof a);                                     \
        memcpy(y, &b, sizeof b);                                     \
        for (int i = 0; i < LANES; i++) out[i] = result;             \
        memcpy(&a, out, sizeof a);                                   \
        return a;                                                    \
    }
BY_LANE(vand, real_bits, x[i] & y[i])
BY_LANE(vor, real_bits, x[i] | y[i])
BY_LANE(vand_not, real_bits, x[i] & ~y[i])
BY_LANE(vadd_bits, real_bits, x[i] + y[i])
BY_LANE(vless, real, -(real_bits)(x[i] < y[i]))
#endif

/* The larger of a and b, given the smaller. Before AVX-512, x86 has more ports for
 * exclusive-or than for min and max, so a network runs fastest on a mix of both ways. */
#if defined(WIDTH) && defined(__AVX2__) && !defined(__AVX512F__)
#define vother(a, b, smaller) OP(xor)(OP(xor)(a, b), smaller)
#else
#define vother(a, b, smaller) vmax(b, a)
#endif

static inline vec vgather(const char **columns, ptrdiff_t offset) {
#ifdef GATHER
    return GATHER;
#else
    real lanes[LANES];
    for (int lane = 0; lane < LANES; lane++) lanes[lane] = AT(lane);
    return vload(lanes);
#endif
}

/* The sum of the lanes. */
static inline real vsum(vec a) {
    real lanes[LANES];
    vstore(lanes, a);
    for (int half = LANES / 2; half; half /= 2)
        for (int lane = 0; lane < half; lane++) lanes[lane] += lanes[lane + half];
    return lanes[0];
}

/* Infinity less itself is NaN. */
static inline int vall_finite(vec a) {
    vec zero_if_finite = vsub(a, a);
    return !vany_nan(zero_if_finite);
}

#if defined(ERPFAST_FLOAT32) && !defined(SCALAR)
typedef struct { dvec low, high; } wide;
#define BOTH(name, a, b, c, d) ((wide){DOUBLE_OP(name)(a, b), DOUBLE_OP(name)(c, d)})
static inline wide widen(vec a) { return (wide){low_doubles(a), high_doubles(a)}; }
static inline vec narrow(wide a) { return to_floats(a.low, a.high); }
static inline wide wadd(wide a, wide b) { return BOTH(add, a.low, b.low, a.high, b.high); }
static inline wide wmul(wide a, double b) { return BOTH(mul, a.low, dset(b), a.high, dset(b)); }
static inline wide wdiv(wide a, double b) { return BOTH(div, a.low, dset(b), a.high, dset(b)); }
#else
typedef dvec wide;
static inline wide widen(vec a) { return a; }
static inline vec narrow(wide a) { return a; }
static inline wide wadd(wide a, wide b) { return DOUBLE_OP(add)(a, b); }
static inline wide wmul(wide a, double b) { return DOUBLE_OP(mul)(a, dset(b)); }
static inline wide wdiv(wide a, double b) { return DOUBLE_OP(div)(a, dset(b)); }
#endif

static inline void wstore(double *lanes, wide a) { memcpy(lanes, &a, sizeof a); }

#endif
