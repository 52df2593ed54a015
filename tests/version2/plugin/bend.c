#include "cdframe_wrap.h"

static double value(const double *x, int64_t n, const double *p) {
    double total = 0;
    for (int64_t e = 1; e < n; e++) total += (x[e] - x[e - 1]) * (x[e] - x[e - 1]);
    return p[0] * total / 2;
}

static void gradient(const double *x, int64_t n, const double *p, double *out) {
    cdframe_work space;
    double *pull = cdframe_acquire(&space, 1, n);
    for (int64_t e = 0; pull && e < n; e++) pull[e] = e ? p[0] * (x[e] - x[e - 1]) : 0;
    for (int64_t e = 0; e < n; e++) out[e] = !pull ? NAN : pull[e] - (e + 1 < n ? pull[e + 1] : 0);
    cdframe_release(&space);
}

static void hessian_product(const double *x, const double *v, int64_t n, const double *p,
                            double *out) {
    gradient(v, n, p, out);
}

CDFRAME_BLOCK_ATOM(bend, (value, gradient, hessian_product),
    .traits = CDFRAME_FINITE | CDFRAME_NONNEGATIVE, CDFRAME_PARAMS({"stiffness", 1.0}))
