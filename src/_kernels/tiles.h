/* Between rows of samples, and lines that hold one sample of every row, a row to each lane.
 *
 * The work is done in squares of TILE by TILE values. LANES is always a multiple of TILE.
 */
#ifndef ERPFAST_TILES_H
#define ERPFAST_TILES_H

#include "simd.h"

#if defined(SCALAR)
enum { TILE = 1 };
#else
enum { TILE = 16 / sizeof(real) };
#endif

/* out[i][j] = in[j][i], where each is given by the start of its TILE rows. */
static inline void transpose_tile(const real *const *in, real *const *out) {
#if defined(WIDTH) && defined(ERPFAST_FLOAT32)
    __m128 a = _mm_loadu_ps(in[0]), b = _mm_loadu_ps(in[1]);
    __m128 c = _mm_loadu_ps(in[2]), d = _mm_loadu_ps(in[3]);
    _MM_TRANSPOSE4_PS(a, b, c, d);
    _mm_storeu_ps(out[0], a), _mm_storeu_ps(out[1], b);
    _mm_storeu_ps(out[2], c), _mm_storeu_ps(out[3], d);
#else /* Compilers do well enough with this on two doubles, and on NEON. */
    real tile[TILE][TILE];
    for (int i = 0; i < TILE; i++)
        for (int j = 0; j < TILE; j++) tile[j][i] = in[i][j];
    for (int i = 0; i < TILE; i++) memcpy(out[i], tile[i], sizeof tile[i]);
#endif
}

/* lines[t * stride + i] = rows[i][start + t], for `width` rows and n samples. */
static inline void interleave(
    real *const *rows, int width, ptrdiff_t start, ptrdiff_t n, real *lines, ptrdiff_t stride
) {
    const real *in[TILE];
    real *out[TILE];
    ptrdiff_t t = 0;
    for (; t + TILE <= n; t += TILE)
        for (int row = 0; row < width; row += TILE) {
            for (int i = 0; i < TILE; i++)
                in[i] = rows[row + i] + start + t, out[i] = lines + (t + i) * stride + row;
            transpose_tile(in, out);
        }
    for (; t < n; t++)
        for (int row = 0; row < width; row++) lines[t * stride + row] = rows[row][start + t];
}

/* The reverse. */
static inline void deinterleave(
    real *const *rows, int width, ptrdiff_t start, ptrdiff_t n, const real *lines, ptrdiff_t stride
) {
    const real *in[TILE];
    real *out[TILE];
    ptrdiff_t t = 0;
    for (; t + TILE <= n; t += TILE)
        for (int row = 0; row < width; row += TILE) {
            for (int i = 0; i < TILE; i++)
                out[i] = rows[row + i] + start + t, in[i] = lines + (t + i) * stride + row;
            transpose_tile(in, out);
        }
    for (; t < n; t++)
        for (int row = 0; row < width; row++) rows[row][start + t] = lines[t * stride + row];
}

#endif
