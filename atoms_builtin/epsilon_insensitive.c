#include "scalar.h"

static double value(double x, const double *p) { return at_least(fabs(x) - p[0], 0); }
static double prox(double x, double step, const double *p) {
    return fabs(x) <= p[0] ? x : copysign(at_least(fabs(x) - step, p[0]), x);
}
static double prox_conjugate(double y, double step, const double *p) {
    return clamp(shrink(y, -step * p[0], step * p[0]), -1, 1);
}
static double conjugate(double y, const double *p) {
    return fabs(y) > 1 ? INFINITY : p[0] * fabs(y);
}
static double conjugate_domain(double y, const double *p) { return clamp(y, -1, 1); }
static const char *check(const double *p) {
    return p[0] >= 0 && isfinite(p[0]) ? NULL : "epsilon must be non-negative and finite";
}

CDFRAME_ELEMENTWISE_ATOM(epsilon_insensitive,
    (value, prox, prox_conjugate, conjugate, conjugate_domain, check),
    .formula = "max(0, |x| − epsilon)", .traits = CDFRAME_FINITE,
    CDFRAME_PARAMS({"epsilon", 0.1}))
