#include "cdframe_wrap.h"

static double clip(double x, double bound) { return x > bound ? bound : x < -bound ? -bound : x; }

static double value(double x, const double *p) {
    return fabs(x) > p[0] ? p[0] * (fabs(x) - p[0] / 2) : x * x / 2;
}
static double gradient(double x, const double *p) { return clip(x, p[0]); }
static double curvature(double x, const double *p) { return fabs(x) > p[0] ? 0 : 1; }
static double lipschitz(const double *p) { return 1; }
static double prox(double x, double step, const double *p) {
    return fabs(x) > p[0] * (1 + step) ? x - copysign(step * p[0], x) : x / (1 + step);
}
static double conjugate(double y, const double *p) { return fabs(y) > p[0] ? INFINITY : y * y / 2; }
static double conjugate_domain(double y, const double *p) { return clip(y, p[0]); }
static const char *check(const double *p) {
    return p[0] > 0 && isfinite(p[0]) ? NULL : "delta must be positive and finite";
}

CDFRAME_ELEMENTWISE_ATOM(huber,
    (value, gradient, curvature, lipschitz, prox, conjugate, conjugate_domain, check),
    .formula = "x²/2 within delta, delta·(|x| − delta/2) outside",
    .traits = CDFRAME_FINITE, CDFRAME_PARAMS({"delta", 1.0}))
