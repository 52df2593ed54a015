#include "elementary.h"
#include "lambert.h"

INLINE double value(double x, const double *p) { return cdframe_exp(x); }
INLINE double gradient(double x, const double *p) { return cdframe_exp(x); }
INLINE double curvature(double x, const double *p) { return cdframe_exp(x); }
static double lipschitz(const double *p) { return INFINITY; }
static double prox(double x, double step, const double *p) {
    const double w = lambert_w_exp(step, x); /* x - prox, and also step * exp(prox) */
    if (w < 1) return x - w;
    return isinf(w / step) ? log(w) - log(step) : log(w / step);
}
INLINE double conjugate(double y, const double *p) {
    return y > 0 ? y * (cdframe_log(y) - 1) : y == 0 ? 0 : outside(y);
}
static double conjugate_domain(double y, const double *p) { return at_least(y, 0); }

CDFRAME_ELEMENTWISE_ATOM(exp,
    (value, gradient, curvature, lipschitz, prox, conjugate, conjugate_domain),
    .formula = "eˣ", .traits = CDFRAME_FINITE)
