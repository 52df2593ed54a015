#include "simplex.h"

static double value(const double *x, int64_t n, const double *p) { return max_norm(x, n); }
/* Clipping, unlike subtracting the projection, leaves the largest entries exactly tied. */
static void prox(const double *x, int64_t n, double step, const double *p, double *out) {
    project_l1_ball(x, n, step, out);
    const double level = at_least(max_norm(x, n) - max_norm(out, n), 0);
    for (int64_t i = 0; i < n; i++) out[i] = clamp(x[i], 0 - level, level);
}
static void prox_conjugate(const double *y, int64_t n, double step, const double *p, double *out) {
    project_l1_ball(y, n, 1, out);
}
static double margin(const double *x, const double *y, int64_t n, const double *p) {
    return all_equal(x, n, 0) ? (1 - one_norm(y, n)) / sqrt(n) : 0;
}

CDFRAME_BLOCK_ATOM(norm_inf, (value, prox, prox_conjugate, margin),
    .formula = "‖x‖∞", .traits = CDFRAME_FINITE | CDFRAME_HOMOGENEOUS)
