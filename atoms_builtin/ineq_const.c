#include "scalar.h"

static double value(double x, const double *p) { return x >= 0 ? 0 : outside(x); }
static double prox(double x, double step, const double *p) { return at_least(x, 0); }
static double prox_conjugate(double y, double step, const double *p) { return at_most(y, 0); }

CDFRAME_ELEMENTWISE_ATOM(ineq_const, (value, prox, prox_conjugate),
    .formula = "x ≥ 0", .traits = CDFRAME_INDICATOR | CDFRAME_HOMOGENEOUS)
