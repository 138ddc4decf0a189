/* Four doubles in one register. Compilers do not vectorise a loop that holds a prefetch. */
#ifndef FSOPT_QUAD_H
#define FSOPT_QUAD_H

#ifdef __AVX2__
#include <immintrin.h>

typedef __m256d fsopt_quad;

#define fsopt_quad_fill _mm256_set1_pd
#define fsopt_quad_load _mm256_loadu_pd
#define fsopt_quad_load_floats(from) _mm256_cvtps_pd(_mm_loadu_ps(from))
#define fsopt_quad_store _mm256_storeu_pd
#define fsopt_quad_fma _mm256_fmadd_pd

static inline double fsopt_quad_sum(fsopt_quad q) {
    __m128d pairs = _mm_add_pd(_mm256_castpd256_pd128(q), _mm256_extractf128_pd(q, 1));
    return _mm_cvtsd_f64(_mm_add_sd(pairs, _mm_unpackhi_pd(pairs, pairs)));
}

#else

typedef struct { double a, b, c, d; } fsopt_quad;

static inline fsopt_quad fsopt_quad_of(double a, double b, double c, double d) {
    fsopt_quad q = {a, b, c, d};
    return q;
}

static inline fsopt_quad fsopt_quad_fill(double value) {
    return fsopt_quad_of(value, value, value, value);
}

static inline fsopt_quad fsopt_quad_load(const double* from) {
    return fsopt_quad_of(from[0], from[1], from[2], from[3]);
}

static inline fsopt_quad fsopt_quad_load_floats(const float* from) {
    return fsopt_quad_of(from[0], from[1], from[2], from[3]);
}

static inline void fsopt_quad_store(double* to, fsopt_quad q) {
    to[0] = q.a, to[1] = q.b, to[2] = q.c, to[3] = q.d;
}

static inline fsopt_quad fsopt_quad_fma(fsopt_quad p, fsopt_quad q, fsopt_quad r) {
    return fsopt_quad_of(p.a * q.a + r.a, p.b * q.b + r.b, p.c * q.c + r.c, p.d * q.d + r.d);
}

static inline double fsopt_quad_sum(fsopt_quad q) {
    return (q.a + q.c) + (q.b + q.d);
}

#endif
#endif
