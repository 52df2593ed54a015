#include "scalar.h"

static double value(double x, const double *p) { return fabs(x); }
static double prox(double x, double step, const double *p) { return shrink(x, -step, step); }
static double prox_conjugate(double y, double step, const double *p) { return clamp(y, -1, 1); }

CDFRAME_ELEMENTWISE_ATOM(abs, (value, prox, prox_conjugate),
    .formula = "|x|", .traits = CDFRAME_FINITE | CDFRAME_HOMOGENEOUS)
