/* The indicator of blocks whose entries never fall. Its prox pools adjacent violators. */
#include "cdframe_wrap.h"

static double value(const double *x, int64_t n, const double *p) {
    for (int64_t i = 1; i < n; i++)
        if (x[i] < x[i - 1]) return INFINITY;
    return 0;
}

static void pool(const double *x, int64_t n, double *out, double *sum, double *count) {
    int64_t k = 0;
    for (int64_t i = 0; i < n; i++) {
        sum[k] = x[i], count[k++] = 1;
        for (; k > 1 && sum[k - 2] / count[k - 2] >= sum[k - 1] / count[k - 1]; k--)
            sum[k - 2] += sum[k - 1], count[k - 2] += count[k - 1];
    }
    for (int64_t j = 0; j < k; j++)
        for (int64_t i = 0; i < count[j]; i++) *out++ = sum[j] / count[j];
}

/* A block can be too long for arrays on the stack. */
static void prox(const double *x, int64_t n, double step, const double *p, double *out) {
    cdframe_work space;
    double *work = cdframe_acquire(&space, 2, n);
    if (work) pool(x, n, out, work, work + n);
    for (int64_t i = 0; !work && i < n; i++) out[i] = NAN;
    cdframe_release(&space);
}

CDFRAME_BLOCK_ATOM(rising, (value, prox), .formula = "0 if x never falls",
    .traits = CDFRAME_INDICATOR | CDFRAME_HOMOGENEOUS)
