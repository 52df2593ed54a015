#include "scalar.h"

static double value(double x, const double *p) {
    return fabs(x) * (p[0] + (1 - p[0]) * fabs(x) / 2);
}
static double prox(double x, double step, const double *p) {
    return shrink(x, -step * p[0], step * p[0]) / (1 + step * (1 - p[0]));
}
static double conjugate(double y, const double *p) {
    const double excess = fabs(y) - p[0];
    if (excess <= 0) return 0;
    return p[0] == 1 ? outside(y) : excess * excess / (2 * (1 - p[0]));
}
static double conjugate_domain(double y, const double *p) {
    return p[0] == 1 ? clamp(y, -1, 1) : y;
}
static const char *check(const double *p) {
    return p[0] >= 0 && p[0] <= 1 ? NULL : "l1_ratio must lie in [0, 1]";
}

CDFRAME_ELEMENTWISE_ATOM(elastic_net, (value, prox, conjugate, conjugate_domain, check),
    .formula = "l1_ratio·|x| + (1 − l1_ratio)·x²/2", .traits = CDFRAME_FINITE,
    CDFRAME_PARAMS({"l1_ratio", 0.5}))
