#include "scalar.h"

static double value(double x, const double *p) { return pow(fabs(x), p[0]); }
static double gradient(double x, const double *p) {
    return (x < 0 ? -p[0] : p[0]) * pow(fabs(x), p[0] - 1);
}
static double curvature(double x, const double *p) {
    return p[0] == 1 ? 0 : p[0] * (p[0] - 1) * pow(fabs(x), p[0] - 2);
}
static double lipschitz(const double *p) { return p[0] == 2 ? 2 : INFINITY; }
static double conjugate(double y, const double *p) {
    if (p[0] == 1) return fabs(y) <= 1 ? 0 : outside(y);
    return (p[0] - 1) * pow(fabs(y) / p[0], p[0] / (p[0] - 1));
}
static double conjugate_domain(double y, const double *p) {
    return p[0] == 1 ? clamp(y, -1, 1) : y;
}
static const char *check(const double *p) {
    return p[0] >= 1 && isfinite(p[0]) ? NULL : "p must be finite and at least 1";
}

/* The gradient is the right-hand one, so that the kink of p = 1 is found. */
CDFRAME_ELEMENTWISE_ATOM(power,
    (value, gradient, curvature, lipschitz, conjugate, conjugate_domain, check),
    .formula = "|x|ᵖ", .traits = CDFRAME_FINITE | CDFRAME_ONE_SIDED, CDFRAME_PARAMS({"p", NAN}))
