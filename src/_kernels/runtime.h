/* The two things that differ by compiler: probing the CPU, and whether OpenMP exists. */
#ifndef ERPFAST_RUNTIME_H
#define ERPFAST_RUNTIME_H

#ifdef _OPENMP
#include <omp.h>
#define HAVE_OPENMP 1
#else
#define HAVE_OPENMP 0
#define omp_get_max_threads() 1
#define omp_get_wtime() 0.0
#endif

/* A forked child would wait for its parent's threads for ever. Only libgomp can safely
 * dismiss one thread's team while others run. */
#if HAVE_OPENMP && defined(__GNUC__) && !defined(__clang__) && __GNUC__ >= 9
#define dismiss_threads() (omp_pause_resource_all(omp_pause_hard) == 0)
#else
#define dismiss_threads() 0
#endif

#ifdef ERPFAST_WIDE /* The AVX2 and AVX-512 builds exist. */
#ifdef _MSC_VER
#include <intrin.h>
#define cpuid(leaf, r) __cpuidex((int *)r, leaf, 0)
#define saved_registers() ((unsigned)_xgetbv(0))
#else
#include <cpuid.h>
#define cpuid(leaf, r) __cpuid_count(leaf, 0, r[0], r[1], r[2], r[3])
static unsigned saved_registers(void) {
    unsigned low, high;
    __asm__("xgetbv" : "=a"(low), "=d"(high) : "c"(0));
    return low;
}
#endif
#define HAS(bits, wanted) (((bits) & (wanted)) == (wanted))

/* 0 for the baseline, 1 for AVX2, 2 for AVX-512. The system must save the registers too. */
static int cpu_level(void) {
    const unsigned fma_osxsave_avx = 1u << 12 | 1u << 27 | 1u << 28, avx2 = 1u << 5;
    const unsigned avx512_f_dq_cd_bw_vl = 1u << 16 | 1u << 17 | 1u << 28 | 1u << 30 | 1u << 31;
    unsigned r[4];
    cpuid(0, r);
    if (r[0] < 7) return 0;
    cpuid(1, r);
    if (!HAS(r[2], fma_osxsave_avx) || !HAS(saved_registers(), 0x06u)) return 0;
    cpuid(7, r);
    if (!HAS(r[1], avx2)) return 0;
    return HAS(r[1], avx512_f_dq_cd_bw_vl) && HAS(saved_registers(), 0xe6u) ? 2 : 1;
}
#else
static int cpu_level(void) { return 0; }
#endif

#endif
