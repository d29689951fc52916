/* What the searches in 16 bits need beyond the 16-bit `tally` of lanes.h.
 *
 * tally_less(a, b) is -1 where a < b, and 0 elsewhere.
 * outside_64(values, low, high) has bit i set where values[i] is below low or above high.
 * add_tile sums rows in registers. Its sums wrap around.
 */
#ifndef ERPFAST_SHORTS_H
#define ERPFAST_SHORTS_H

#include "lanes.h"

#if defined(__AVX2__)
#define tally_add _mm256_add_epi16
#define tally_less(a, b) _mm256_cmpgt_epi16(b, a)
#define tally_or _mm256_or_si256
/* Packing works within each half of a register, so the middle quarters must swap back. */
#define BITS(a, b) \
    (uint32_t) _mm256_movemask_epi8(_mm256_permute4x64_epi64(_mm256_packs_epi16(a, b), 0xD8))
#elif defined(__x86_64__) || defined(_M_X64)
#define tally_add _mm_add_epi16
#define tally_less _mm_cmplt_epi16
#define tally_or _mm_or_si128
#define BITS(a, b) _mm_movemask_epi8(_mm_packs_epi16(a, b))
#elif defined(__aarch64__) || defined(_M_ARM64)
#define tally_add vaddq_s16
#define tally_less(a, b) vreinterpretq_s16_u16(vcltq_s16(a, b))
#define tally_or vorrq_s16
static const int16_t LANE_BITS[] = {1, 2, 4, 8, 16, 32, 64, 128};
#define BITS_OF(a) vaddvq_s16(vandq_s16(a, vld1q_s16(LANE_BITS)))
#define BITS(a, b) (BITS_OF(a) | BITS_OF(b) << 8)
#else
#define tally_add(a, b) ((tally)((a) + (b)))
#define tally_less(a, b) ((tally)-((a) < (b)))
#define tally_or(a, b) ((a) | (b))
#define BITS(a, b) (((a) & 1) | ((b) & 2))
#endif

/* GCC copies a register at every turn of a loop if its type differs from that of the addition. */
#if defined(__GNUC__) && !defined(SCALAR)
typedef uint16_t running_sum __attribute__((vector_size(sizeof(tally))));
#define SUM_LOAD(address) (running_sum) tally_load(address)
#define SUM_STORE(address, a) tally_store(address, (tally)(a))
#define SUM_ADD(a, b) ((a) + (b))
#else
typedef tally running_sum;
#define SUM_LOAD tally_load
#define SUM_STORE tally_store
#define SUM_ADD tally_add
#endif

enum { MAX_TILE = 12 }; /* vectors, of the 16 registers that AVX2 has */
#define EACH_VECTOR(DO) DO(0) DO(1) DO(2) DO(3) DO(4) DO(5) DO(6) DO(7) DO(8) DO(9) DO(10) DO(11)
#define START_SUM(k) running_sum sum##k = SUM_LOAD(before + (k < size ? k : 0) * COUNTS);
#define ADD_ROW(k) if (k < size) sum##k = SUM_ADD(sum##k, SUM_LOAD(row + k * COUNTS));
#define STORE_SUM(k) if (k < size) SUM_STORE(out + k * COUNTS, sum##k);
#define TILE_OF(n)                                                \
    case n: {                                                     \
        enum { size = n };                                        \
        EACH_VECTOR(START_SUM)                                    \
        for (ptrdiff_t r = 0; r < n_rows; r++) {                  \
            const int16_t *row = rows + starts[r];                \
            EACH_VECTOR(ADD_ROW)                                  \
        }                                                         \
        EACH_VECTOR(STORE_SUM)                                    \
        break;                                                    \
    }

/* out[j] is before[j] plus every rows[starts[r] + j], over 1 to MAX_TILE vectors. */
static inline void add_tile(int16_t *out, const int16_t *before, const int16_t *rows,
                            const uint32_t *starts, ptrdiff_t n_rows, ptrdiff_t n_vectors) {
    switch (n_vectors) {
        TILE_OF(1) TILE_OF(2) TILE_OF(3) TILE_OF(4) TILE_OF(5) TILE_OF(6)
        TILE_OF(7) TILE_OF(8) TILE_OF(9) TILE_OF(10) TILE_OF(11) TILE_OF(12)
    }
}

#define OUTSIDE(a) tally_or(tally_less(a, low), tally_less(high, a))

static inline uint64_t outside_64(const int16_t *values, tally low, tally high) {
    uint64_t bits = 0;
    for (int i = 0; i < 64; i += 2 * COUNTS) {
        tally first = tally_load(values + i), second = tally_load(values + i + COUNTS);
        bits |= (uint64_t)BITS(OUTSIDE(first), OUTSIDE(second)) << i;
    }
    return bits;
}

#endif
