/* Compiles the kernels for each instruction set, and finds those that this CPU can run. */
#include "kernels.h"

#include <stddef.h>

#define JOIN_(a, b, c, d) a##_##b##_##c##_##d
#define JOIN(a, b, c, d) JOIN_(a, b, c, d)
#ifdef __clang__
#define UNROLL
#else
#define UNROLL _Pragma("GCC unroll 4")
#endif

#define VARIANT baseline /* SSE2 on x86-64, NEON on ARM */
#define TARGET
#define LANES 2
#include "kernels_variant.h"

#ifdef __x86_64__
#define VARIANT avx2
#define TARGET __attribute__((target("avx2,fma")))
#define LANES 4
#include "kernels_variant.h"

#define VARIANT avx512
#define TARGET __attribute__((target("avx2,fma,avx512f,avx512vl,avx512dq")))
#define LANES 8
#include "kernels_variant.h"
#endif

const cdf_kernels *cdf_find_kernels(int variant, int layout, int single_precision) {
#ifdef __x86_64__
    const int avx2 = __builtin_cpu_supports("avx2") && __builtin_cpu_supports("fma");
    const int avx512 = avx2 && __builtin_cpu_supports("avx512f") &&
                       __builtin_cpu_supports("avx512vl") && __builtin_cpu_supports("avx512dq");
    if (variant == CDF_AVX512 && avx512) return tables_avx512_0_all[layout][single_precision];
    if (variant == CDF_AVX2 && avx2) return tables_avx2_0_all[layout][single_precision];
#endif
    return variant == CDF_BASELINE ? tables_baseline_0_all[layout][single_precision] : NULL;
}
