/* What comes before every source that compile_atom builds. */
#ifndef CDFRAME_SOURCE_H
#define CDFRAME_SOURCE_H

#include "cdframe_wrap.h"

#if __FLT_EVAL_METHOD__ == 2
#error "a compiler flag, such as -mfpmath=387, changes how doubles are rounded: remove it"
#endif
_Static_assert(sizeof 0.1 == sizeof(double), "remove the flag -fsingle-precision-constant");

/* Textbooks take 0 log 0 as 0, where IEEE arithmetic gives NaN. So a result of NaN is worked out
 * once more, with a huge finite number for each infinite logarithm. No two of those are equal,
 * since their difference must not pass for zero. A result that stays huge is infinite.
 * The logarithm of NaN, as in 0 log(0 / 0), is unknown. Two numbers that are far apart stand for
 * it in turn, and the result counts only if it is the same with both. */
#define CDFRAME_HUGE 1e200
#define CDFRAME_LEAST_HUGE 1e100
static __thread double cdframe_huge_log __attribute__((unused));
static __thread double cdframe_unknown_log __attribute__((unused));

#define CDFRAME_LOGARITHM(name)                                                                \
    CDFRAME_LOOP double cdframe_finite_##name(double x) {                                      \
        const double result = name(x);                                                         \
        if (__builtin_isfinite(result) || cdframe_huge_log == 0) return result;                \
        if (__builtin_isnan(result)) return __builtin_isnan(x) ? cdframe_unknown_log : result; \
        return copysign(cdframe_huge_log += CDFRAME_HUGE, result);                             \
    }
CDFRAME_LOGARITHM(log)
CDFRAME_LOGARITHM(log2)
CDFRAME_LOGARITHM(log10)
CDFRAME_LOGARITHM(log1p)
#define log(x) cdframe_finite_log(x)
#define log2(x) cdframe_finite_log2(x)
#define log10(x) cdframe_finite_log10(x)
#define log1p(x) cdframe_finite_log1p(x)

#define CDFRAME_WITH_LIMITS(call)                                                              \
    __extension__({                                                                            \
        double cdframe_result = call;                                                          \
        if (__builtin_expect(__builtin_isnan(cdframe_result), 0)) {                            \
            cdframe_huge_log = cdframe_unknown_log = CDFRAME_HUGE;                             \
            cdframe_result = call;                                                             \
            cdframe_huge_log = CDFRAME_HUGE, cdframe_unknown_log = -1;                         \
            if (cdframe_result != call) cdframe_result = NAN;                                  \
            cdframe_huge_log = 0;                                                              \
            if (fabs(cdframe_result) > CDFRAME_LEAST_HUGE) cdframe_result *= INFINITY;         \
        }                                                                                      \
        cdframe_result;                                                                        \
    })

#endif
