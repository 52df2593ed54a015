#include "lambert.h"
#include "simplex.h"

/* Sums exp(x - top) without one largest term, 1, beside which the others could be lost.
 * Every term goes to `terms`, unless that is NULL. */
static inline double sum_of_rest(const double *x, int64_t n, double top, double *terms) {
    double rest = 0;
    int64_t ties = 0;
    for (int64_t i = 0; i < n; i++) {
        const double term = x[i] == top ? 1 : exp(x[i] - top);
        if (x[i] == top) ties++;
        else rest += term;
        if (terms) terms[i] = term;
    }
    return rest + (ties - 1);
}

static double value(const double *x, int64_t n, const double *p) {
    const double top = largest(x, n);
    return top + log1p(sum_of_rest(x, n, top, NULL));
}
static void gradient(const double *x, int64_t n, const double *p, double *out) {
    const double rest = sum_of_rest(x, n, largest(x, n), out);
    rescale(out, n, 1 / (1 + rest), out);
}
static void curvature(const double *x, int64_t n, const double *p, double *out) {
    const double rest = sum_of_rest(x, n, largest(x, n), out);
    const double scale = 1 / ((1 + rest) * (1 + rest));
    for (int64_t i = 0; i < n; i++) out[i] *= (rest + (1 - out[i])) * scale;
}
static double lipschitz(int64_t n, const double *p) { return 0.5; }

/* x - prox has the entries W(step * exp(x - top + level)), at the level where they sum to step.
 * That sum is convex and increasing, so Newton's method descends to it from an upper bound. */
static void prox(const double *x, int64_t n, double step, const double *p, double *out) {
    const double top = largest(x, n);
    double level = step - log1p(sum_of_rest(x, n, top, NULL)), descent = 0;
    for (int pass = 0; pass < 200; pass++) {
        double sum = 0, slope = 0;
        for (int64_t i = 0; i < n; i++) {
            out[i] = lambert_w_exp(step, (x[i] - top) + level);
            sum += out[i];
            slope += out[i] / (1 + out[i]);
        }
        descent = (sum - step) / slope;
        if (!(descent > 1e-8 + 4 * DBL_EPSILON * fabs(level))) break;
        level -= descent;
    }
    /* The last step is small enough to take to first order. */
    for (int64_t i = 0; i < n; i++) out[i] = x[i] - (out[i] - descent * (out[i] / (1 + out[i])));
}

static double conjugate(const double *y, int64_t n, const double *p) {
    double sum = simplex_indicator(y, n);
    if (sum != 0) return sum;
    for (int64_t i = 0; i < n; i++) sum += xlogx(at_least(y[i], 0));
    return sum;
}
static void conjugate_domain(const double *y, int64_t n, const double *p, double *out) {
    project_simplex(y, n, 1, out);
}

CDFRAME_BLOCK_ATOM(logsumexp,
    (value, gradient, curvature, lipschitz, prox, conjugate, conjugate_domain),
    .formula = "log Σ eˣ", .traits = CDFRAME_FINITE)
