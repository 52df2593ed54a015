#include "scalar.h"

static double value(double x, const double *p) { return x >= p[0] && x <= p[1] ? 0 : outside(x); }
static double prox(double x, double step, const double *p) { return clamp(x, p[0], p[1]); }
static double prox_conjugate(double y, double step, const double *p) {
    return shrink(y, step * p[0], step * p[1]);
}
static double conjugate(double y, const double *p) {
    return y == 0 ? 0 : y * (y < 0 ? p[0] : p[1]); /* zero times an infinite bound is zero */
}
static double conjugate_domain(double y, const double *p) {
    return (y < 0 && isinf(p[0])) || (y > 0 && isinf(p[1])) ? 0 : y;
}
static const char *check(const double *p) {
    if (!(p[0] < INFINITY)) return "lower must not be +inf or NaN";
    if (!(p[1] > -INFINITY)) return "upper must not be -inf or NaN";
    return p[0] > p[1] ? "lower > upper: the box is empty" : NULL;
}

CDFRAME_ELEMENTWISE_ATOM(box, (value, prox, prox_conjugate, conjugate, conjugate_domain, check),
    .formula = "lower ≤ x ≤ upper", .traits = CDFRAME_INDICATOR,
    CDFRAME_PARAMS({"lower", -INFINITY}, {"upper", INFINITY}))
