#include "scalar.h"

static double value(double x, const double *p) { return x >= 0 && x <= 1 ? 0 : outside(x); }
static double prox(double x, double step, const double *p) { return clamp(x, 0, 1); }
static double prox_conjugate(double y, double step, const double *p) { return shrink(y, 0, step); }
static double conjugate(double y, const double *p) { return at_least(y, 0); }

CDFRAME_ELEMENTWISE_ATOM(box_zero_one, (value, prox, prox_conjugate, conjugate),
    .formula = "0 ≤ x ≤ 1", .traits = CDFRAME_INDICATOR)
