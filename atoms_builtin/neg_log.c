#include "scalar.h"

static double value(double x, const double *p) { return x > 0 ? -log(x) : outside(x); }
static double gradient(double x, const double *p) { return x < 0 ? NAN : -1 / fabs(x); }
static double curvature(double x, const double *p) { return x < 0 ? NAN : 1 / (x * x); }
static double lipschitz(const double *p) { return INFINITY; }
/* The positive root of z² - x z - step, from whichever formula does not cancel. */
static double prox(double x, double step, const double *p) {
    const double half = fabs(x) / 2;
    const double far = half + (half > 1e150 ? hypot(half, sqrt(step)) : sqrt(half * half + step));
    return x < 0 ? step / far : far;
}
static double prox_conjugate(double y, double step, const double *p) { return -prox(-y, step, p); }
static double conjugate(double y, const double *p) { return value(-y, p) - 1; }
static double conjugate_domain(double y, const double *p) { return at_most(y, 0); }

CDFRAME_ELEMENTWISE_ATOM(neg_log,
    (value, gradient, curvature, lipschitz, prox, prox_conjugate, conjugate, conjugate_domain),
    .formula = "−log x")
