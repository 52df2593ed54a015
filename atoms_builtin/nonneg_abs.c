#include "scalar.h"

static double value(double x, const double *p) { return x < 0 ? INFINITY : x; }
static double prox(double x, double step, const double *p) { return at_least(x - step, 0); }
static double prox_conjugate(double y, double step, const double *p) { return at_most(y, 1); }

CDFRAME_ELEMENTWISE_ATOM(nonneg_abs, (value, prox, prox_conjugate),
    .formula = "x on x ≥ 0", .traits = CDFRAME_HOMOGENEOUS)
