#include "elementary.h"
#include "lambert.h"
#include "simplex.h"

/* Blocks are often short, so exp and log are taken over those of a run together. */
#define TOGETHER 256
#define START(k) (run->edges[k] - run->edges[0])
#define LENGTH(k) (run->edges[(k) + 1] - run->edges[k])

INLINE void exponentiate(double *terms, int64_t n) {
    for (int64_t i = 0; i < n; i++) terms[i] = cdframe_exp(terms[i]);
}

INLINE void lower_by(const double *x, int64_t n, double top, double *out) {
    for (int64_t i = 0; i < n; i++) out[i] = x[i] == top ? 0 : x[i] - top;
}

/* The sum less `one`, without the rounding by which small terms would be lost beside a 1. */
INLINE double sum_less(const double *terms, int64_t n, double one) {
    double rest = 0, ones = -one;
    for (int64_t i = 0; i < n; i++) {
        const uint64_t is_one = -(uint64_t)(terms[i] == 1); /* no branch */
        const double whole = cdframe_of_bits(cdframe_bits_of(1) & is_one);
        ones += whole, rest += terms[i] - whole;
    }
    return rest + ones;
}

/* The sum of exp(x - top), less 1. */
INLINE double sum_of_rest(const double *x, int64_t n, double top) {
    double terms[TOGETHER], rest = 0;
    int met = 0;
    for (int64_t first = 0; first < n; first += TOGETHER) {
        const int64_t count = n - first < TOGETHER ? n - first : TOGETHER;
        const int meets = !met && largest(x + first, count) == top;
        lower_by(x + first, count, top, terms);
        exponentiate(terms, count);
        rest += sum_less(terms, count, meets), met |= meets;
    }
    return rest;
}

/* exp(x - top) in each of these blocks. Their tops go to `tops`, unless that is NULL. */
INLINE void terms_of(const cdframe_run *run, int64_t first, int64_t end, const double *x,
                     double *terms, double *tops) {
    for (int64_t k = first; k < end; k++) {
        const double top = largest(x + START(k), LENGTH(k));
        lower_by(x + START(k), LENGTH(k), top, terms + START(k) - START(first));
        if (tops) tops[k] = top;
    }
    exponentiate(terms, START(end) - START(first));
}

CDFRAME_UNARY_ATTRIBUTES static void values(const cdframe_run *run, const double *x, double *out) {
    double terms[TOGETHER], rests[TOGETHER];
    for (int64_t first = 0, end = 1; first < run->count; first = end++) {
        if (LENGTH(first) > TOGETHER) {
            out[first] = largest(x + START(first), LENGTH(first));
            rests[0] = sum_of_rest(x + START(first), LENGTH(first), out[first]);
        } else {
            while (end < run->count && START(end + 1) - START(first) <= TOGETHER) end++;
            terms_of(run, first, end, x, terms, out);
            for (int64_t k = first; k < end; k++)
                rests[k - first] = sum_less(terms + START(k) - START(first), LENGTH(k), 1);
        }
        for (int64_t k = first; k < end; k++) out[k] += cdframe_log1p(rests[k - first]);
    }
}

CDFRAME_UNARY_ATTRIBUTES static void gradients(const cdframe_run *run, const double *x,
                                               double *out) {
    terms_of(run, 0, run->count, x, out, NULL);
    for (int64_t k = 0; k < run->count; k++) {
        double *terms = out + START(k), sum = 0;
        for (int64_t i = 0; i < LENGTH(k); i++) sum += terms[i];
        rescale(terms, LENGTH(k), 1 / sum, terms);
    }
}

CDFRAME_UNARY_ATTRIBUTES static void curvatures(const cdframe_run *run, const double *x,
                                                double *out) {
    terms_of(run, 0, run->count, x, out, NULL);
    for (int64_t k = 0; k < run->count; k++) {
        double *terms = out + START(k);
        const double rest = sum_less(terms, LENGTH(k), 1), scale = 1 / ((1 + rest) * (1 + rest));
        for (int64_t i = 0; i < LENGTH(k); i++) terms[i] *= (rest + (1 - terms[i])) * scale;
    }
}

static double lipschitz(int64_t n, const double *p) { return 0.5; }

/* x - prox has the entries W(step * exp(x - top + level)), at the level where they sum to step.
 * That sum is convex and increasing, so Newton's method descends to it from an upper bound. */
static void prox(const double *x, int64_t n, double step, const double *p, double *out) {
    const double top = largest(x, n);
    double level = step - log1p(sum_of_rest(x, n, top)), descent = 0;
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

CDFRAME_UNARY_ATTRIBUTES static void conjugates(const cdframe_run *run, const double *y,
                                                double *out) {
    double terms[TOGETHER];
    for (int64_t k = 0; k < run->count; k++) out[k] = simplex_indicator(y + START(k), LENGTH(k));
    for (int64_t first = 0, k = 0, size = START(run->count); first < size; first += TOGETHER) {
        const int64_t count = size - first < TOGETHER ? size - first : TOGETHER;
        for (int64_t i = 0; i < count; i++)
            terms[i] = y[first + i] > 0 ? y[first + i] * cdframe_log(y[first + i]) : 0;
        for (int64_t i = 0; i < count; i++) {
            k += first + i == START(k + 1);
            out[k] += terms[i];
        }
    }
}
static void conjugate_domain(const double *y, int64_t n, const double *p, double *out) {
    double sum = 0, least = 0;
    for (int64_t i = 0; i < n; i++) sum += out[i] = y[i], least = at_most(least, y[i]);
    if (!(least == 0 && fabs(sum - 1) <= slack(n))) project_simplex(y, n, 1, out);
}

CDFRAME_BLOCK_ATOM(logsumexp,
    (lipschitz, prox, conjugate_domain),
    .value = values, .gradient = gradients, .curvature = curvatures, .conjugate = conjugates,
    .formula = "log Σ eˣ", .traits = CDFRAME_FINITE)
