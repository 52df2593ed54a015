#include "scalar.h"

static double value(double x, const double *p) { return x * (x < 0 ? p[0] - 1 : p[0]); }
static double prox(double x, double step, const double *p) {
    return shrink(x, step * (p[0] - 1), step * p[0]);
}
static double prox_conjugate(double y, double step, const double *p) {
    return clamp(y, p[0] - 1, p[0]);
}
static const char *check(const double *p) {
    return p[0] >= 0 && p[0] <= 1 ? NULL : "tau must lie in [0, 1]";
}

CDFRAME_ELEMENTWISE_ATOM(pinball, (value, prox, prox_conjugate, check),
    .formula = "max(tau·x, (tau − 1)·x)", .traits = CDFRAME_FINITE | CDFRAME_HOMOGENEOUS,
    CDFRAME_PARAMS({"tau", 0.5}))
