#include "cdframe_wrap.h"

static double norm(const double *x, int64_t n) {
    double length = 0;
    for (int64_t e = 0; e < n; e++) length = hypot(length, x[e]);
    return length;
}

static double value(const double *x, int64_t n, const double *p) { return p[0] * norm(x, n); }

static void prox(const double *x, int64_t n, double step, const double *p, double *out) {
    const double length = norm(x, n), pull = step * p[0];
    for (int64_t e = 0; e < n; e++) out[e] = length > pull ? x[e] * (1 - pull / length) : 0;
}

static double conjugate(const double *y, int64_t n, const double *p) {
    return norm(y, n) <= p[0] * (1 + 1e-14) ? 0 : INFINITY;
}

static void conjugate_domain(const double *y, int64_t n, const double *p, double *out) {
    const double length = norm(y, n);
    for (int64_t e = 0; e < n; e++) out[e] = length > p[0] ? y[e] * (p[0] / length) : y[e];
}

static double margin(const double *x, const double *y, int64_t n, const double *p) {
    return norm(x, n) == 0 ? p[0] - norm(y, n) : 0;
}

static const char *check(int64_t n, const double *p) {
    return p[0] >= 0 ? NULL : "tension must not be negative";
}

CDFRAME_BLOCK_ATOM(rope, (value, prox, conjugate, conjugate_domain, margin, check),
    .formula = "tension·‖x‖₂", .traits = CDFRAME_FINITE | CDFRAME_HOMOGENEOUS | CDFRAME_RADIAL,
    CDFRAME_PARAMS({"tension", NAN}))
