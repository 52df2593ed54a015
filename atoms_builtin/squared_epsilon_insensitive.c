#include "scalar.h"

static double excess(double x, const double *p) { return shrink(x, -p[0], p[0]); }
static double value(double x, const double *p) { return excess(x, p) * excess(x, p); }
static double gradient(double x, const double *p) { return 2 * excess(x, p); }
static double curvature(double x, const double *p) { return fabs(x) < p[0] ? 0 : 2; }
static double lipschitz(const double *p) { return 2; }
static double prox(double x, double step, const double *p) {
    return clamp(x, -p[0], p[0]) + excess(x, p) / (1 + 2 * step);
}
static double conjugate(double y, const double *p) { return fabs(y) * (p[0] + fabs(y) / 4); }
static const char *check(const double *p) {
    return p[0] >= 0 && isfinite(p[0]) ? NULL : "epsilon must be non-negative and finite";
}

CDFRAME_ELEMENTWISE_ATOM(squared_epsilon_insensitive,
    (value, gradient, curvature, lipschitz, prox, conjugate, check),
    .formula = "max(0, |x| − epsilon)²", .traits = CDFRAME_FINITE, CDFRAME_PARAMS({"epsilon", 0.1}))
