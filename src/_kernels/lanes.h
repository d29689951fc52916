/* What the permutation tests need beyond simd.h, whose `vec` must hold doubles here.
 *
 * square_roots(a) is correctly rounded on every instruction set.
 * lanes_above(a, b) has bit i set where lane i of a exceeds that of b.
 */
#ifndef ERPFAST_LANES_H
#define ERPFAST_LANES_H

#include <stdint.h>

#include "simd.h"

#if defined(ERPFAST_FLOAT32) /* has only the tallies below */
#elif defined(__x86_64__) || defined(_M_X64)
#if defined(__AVX512F__)
#define square_roots _mm512_sqrt_pd
#define lanes_above(a, b) ((uint64_t)_mm512_cmp_pd_mask(a, b, _CMP_GT_OQ))
#elif defined(__AVX2__)
#define square_roots _mm256_sqrt_pd
#define lanes_above(a, b) ((uint64_t)_mm256_movemask_pd(_mm256_cmp_pd(a, b, _CMP_GT_OQ)))
#else
#define square_roots _mm_sqrt_pd
#define lanes_above(a, b) ((uint64_t)_mm_movemask_pd(_mm_cmpgt_pd(a, b)))
#endif
#elif defined(__aarch64__) || defined(_M_ARM64)
#define square_roots vsqrtq_f64
static inline uint64_t lanes_above(vec a, vec b) {
    uint64x2_t above = vcgtq_f64(a, b);
    return (vgetq_lane_u64(above, 0) & 1) | (vgetq_lane_u64(above, 1) & 2);
}
#else
#define square_roots sqrt
#define lanes_above(a, b) ((uint64_t)((a) > (b)))
#endif

/* A `tally` holds COUNTS signed 16-bit counts. tally_signs is -1 where one is negative, else 0. */
#if defined(__AVX2__)
typedef __m256i tally;
#define tally_load(address) _mm256_loadu_si256((const tally *)(address))
#define tally_store(address, a) _mm256_storeu_si256((tally *)(address), a)
#define tally_set _mm256_set1_epi16
#define tally_sub _mm256_sub_epi16
#define tally_signs(a) _mm256_srai_epi16(a, 15)
#define all_negative(a) (_mm256_movemask_epi8(tally_signs(a)) == -1)
#elif defined(__x86_64__) || defined(_M_X64)
typedef __m128i tally;
#define tally_load(address) _mm_loadu_si128((const tally *)(address))
#define tally_store(address, a) _mm_storeu_si128((tally *)(address), a)
#define tally_set _mm_set1_epi16
#define tally_sub _mm_sub_epi16
#define tally_signs(a) _mm_srai_epi16(a, 15)
#define all_negative(a) (_mm_movemask_epi8(tally_signs(a)) == 0xFFFF)
#elif defined(__aarch64__) || defined(_M_ARM64)
typedef int16x8_t tally;
#define tally_load vld1q_s16
#define tally_store vst1q_s16
#define tally_set vdupq_n_s16
#define tally_sub vsubq_s16
#define tally_signs(a) vshrq_n_s16(a, 15)
#define all_negative(a) (vmaxvq_s16(a) < 0)
#else
typedef int16_t tally;
#define tally_load(address) (*(address))
#define tally_store(address, a) (*(address) = (a))
#define tally_set(a) ((tally)(a))
#define tally_sub(a, b) ((tally)((a) - (b)))
#define tally_signs(a) ((tally)-((a) < 0))
#define all_negative(a) ((a) < 0)
#endif

enum { COUNTS = sizeof(tally) / sizeof(int16_t) };

/* The position of the lowest bit that is set. There must be one. */
static inline int lowest_bit(uint64_t bits) {
#ifdef __GNUC__
    return __builtin_ctzll(bits);
#else
    /* Isolate the bit, and then read off its position one binary digit at a time. */
    uint64_t bit = bits & (0 - bits);
    return !!(bit & 0xAAAAAAAAAAAAAAAAull) + 2 * !!(bit & 0xCCCCCCCCCCCCCCCCull) +
           4 * !!(bit & 0xF0F0F0F0F0F0F0F0ull) + 8 * !!(bit & 0xFF00FF00FF00FF00ull) +
           16 * !!(bit & 0xFFFF0000FFFF0000ull) + 32 * !!(bit & 0xFFFFFFFF00000000ull);
#endif
}

#endif
