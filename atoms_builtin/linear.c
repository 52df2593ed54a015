#include "cdframe_wrap.h"

static double value(double x, const double *p) { return x; }
static double gradient(double x, const double *p) { return 1; }
static double curvature(double x, const double *p) { return 0; }
static double lipschitz(const double *p) { return 0; }
static double prox(double x, double step, const double *p) { return x - step; }
static double prox_conjugate(double y, double step, const double *p) { return isnan(y) ? y : 1; }

CDFRAME_ELEMENTWISE_ATOM(linear, (value, gradient, curvature, lipschitz, prox, prox_conjugate),
    .formula = "x", .traits = CDFRAME_FINITE | CDFRAME_QUADRATIC | CDFRAME_HOMOGENEOUS)
