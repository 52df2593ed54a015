/* Compiles the kernels for each instruction set, and finds those that this CPU can run. */
#include "kernels.h"

#include <stddef.h>
#ifdef __x86_64__
#include <immintrin.h>
#endif

/* Entries are prefetched this far ahead: one core's own prefetcher does not fill the bus. */
#define AHEAD 256
/* The address may lie beyond the array, where C allows no pointer to be computed. */
#define PREFETCH(array, i) __builtin_prefetch((void *)((uintptr_t)(array) + (i) * sizeof *(array)))
#define ALWAYS_INLINE inline __attribute__((always_inline))
#define JOIN_(a, b, c, d) a##_##b##_##c##_##d
#define JOIN(a, b, c, d) JOIN_(a, b, c, d)
#ifdef __clang__
#define UNROLL
#else
#define UNROLL _Pragma("GCC unroll 4")
#endif

/* Several outputs are taken four at a time, and as many of those in one reading as there are
 * registers for. */
typedef double quad __attribute__((vector_size(32), aligned(8), may_alias));
#define MOST_QUADS 5
#define MOST_GROUP_QUADS 3
#define BY_QUADS(most, kernel, columns, in, out)                                               \
    for (int64_t k = 0; k < width; k += 4 * most)                                              \
        switch (width - k < 4 * most ? (width - k) / 4 : most) {                               \
        case 1: kernel(a, columns, in + k, width, out + k, power, 1); break;                   \
        case 2: kernel(a, columns, in + k, width, out + k, power, 2); break;                   \
        case 3: kernel(a, columns, in + k, width, out + k, power, 3); break;                   \
        case 4: kernel(a, columns, in + k, width, out + k, power, most < 4 ? most : 4); break; \
        default: kernel(a, columns, in + k, width, out + k, power, most);                      \
        }
#define EACH_MEMBER for (int c = 0; c < CDF_GROUP; c++)

#define VARIANT baseline /* SSE2 on x86-64, NEON on ARM */
#define TARGET
#define LANES 2
#define SPARSE_TOO 1
#include "kernels_variant.h"

#ifdef __x86_64__
#define VARIANT avx2
#define TARGET __attribute__((target("avx2,fma")))
#define LANES 4
#define SPARSE_TOO 1
#include "kernels_variant.h"

#define VARIANT avx512
#define TARGET __attribute__((target("avx2,fma,avx512f,avx512vl,avx512dq")))
#define LANES 8
#define SPARSE_TOO 0 /* measured: gathers and wide vectors slow sparse columns down */
#include "kernels_variant.h"
#endif

#define BOTH(variant, layout) \
    {&table_##variant##_##layout##_double, &table_##variant##_##layout##_float}
#define SPARSE(variant) \
    BOTH(variant, 1), BOTH(variant, 2), BOTH(variant, 3), BOTH(variant, 4), BOTH(variant, 5)

static const cdf_kernels *const tables[CDF_VARIANTS][2 * CDF_STRIDED][2] = {
    {BOTH(baseline, 0), SPARSE(baseline)},
#ifdef __x86_64__
    {BOTH(avx2, 0), SPARSE(avx2)},
    {BOTH(avx512, 0), SPARSE(avx2)},
#endif
};

const cdf_kernels *cdf_find_kernels(int variant, int layout, int single_precision) {
#ifdef __x86_64__
    const int avx2 = __builtin_cpu_supports("avx2") && __builtin_cpu_supports("fma");
    const int avx512 = avx2 && __builtin_cpu_supports("avx512f") &&
                       __builtin_cpu_supports("avx512vl") && __builtin_cpu_supports("avx512dq");
    if ((variant == CDF_AVX512 && !avx512) || (variant == CDF_AVX2 && !avx2)) return NULL;
#endif
    return tables[variant][layout][single_precision];
}
