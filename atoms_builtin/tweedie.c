/* Half the deviance of y at the mean exp(x). Outside 1 <= power <= 2 it is not convex. */
#include "elementary.h"

enum { Y, POWER, PARAMS };
#define SERIES_REACH 0.125

/* (exp(u) - 1 - u) / u within that reach, where the formula would cancel. */
INLINE double series(double u) {
    const double u2 = u * u, u4 = u2 * u2;
    const double low = (1. / 2 + u * (1. / 6)) + u2 * (1. / 24 + u * (1. / 120));
    const double middle = (1. / 720 + u * (1. / 5040)) + u2 * (1. / 40320 + u * (1. / 362880));
    return u * (low + u4 * (middle + u4 * (1. / 3628800 + u * (1. / 39916800))));
}

INLINE double secant_excess(double u) {
    return fabs(u) < SERIES_REACH ? series(u) : (cdframe_exp(u) - 1 - u) / u;
}

INLINE double general_value(double x, const double *p) {
    const double up = 2 - p[POWER], down = 1 - p[POWER];
    const double best = cdframe_log(p[Y] > 0 ? p[Y] : 1), t = x - best;
    const double size = cdframe_exp(up * (p[Y] > 0 ? best : x));
    return size * (p[Y] > 0 ? t * (secant_excess(up * t) - secant_excess(down * t)) : 1 / up);
}

INLINE double rising(double x, const double *p) { return cdframe_exp((2 - p[POWER]) * x); }
INLINE double falling(double x, const double *p) {
    return p[Y] * cdframe_exp(p[Y] > 0 ? (1 - p[POWER]) * x : 0);
}
INLINE double general_gradient(double x, const double *p) { return rising(x, p) - falling(x, p); }
INLINE double general_curvature(double x, const double *p) {
    return (2 - p[POWER]) * rising(x, p) + (p[POWER] - 1) * falling(x, p);
}

/* Power 1 needs half the exponentials. */
INLINE double poisson_value(double x, const double *p) {
    const double t = x - cdframe_log(p[Y] > 0 ? p[Y] : 1), far = cdframe_exp(x) - p[Y] * (1 + t);
    return (p[Y] > 0) & (fabs(t) < SERIES_REACH) ? p[Y] * t * series(t) : far;
}
INLINE double poisson_gradient(double x, const double *p) { return cdframe_exp(x) - p[Y]; }
INLINE double poisson_curvature(double x, const double *p) { return cdframe_exp(x); }

/* Whether each entry has its own parameters, and the power 1. */
INLINE int is_poisson(const cdframe_run *run) {
    int64_t others = run->stride != PARAMS;
    for (int64_t k = 0, count = others ? 0 : run->count; k < count; k++)
        others += run->params[k * PARAMS + POWER] != 1;
    return !others;
}

/* A constant stride lets the loop use the widest vectors. */
#define EACH(f, stride)                                                                        \
    for (int64_t k = 0, count = run->count; k < count; k++)                                    \
    out[k] = f(x[k], run->params + k * (stride))
#define BY_POWER(op)                                                                           \
    CDFRAME_WIDE static void op##s(const cdframe_run *run, const double *__restrict x,         \
                                   double *__restrict out) {                                   \
        if (is_poisson(run)) EACH(poisson_##op, PARAMS);                                       \
        else if (run->stride) EACH(general_##op, PARAMS);                                      \
        else EACH(general_##op, 0);                                                            \
    }
BY_POWER(value)
BY_POWER(gradient)
BY_POWER(curvature)

static double lipschitz(const double *p) { return INFINITY; }
static const char *check(const double *p) {
    if (!(p[POWER] >= 1 && p[POWER] <= 2)) return "power must lie in [1, 2]";
    if (!(p[Y] >= 0 && isfinite(p[Y]))) return "y must be non-negative and finite";
    return p[Y] == 0 && p[POWER] == 2 ? "y must be positive if power is 2" : NULL;
}

CDFRAME_ELEMENTWISE_ATOM(tweedie, (lipschitz, check),
    .value = values, .gradient = gradients, .curvature = curvatures,
    .formula = "half the Tweedie deviance of y at the mean eˣ",
    .traits = CDFRAME_FINITE | CDFRAME_NONNEGATIVE, CDFRAME_PARAMS({"y", NAN}, {"power", 1.0}))
