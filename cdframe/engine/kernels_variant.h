/* The storages of one instruction set: VARIANT, with its TARGET attribute and LANES. */
#define VECTOR JOIN(lanes, VARIANT, 0, double)
#define PRIMITIVE(name, type) static TARGET ALWAYS_INLINE VECTOR JOIN(name, VARIANT, 0, type)
typedef double VECTOR __attribute__((vector_size(8 * LANES)));

/* Loads of `count` <= LANES entries, padded with zeros. Only AVX-512 has cheap masks for that. */
#if LANES == 8
#define MASK ((__mmask8)((1u << count) - 1))
PRIMITIVE(load, double)(const double *x, int64_t count) { return _mm512_maskz_loadu_pd(MASK, x); }
PRIMITIVE(load, float)(const float *x, int64_t count) {
    return _mm512_cvtps_pd(_mm256_maskz_loadu_ps(MASK, x));
}
#else
#if LANES == 4
#define PADDED(ENTRY)                                                                          \
    return (VECTOR){count > 0 ? ENTRY(0) : 0, count > 1 ? ENTRY(1) : 0, count > 2 ? ENTRY(2) : 0, \
                    count > 3 ? ENTRY(3) : 0}
#else
#define PADDED(ENTRY) return (VECTOR){count > 0 ? ENTRY(0) : 0, count > 1 ? ENTRY(1) : 0}
#endif
#define DIRECT(k) x[k]
#define INDIRECT(k) v[index[k]]
PRIMITIVE(load, double)(const double *x, int64_t count) { PADDED(DIRECT); }
PRIMITIVE(load, float)(const float *x, int64_t count) { PADDED(DIRECT); }
PRIMITIVE(gather, int32_t)(const double *v, const int32_t *index, int64_t count) {
    PADDED(INDIRECT);
}
PRIMITIVE(gather, int64_t)(const double *v, const int64_t *index, int64_t count) {
    PADDED(INDIRECT);
}
#undef PADDED
#endif

static TARGET ALWAYS_INLINE double JOIN(total, VARIANT, 0, double)(VECTOR sum) {
#if LANES == 8
    return _mm512_reduce_add_pd(sum);
#elif LANES == 4
    return (sum[0] + sum[2]) + (sum[1] + sum[3]);
#else
    return sum[0] + sum[1];
#endif
}

#define REAL double
#define LAYOUT 0
#include "kernels_body.h"
#if SPARSE_TOO
#define LAYOUT 1
#include "kernels_body.h"
#define LAYOUT 2
#include "kernels_body.h"
#endif
#undef REAL

#define REAL float
#define LAYOUT 0
#include "kernels_body.h"
#if SPARSE_TOO
#define LAYOUT 1
#include "kernels_body.h"
#define LAYOUT 2
#include "kernels_body.h"
#endif
#undef REAL

#undef VARIANT
#undef TARGET
#undef LANES
#undef SPARSE_TOO
