#include "scalar.h"

static double value(double x, const double *p) { return at_least(x, 0); }
static double prox(double x, double step, const double *p) { return shrink(x, 0, step); }
static double prox_conjugate(double y, double step, const double *p) { return clamp(y, 0, 1); }

CDFRAME_ELEMENTWISE_ATOM(max0x, (value, prox, prox_conjugate),
    .formula = "max(0, x)", .traits = CDFRAME_FINITE | CDFRAME_HOMOGENEOUS)
