/* The prox has no closed form: cdframe derives it from the gradient. */
#include "scalar.h"

static double value(double x, const double *p) { return at_least(x, 0) + log1p(exp(-fabs(x))); }
static double gradient(double x, const double *p) {
    const double e = exp(-fabs(x));
    return (x > 0 ? 1 : e) / (1 + e);
}
static double curvature(double x, const double *p) {
    const double e = exp(-fabs(x));
    return e / ((1 + e) * (1 + e));
}
static double lipschitz(const double *p) { return 0.25; }
static double conjugate(double y, const double *p) {
    if (y > 0 && y < 1) return y * log(y) + (1 - y) * log1p(-y);
    return y == 0 || y == 1 ? 0 : outside(y);
}
static double conjugate_domain(double y, const double *p) { return clamp(y, 0, 1); }

CDFRAME_ELEMENTWISE_ATOM(log1pexp,
    (value, gradient, curvature, lipschitz, conjugate, conjugate_domain),
    .formula = "log(1 + eˣ)", .traits = CDFRAME_FINITE)
