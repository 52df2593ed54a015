#include "elementary.h"

INLINE double value(double x, const double *p) {
    return at_least(x, 0) + cdframe_log1p_of_unit(cdframe_exp(-fabs(x)));
}
INLINE double gradient(double x, const double *p) {
    const double e = cdframe_exp(-fabs(x));
    return (x > 0 ? 1 : e) / (1 + e);
}
INLINE double curvature(double x, const double *p) {
    const double e = cdframe_exp(-fabs(x));
    return e / ((1 + e) * (1 + e));
}
/* The root of t + step * gradient(t) = x, for x <= step / 2, where it is not positive. */
static double negative_root(double x, double step) {
    double t = at_most(x, (x - step / 2) / (1 + step / 4));
    if (step > 16) t = at_most(t, log(2 * (fabs(x) + log(step)) / step));
    for (int k = 0; k < 100; k++) { /* Halley's method */
        const double e = exp(t), s = e / (1 + e), slope = 1 + step * s * (1 - s);
        const double newton = (t - x + step * s) / slope;
        const double move = newton / at_least(1 - newton * (1 - 1 / slope) * (0.5 - s), 0.5);
        t -= move;
        if (!(fabs(move) > 3e-6)) break;
    }
    return t;
}
static double prox(double x, double step, const double *p) {
    return x > step / 2 ? -negative_root(step - x, step) : negative_root(x, step);
}
static double lipschitz(const double *p) { return 0.25; }
INLINE double conjugate(double y, const double *p) {
    const double inside = y * cdframe_log(y) + (1 - y) * cdframe_log1p(-y);
    return (y > 0) & (y < 1) ? inside : (y == 0) | (y == 1) ? 0 : outside(y);
}
static double conjugate_domain(double y, const double *p) { return clamp(y, 0, 1); }

CDFRAME_ELEMENTWISE_ATOM(log1pexp,
    (value, gradient, curvature, lipschitz, prox, conjugate, conjugate_domain),
    .formula = "log(1 + eˣ)", .traits = CDFRAME_FINITE)
