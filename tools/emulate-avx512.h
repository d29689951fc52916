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

/* Inlining these into the sorting networks would take the compiler many minutes. */
#define OUT_OF_LINE(type, name) \
    __attribute__((noinline, unused)) static type call_##name(type a, type b) { return simde_mm512_##name(a, b); }
OUT_OF_LINE(simde__m512, min_ps)
OUT_OF_LINE(simde__m512, max_ps)
OUT_OF_LINE(simde__m512d, min_pd)
OUT_OF_LINE(simde__m512d, max_pd)
#undef _mm512_min_ps
#undef _mm512_max_ps
#undef _mm512_min_pd
#undef _mm512_max_pd
#define _mm512_min_ps call_min_ps
#define _mm512_max_ps call_max_ps
#define _mm512_min_pd call_min_pd
#define _mm512_max_pd call_max_pd
