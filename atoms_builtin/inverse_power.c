#include "scalar.h"

static double value(double x, const double *p) { return x > 0 ? pow(x, -p[0]) : outside(x); }
static double gradient(double x, const double *p) {
    return x < 0 ? NAN : -p[0] * pow(fabs(x), -p[0] - 1);
}
static double curvature(double x, const double *p) {
    return x < 0 ? NAN : p[0] * (p[0] + 1) * pow(fabs(x), -p[0] - 2);
}
static double lipschitz(const double *p) { return INFINITY; }
static double conjugate(double y, const double *p) {
    return y <= 0 ? -(p[0] + 1) * pow(fabs(y) / p[0], p[0] / (p[0] + 1)) : outside(y);
}
static double conjugate_domain(double y, const double *p) { return at_most(y, 0); }
static const char *check(const double *p) {
    return p[0] > 0 && isfinite(p[0]) ? NULL : "p must be finite and positive";
}

CDFRAME_ELEMENTWISE_ATOM(inverse_power,
    (value, gradient, curvature, lipschitz, conjugate, conjugate_domain, check),
    .formula = "1 / xᵖ", CDFRAME_PARAMS({"p", 1}))
