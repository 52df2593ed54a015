#include "block.h"

static double value(const double *x, int64_t n, const double *p) {
    const double norm = two_norm(x, n);
    return norm * (p[0] + (1 - p[0]) * norm / 2);
}
static void prox(const double *x, int64_t n, double step, const double *p, double *out) {
    shrink_block(x, n, step * p[0], out);
    rescale(out, n, 1 / (1 + step * (1 - p[0])), out);
}
static double conjugate(const double *y, int64_t n, const double *p) {
    const double excess = two_norm(y, n) - p[0];
    if (p[0] == 1) return excess <= slack(n) ? 0 : outside(excess);
    return excess <= 0 ? 0 : excess * excess / (2 * (1 - p[0]));
}
static void conjugate_domain(const double *y, int64_t n, const double *p, double *out) {
    project_l2_ball(y, n, p[0] == 1 ? 1 : INFINITY, out);
}
static double margin(const double *x, const double *y, int64_t n, const double *p) {
    return all_equal(x, n, 0) ? p[0] - two_norm(y, n) : 0;
}
static const char *check(int64_t n, const double *p) { return check_l1_ratio(n, p); }

CDFRAME_BLOCK_ATOM(group_elastic_net, (value, prox, conjugate, conjugate_domain, margin, check),
    .formula = "l1_ratio·‖x‖₂ + (1 − l1_ratio)·‖x‖₂²/2",
    .traits = CDFRAME_FINITE | CDFRAME_RADIAL, CDFRAME_PARAMS({"l1_ratio", 0.5}))
