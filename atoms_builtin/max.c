#include "simplex.h"

static double value(const double *x, int64_t n, const double *p) { return largest(x, n); }
/* Clipping, unlike subtracting the projection, leaves the largest entries exactly tied. */
static void prox(const double *x, int64_t n, double step, const double *p, double *out) {
    project_simplex(x, n, step, out);
    const double level = largest(x, n) - largest(out, n);
    for (int64_t i = 0; i < n; i++) out[i] = x[i] < level ? x[i] : level;
}
static void prox_conjugate(const double *y, int64_t n, double step, const double *p, double *out) {
    project_simplex(y, n, 1, out);
}
static double conjugate(const double *y, int64_t n, const double *p) {
    return simplex_indicator(y, n);
}
static void conjugate_domain(const double *y, int64_t n, const double *p, double *out) {
    project_simplex(y, n, 1, out);
}

CDFRAME_BLOCK_ATOM(max, (value, prox, prox_conjugate, conjugate, conjugate_domain),
    .formula = "the largest entry", .traits = CDFRAME_FINITE | CDFRAME_HOMOGENEOUS)
