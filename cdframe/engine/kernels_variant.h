/* All storages for one instruction set: VARIANT, with its TARGET attribute and LANES. */
typedef double JOIN(lanes, VARIANT, 0, double)
    __attribute__((vector_size(8 * LANES), aligned(8), may_alias));
typedef float JOIN(lanes, VARIANT, 0, float)
    __attribute__((vector_size(4 * LANES), aligned(4), may_alias));

static inline TARGET double JOIN(total, VARIANT, 0, double)(JOIN(lanes, VARIANT, 0, double) sum) {
#if LANES == 8
    return ((sum[0] + sum[4]) + (sum[2] + sum[6])) + ((sum[1] + sum[5]) + (sum[3] + sum[7]));
#elif LANES == 4
    return (sum[0] + sum[2]) + (sum[1] + sum[3]);
#else
    return sum[0] + sum[1];
#endif
}

#define REAL double
#define LAYOUT 0
#include "kernels_body.h"
#define LAYOUT 1
#include "kernels_body.h"
#define LAYOUT 2
#include "kernels_body.h"
#undef REAL

#define REAL float
#define LAYOUT 0
#include "kernels_body.h"
#define LAYOUT 1
#include "kernels_body.h"
#define LAYOUT 2
#include "kernels_body.h"
#undef REAL

static const cdf_kernels *const JOIN(tables, VARIANT, 0, all)[3][2] = {
    {&JOIN(table, VARIANT, 0, double), &JOIN(table, VARIANT, 0, float)},
    {&JOIN(table, VARIANT, 1, double), &JOIN(table, VARIANT, 1, float)},
    {&JOIN(table, VARIANT, 2, double), &JOIN(table, VARIANT, 2, float)},
};

#undef VARIANT
#undef TARGET
#undef LANES
