#include "block.h"

static double value(const double *x, int64_t n, const double *p) {
    const double norm = two_norm(x, n);
    return norm <= p[0] * (1 + slack(n)) ? 0 : outside(norm);
}
static void prox(const double *x, int64_t n, double step, const double *p, double *out) {
    project_l2_ball(x, n, p[0], out);
}
static void prox_conjugate(const double *y, int64_t n, double step, const double *p, double *out) {
    shrink_block(y, n, step * p[0], out);
}
static double conjugate(const double *y, int64_t n, const double *p) {
    return p[0] * two_norm(y, n);
}
static const char *check(int64_t n, const double *p) { return check_radius(n, p); }

CDFRAME_BLOCK_ATOM(l2_ball, (value, prox, prox_conjugate, conjugate, check),
    .formula = "‖x‖₂ ≤ radius", .traits = CDFRAME_INDICATOR | CDFRAME_RADIAL,
    CDFRAME_PARAMS({"radius", 1.0}))
