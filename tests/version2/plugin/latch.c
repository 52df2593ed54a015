#include "cdframe_wrap.h"

static double value(double x, const double *p) { return fabs(x - p[0]); }
static double gradient(double x, const double *p) { return x < p[0] ? -1 : 1; }

CDFRAME_ELEMENTWISE_ATOM(latch, (value, gradient),
    .traits = CDFRAME_FINITE | CDFRAME_ONE_SIDED, CDFRAME_PARAMS({"at", 0.0}))
