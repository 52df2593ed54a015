#include "cdframe_wrap.h"

static double value(double x, const double *p) { return x * x; }
static double gradient(double x, const double *p) { return 2 * x; }
static double curvature(double x, const double *p) { return 2; }
static double lipschitz(const double *p) { return 2; }
static double prox(double x, double step, const double *p) { return x / (1 + 2 * step); }
static double prox_conjugate(double y, double step, const double *p) { return y / (1 + step / 2); }
static double conjugate(double y, const double *p) { return y * y / 4; }

CDFRAME_ELEMENTWISE_ATOM(square,
    (value, gradient, curvature, lipschitz, prox, prox_conjugate, conjugate),
    .formula = "x²", .traits = CDFRAME_FINITE | CDFRAME_QUADRATIC | CDFRAME_RADIAL)
