#include "scalar.h"

static double value(double x, const double *p) { return at_least(x, 0) * at_least(x, 0); }
static double gradient(double x, const double *p) { return 2 * at_least(x, 0); }
static double curvature(double x, const double *p) { return x < 0 ? 0 : 2; }
static double lipschitz(const double *p) { return 2; }
static double prox(double x, double step, const double *p) {
    return x > 0 ? x / (1 + 2 * step) : x;
}
static double conjugate(double y, const double *p) { return y < 0 ? INFINITY : y * y / 4; }
static double conjugate_domain(double y, const double *p) { return at_least(y, 0); }

CDFRAME_ELEMENTWISE_ATOM(squared_hinge,
    (value, gradient, curvature, lipschitz, prox, conjugate, conjugate_domain),
    .formula = "max(0, x)²", .traits = CDFRAME_FINITE)
