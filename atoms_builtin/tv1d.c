/* The prox is Johnson's dynamic programme, in linear time. As a function of entry k, the least
 * cost of entries 0..k has an increasing, piecewise linear derivative. Moving on to the next entry
 * clips that derivative to [-step, step] and adds z - x[k + 1]. */
#include <stdlib.h>

#include "block.h"

typedef struct {
    double at, bend; /* the slope grows by `bend` at `at` */
} knot;

static double value(const double *x, int64_t n, const double *p) {
    double sum = isnan(x[0]) ? NAN : 0;
    for (int64_t k = 1; k < n; k++) sum += fabs(x[k] - x[k - 1]);
    return sum;
}

/* Walks from the knot *end towards `last` (direction 1 or -1), dropping the knots it passes, to
 * where the derivative has moved `rise` from its clipped value. Returns the knot to put there.
 * It works on differences of positions, so an offset in x does not cancel. */
static inline knot walk(knot **end, const knot *last, int direction, double x, double rise) {
    double at = (*end)->at, slope = 1, missing = rise + direction * (x - at);
    if (missing <= 0) return (knot){x + direction * rise, direction};
    for (;;) {
        const int exhausted = *end == last;
        slope += direction * (*end)->bend;
        *end += direction;
        if (exhausted) break;
        const double gain = slope * direction * ((*end)->at - at);
        if (gain >= missing) break;
        missing -= gain;
        at = (*end)->at;
    }
    return (knot){at + direction * missing / slope, direction * slope};
}

/* Whether the step flattens x to its mean. Knots that far out would swamp the data. */
static int flattens(const double *x, int64_t n, double step, double *mean) {
    double sum = 0, correction = 0;
    for (int64_t k = 0; k < n; k++) sum += x[k];
    const double rough = sum / n;
    for (int64_t k = 0; k < n; k++) correction += x[k] - rough;
    correction /= n;
    *mean = rough + correction;
    sum = 0;
    for (int64_t k = 0; k < n - 1; k++) {
        sum += (x[k] - rough) - correction;
        if (fabs(sum) > step) return 0;
    }
    return 1;
}

static void prox(const double *x, int64_t n, double step, const double *p, double *out) {
    double mean;
    if (flattens(x, n, step, &mean) || !isfinite(mean)) {
        fill(out, n, mean);
        return;
    }
    knot *knots = malloc(2 * n * sizeof(knot) + n * sizeof(double));
    if (!knots) {
        fill(out, n, NAN);
        return;
    }
    /* Entry k is entry k + 1 clamped to [lower[k], upper[k]]. */
    double *lower = out, *upper = (double *)(knots + 2 * n);
    knot *left = knots + n - 1, *right = knots + n;
    *left = (knot){lower[0] = x[0] - step, 1};
    *right = (knot){upper[0] = x[0] + step, -1};
    for (int64_t k = 1; k < n - 1; k++) {
        knot low = walk(&left, right, 1, x[k], 0), high = {x[k], -1};
        if (left > right) low.at = x[k] - 2 * step; /* past every knot, the root is known */
        else high = walk(&right, left, -1, x[k], 0);
        high.at = at_least(high.at, low.at);
        *--left = low;
        *++right = high;
        lower[k] = low.at;
        upper[k] = high.at;
    }
    const knot root = walk(&left, right, 1, x[n - 1], step);
    out[n - 1] = left > right ? x[n - 1] - step : root.at;
    for (int64_t k = n - 2; k >= 0; k--) out[k] = clamp(out[k + 1], lower[k], upper[k]);
    free(knots);
}

CDFRAME_BLOCK_ATOM(tv1d, (value, prox),
    .formula = "Σ |xₖ₊₁ − xₖ|", .traits = CDFRAME_FINITE | CDFRAME_HOMOGENEOUS)
