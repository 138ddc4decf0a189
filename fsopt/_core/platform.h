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
#else
#define fsopt_runs_avx2() 0
#endif

#endif
