#include "lambert.h"
#include "scalar.h"

static double value(double x, const double *p) { return xlogx(x); }
static double gradient(double x, const double *p) { return log(x) + 1; }
static double curvature(double x, const double *p) { return x < 0 ? NAN : 1 / fabs(x); }
static double lipschitz(const double *p) { return INFINITY; }
static double prox(double x, double step, const double *p) {
    const double z = x / step - 1;
    if (z > 1e20) return x;                      /* the move is below rounding */
    const double w = lambert_w_exp(1 / step, z); /* prox / step, which may underflow */
    return w < 1e-290 ? exp(z) : step * w;
}
static double conjugate(double y, const double *p) { return exp(y - 1); }

CDFRAME_ELEMENTWISE_ATOM(entropy, (value, gradient, curvature, lipschitz, prox, conjugate),
    .formula = "x log x")
