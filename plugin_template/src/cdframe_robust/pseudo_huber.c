/* The pseudo-Huber loss: x²/2 near zero, delta·|x| far out, and smooth throughout.
 *
 * `value` and `gradient` would do. The other functions spare cdframe some numerical work. */
#include "cdframe_wrap.h"

static double root(double x, double delta) { return sqrt(1 + (x / delta) * (x / delta)); }

/* delta²·(root − 1), in a form that does not cancel near zero. */
static double value(double x, const double *p) { return x * x / (1 + root(x, p[0])); }
static double gradient(double x, const double *p) { return x / root(x, p[0]); }
static double curvature(double x, const double *p) {
    const double r = root(x, p[0]);
    return 1 / (r * r * r);
}
static double lipschitz(const double *p) { return 1; }
static double conjugate(double y, const double *p) {
    const double u = y / p[0];
    return fabs(u) > 1 ? INFINITY : y * y / (1 + sqrt((1 - u) * (1 + u)));
}
static double conjugate_domain(double y, const double *p) {
    return fabs(y) > p[0] ? copysign(p[0], y) : y;
}
static const char *check(const double *p) {
    return p[0] > 0 && isfinite(p[0]) ? NULL : "delta must be positive and finite";
}

CDFRAME_ELEMENTWISE_ATOM(pseudo_huber,
    (value, gradient, curvature, lipschitz, conjugate, conjugate_domain, check),
    .formula = "delta²·(√(1 + (x/delta)²) − 1)",
    .traits = CDFRAME_FINITE, CDFRAME_PARAMS({"delta", 1.0}))
