#include "cdframe_wrap.h"

static double value(double x, const double *p) { return isnan(x) ? x : 0; }
static double gradient(double x, const double *p) { return 0; }
static double curvature(double x, const double *p) { return 0; }
static double lipschitz(const double *p) { return 0; }
static double prox(double x, double step, const double *p) { return x; }
static double prox_conjugate(double y, double step, const double *p) { return isnan(y) ? y : 0; }

CDFRAME_ELEMENTWISE_ATOM(zero, (value, gradient, curvature, lipschitz, prox, prox_conjugate),
    .formula = "0",
    .traits = CDFRAME_FINITE | CDFRAME_QUADRATIC | CDFRAME_INDICATOR | CDFRAME_HOMOGENEOUS |
              CDFRAME_RADIAL)
