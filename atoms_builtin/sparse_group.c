#include "block.h"

static double value(const double *x, int64_t n, const double *p) {
    return p[0] * one_norm(x, n) + (1 - p[0]) * two_norm(x, n);
}
static void prox(const double *x, int64_t n, double step, const double *p, double *out) {
    const double threshold = step * p[0];
    for (int64_t i = 0; i < n; i++) out[i] = shrink(x[i], -threshold, threshold);
    shrink_block(out, n, step * (1 - p[0]), out);
}
/* The subdifferential at zero is the cube of half-width l1_ratio, grown by 1 - l1_ratio. */
static double margin(const double *x, const double *y, int64_t n, const double *p) {
    if (!all_equal(x, n, 0)) return 0;
    const double top = max_norm(y, n);
    if (top <= p[0]) return 1 - top;
    double squared_distance = 0;
    for (int64_t i = 0; i < n; i++) {
        const double excess = shrink(y[i], -p[0], p[0]);
        squared_distance += excess * excess;
    }
    return 1 - p[0] - sqrt(squared_distance);
}
static const char *check(int64_t n, const double *p) { return check_l1_ratio(n, p); }

CDFRAME_BLOCK_ATOM(sparse_group, (value, prox, margin, check),
    .formula = "l1_ratio·‖x‖₁ + (1 − l1_ratio)·‖x‖₂",
    .traits = CDFRAME_FINITE | CDFRAME_HOMOGENEOUS, CDFRAME_PARAMS({"l1_ratio", 0.5}))
