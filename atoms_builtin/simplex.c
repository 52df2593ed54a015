#include "simplex.h"

static double value(const double *x, int64_t n, const double *p) { return simplex_indicator(x, n); }
static void prox(const double *x, int64_t n, double step, const double *p, double *out) {
    project_simplex(x, n, 1, out);
}
static double conjugate(const double *y, int64_t n, const double *p) { return largest(y, n); }

CDFRAME_BLOCK_ATOM(simplex, (value, prox, conjugate),
    .formula = "x ≥ 0, Σ x = 1", .traits = CDFRAME_INDICATOR)
