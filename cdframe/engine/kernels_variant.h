/* The storages of one instruction set: VARIANT, with its TARGET attribute and LANES. */
#define VECTOR JOIN(lanes, VARIANT, 0, double)
#define PRIMITIVE(name, type) static TARGET ALWAYS_INLINE VECTOR JOIN(name, VARIANT, 0, type)
typedef double VECTOR __attribute__((vector_size(8 * LANES)));
typedef VECTOR JOIN(loose, VARIANT, 0, double) __attribute__((aligned(8), may_alias));

/* Loads of `count` <= LANES entries, padded with zeros. Masks do that without a branch. */
#if LANES == 8
#define MASK ((__mmask8)((1u << count) - 1))
PRIMITIVE(load, double)(const double *x, int64_t count) { return _mm512_maskz_loadu_pd(MASK, x); }
PRIMITIVE(load, float)(const float *x, int64_t count) {
    return _mm512_cvtps_pd(_mm256_maskz_loadu_ps(MASK, x));
}
#undef MASK
#elif LANES == 4
#define WHOLE (__builtin_constant_p(count) && count == LANES)
PRIMITIVE(load, double)(const double *x, int64_t count) {
    const __m256i mask = _mm256_cmpgt_epi64(_mm256_set1_epi64x(count), (__m256i){0, 1, 2, 3});
    return WHOLE ? _mm256_loadu_pd(x) : _mm256_maskload_pd(x, mask);
}
PRIMITIVE(load, float)(const float *x, int64_t count) {
    const __m128i mask = _mm_cmpgt_epi32(_mm_set1_epi32((int)count), _mm_setr_epi32(0, 1, 2, 3));
    return _mm256_cvtps_pd(WHOLE ? _mm_loadu_ps(x) : _mm_maskload_ps(x, mask));
}
#undef WHOLE
#define GATHERED (VECTOR){ENTRY(0), ENTRY(1), ENTRY(2), ENTRY(3)}
#else
#define PADDED (VECTOR){count > 0 ? x[0] : 0, count > 1 ? x[1] : 0}
PRIMITIVE(load, double)(const double *x, int64_t count) { return PADDED; }
PRIMITIVE(load, float)(const float *x, int64_t count) { return PADDED; }
#undef PADDED
#define GATHERED (VECTOR){ENTRY(0), ENTRY(1)}
#endif

#if SPARSE_TOO
/* Beyond `count`, the first entry is repeated, to be multiplied by a padded zero. A comparison in
 * place of the shift would be compiled to a branch. */
#define PLACE(k) (k & ((k - count) >> 63))
#define ENTRY(k) v[index[PLACE(k)] * stride]
PRIMITIVE(gather, int32_t)(const double *v, const int32_t *index, int64_t stride, int64_t count) {
    return count ? GATHERED : (VECTOR){0};
}
PRIMITIVE(gather, int64_t)(const double *v, const int64_t *index, int64_t stride, int64_t count) {
    return count ? GATHERED : (VECTOR){0};
}
#undef ENTRY
#define ENTRY(k) v[PLACE(k) * stride]
PRIMITIVE(strided, double)(const double *v, int64_t stride, int64_t count) {
    return count ? GATHERED : (VECTOR){0};
}
#undef ENTRY
#undef PLACE
#undef GATHERED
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
#define LAYOUT 3
#include "kernels_body.h"
#define LAYOUT 4
#include "kernels_body.h"
#define LAYOUT 5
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
#define LAYOUT 3
#include "kernels_body.h"
#define LAYOUT 4
#include "kernels_body.h"
#define LAYOUT 5
#include "kernels_body.h"
#endif
#undef REAL

#undef VARIANT
#undef TARGET
#undef LANES
#undef SPARSE_TOO
