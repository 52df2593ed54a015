#include "block.h"

static double value(const double *x, int64_t n, const double *p) { return two_norm(x, n); }
static void prox(const double *x, int64_t n, double step, const double *p, double *out) {
    shrink_block(x, n, step, out);
}
static void prox_conjugate(const double *y, int64_t n, double step, const double *p, double *out) {
    project_l2_ball(y, n, 1, out);
}
static double margin(const double *x, const double *y, int64_t n, const double *p) {
    return all_equal(x, n, 0) ? 1 - two_norm(y, n) : 0;
}

CDFRAME_BLOCK_ATOM(norm2, (value, prox, prox_conjugate, margin),
    .formula = "‖x‖₂", .traits = CDFRAME_FINITE | CDFRAME_HOMOGENEOUS | CDFRAME_RADIAL)
