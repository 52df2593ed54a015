#include "block.h"

static double value(const double *x, int64_t n, const double *p) {
    const double excess = two_norm(x + 1, n - 1) * (1 - slack(n)) - x[0];
    return excess <= 0 ? 0 : outside(excess);
}

/* Projects onto the cone for sign 1, and onto its polar, the mirror image, for sign -1. */
static inline void project(const double *x, int64_t n, double sign, double *out) {
    const double height = sign * x[0], norm = two_norm(x + 1, n - 1);
    if (norm <= fabs(height)) {
        rescale(x, n, height > 0, out);
        return;
    }
    const double middle = height / 2 + norm / 2;
    out[0] = sign * middle;
    rescale(x + 1, n - 1, middle / norm, out + 1);
}
static void prox(const double *x, int64_t n, double step, const double *p, double *out) {
    project(x, n, 1, out);
}
static void prox_conjugate(const double *y, int64_t n, double step, const double *p, double *out) {
    project(y, n, -1, out);
}

CDFRAME_BLOCK_ATOM(second_order_cone, (value, prox, prox_conjugate),
    .formula = "x₀ ≥ ‖x₁:‖₂", .traits = CDFRAME_INDICATOR | CDFRAME_HOMOGENEOUS)
