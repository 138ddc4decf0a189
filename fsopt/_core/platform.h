/* What the build and the processor offer. */
#ifndef FSOPT_PLATFORM_H
#define FSOPT_PLATFORM_H

#ifdef _OPENMP
#define FSOPT_HAS_OPENMP 1
#else
#define FSOPT_HAS_OPENMP 0
#endif

#if !defined(FSOPT_NO_AVX2) && defined(__GNUC__) && (defined(__x86_64__) || defined(__i386__))
#define fsopt_runs_avx2() (__builtin_cpu_supports("avx2") && __builtin_cpu_supports("fma"))
#elif !defined(FSOPT_NO_AVX2) && defined(_MSC_VER) && (defined(_M_X64) || defined(_M_IX86))
#include <immintrin.h>
#include <intrin.h>

static int fsopt_runs_avx2(void) {
    const int fma_osxsave_avx = (1 << 12) | (1 << 27) | (1 << 28);
    /* /arch:AVX2 lets the compiler use both sets of bit instructions too. */
    const int bmi1_avx2_bmi2 = (1 << 3) | (1 << 5) | (1 << 8);
    int registers[4];
    __cpuid(registers, 0);
    if (registers[0] < 7) return 0;
    __cpuid(registers, 1);
    if ((registers[2] & fma_osxsave_avx) != fma_osxsave_avx) return 0;
    if ((_xgetbv(0) & 6) != 6) return 0; /* the system does not save the wide registers */
    __cpuidex(registers, 7, 0);
    return (registers[1] & bmi1_avx2_bmi2) == bmi1_avx2_bmi2;
}
#else
#define fsopt_runs_avx2() 0
#endif

#endif
