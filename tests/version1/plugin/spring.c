#include "cdframe_wrap.h"

static double value(double x, const double *p) { return p[0] * (x - p[1]) * (x - p[1]) / 2; }
static double gradient(double x, const double *p) { return p[0] * (x - p[1]); }
static double curvature(double x, const double *p) { return p[0]; }
static double lipschitz(const double *p) { return p[0]; }
static double conjugate(double y, const double *p) { return y * (p[1] + y / (2 * p[0])); }
static const char *check(const double *p) { return p[0] > 0 ? NULL : "stiffness must be positive"; }

static double prox(double x, double step, const double *p) {
    return (x + step * p[0] * p[1]) / (1 + step * p[0]);
}

static double prox_conjugate(double y, double step, const double *p) {
    return (y - step * p[1]) / (1 + step / p[0]);
}

CDFRAME_ELEMENTWISE_ATOM(spring,
    (value, gradient, curvature, lipschitz, conjugate, check, prox, prox_conjugate),
    .formula = "stiffness·(x − rest)²/2", .traits = CDFRAME_QUADRATIC,
    CDFRAME_PARAMS({"stiffness", 1.0}, {"rest", 0.0}))
