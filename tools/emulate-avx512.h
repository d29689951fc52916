/* Forced into every file by tools/check-build: AVX-512 intrinsics become portable code. */
#include <immintrin.h>
#define SIMDE_ENABLE_NATIVE_ALIASES
#include <simde/x86/avx512.h>

/* The operations that Debian 12's SIMDe lacks, from Intel's description of them. */
typedef union { simde__m512 v; simde__m256 half[2]; } halves;
typedef union { simde__m256 v; float lane[8]; } floats;
typedef union { simde__m512d v; double lane[8]; } doubles;

static inline simde__m512d to_double(simde__m256 a) {
    doubles out;
    for (int i = 0; i < 8; i++) out.lane[i] = (floats){a}.lane[i];
    return out.v;
}

static inline simde__m256 to_float(simde__m512d a) {
    floats out;
    for (int i = 0; i < 8; i++) out.lane[i] = (float)(doubles){a}.lane[i];
    return out.v;
}

#undef _mm512_cvtps_pd
#undef _mm512_cvtpd_ps
#undef _mm512_extractf32x8_ps
#define _mm512_cvtps_pd to_double
#define _mm512_cvtpd_ps to_float
#define _mm512_extractf32x8_ps(a, which) ((halves){a}.half[which])
#define __m512 simde__m512
#define __m512d simde__m512d
#define __AVX512F__ 1
