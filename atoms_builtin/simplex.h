/* The simplex, and the l1 ball whose faces are simplices. */
#ifndef ATOMS_SIMPLEX_H
#define ATOMS_SIMPLEX_H

#include "block.h"

/* The indicator of the unit simplex, up to rounding. */
static inline double simplex_indicator(const double *x, int64_t n) {
    const double tolerance = slack(n);
    double sum = 0;
    int negative = 0;
    for (int64_t i = 0; i < n; i++) {
        sum += x[i];
        negative |= x[i] < -tolerance;
    }
    return !negative && fabs(sum - 1) <= tolerance ? 0 : outside(sum);
}

/* Projects x onto {z >= 0, sum z = total}, which may be done in place.
 *
 * Newton's method on the threshold (Michelot's algorithm). Each step is subtracted from the
 * entries themselves, so the next one sees and corrects its rounding. */
static inline void project_simplex(const double *x, int64_t n, double total, double *out) {
    const double top = largest(x, n);
    if (!isfinite(top) || total == 0) {
        fill(out, n, isfinite(top) ? 0 : NAN);
        return;
    }
    /* Removing the maximum first keeps `total` from being lost beside a large offset. */
    const int far = top <= 0 || top > total;
    for (int64_t i = 0; i < n; i++) out[i] = far ? (x[i] - top) + total : x[i];

    double shift = 0;
    int64_t active = 0;
    /* Each pass halves the excess or the active set, so this bound is never reached. */
    for (int pass = 0; pass < 200; pass++) {
        double sum = 0;
        active = 0;
        for (int64_t i = 0; i < n; i++) {
            out[i] -= shift;
            sum += at_least(out[i], 0);
            active += out[i] > 0;
        }
        if (fabs(sum - total) <= (active + 1) * DBL_EPSILON * total) break;
        shift = (sum - total) / active;
    }
    for (int64_t i = 0; i < n; i++) out[i] = out[i] <= 0 ? 0 : active == 1 ? total : out[i];
}

static inline void project_l1_ball(const double *x, int64_t n, double radius, double *out) {
    if (one_norm(x, n) <= radius) {
        rescale(x, n, 1, out);
        return;
    }
    for (int64_t i = 0; i < n; i++) out[i] = fabs(x[i]);
    project_simplex(out, n, radius, out);
    for (int64_t i = 0; i < n; i++) out[i] = x[i] < 0 ? 0 - out[i] : out[i];
}

#endif
