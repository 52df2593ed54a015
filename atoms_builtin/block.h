/* Helpers on one block. A NaN entry makes every reduction NaN. */
#ifndef ATOMS_BLOCK_H
#define ATOMS_BLOCK_H

#include <float.h>

#include "scalar.h"

/* The relative slack of a membership test: it covers the rounding of a projection's sum over n
 * entries and of the test's own. */
static inline double slack(int64_t n) { return 2 * (n + 2) * DBL_EPSILON; }

static inline void fill(double *out, int64_t n, double constant) {
    for (int64_t i = 0; i < n; i++) out[i] = constant;
}

/* out = factor * x, which may be done in place. */
static inline void rescale(const double *x, int64_t n, double factor, double *out) {
    for (int64_t i = 0; i < n; i++) out[i] = factor * x[i] + 0.0; /* no negative zeros */
}

static inline int all_equal(const double *x, int64_t n, double constant) {
    for (int64_t i = 0; i < n; i++)
        if (x[i] != constant) return 0;
    return 1;
}

static inline double largest(const double *x, int64_t n) {
    double top = x[0];
    int unordered = 0;
    for (int64_t i = 1; i < n; i++) top = x[i] > top ? x[i] : top, unordered |= isnan(x[i]);
    return unordered ? NAN : top;
}

static inline double max_norm(const double *x, int64_t n) {
    double top = 0;
    for (int64_t i = 0; i < n; i++) top = fabs(x[i]) > top || isnan(x[i]) ? fabs(x[i]) : top;
    return top;
}

static inline double one_norm(const double *x, int64_t n) {
    double sum = 0;
    for (int64_t i = 0; i < n; i++) sum += fabs(x[i]);
    return sum;
}

static inline double two_norm(const double *x, int64_t n) {
    double sum = 0;
    for (int64_t i = 0; i < n; i++) sum += x[i] * x[i];
    if (sum > 1e-280 && sum < INFINITY) return sqrt(sum);

    const double top = max_norm(x, n); /* the squares may have left the range of a double */
    if (top == 0 || !isfinite(top)) return top;
    sum = 0;
    for (int64_t i = 0; i < n; i++) sum += (x[i] / top) * (x[i] / top);
    return top * sqrt(sum);
}

/* The prox of threshold * ‖x‖₂, which may be done in place. */
static inline void shrink_block(const double *x, int64_t n, double threshold, double *out) {
    const double norm = two_norm(x, n);
    rescale(x, n, norm <= threshold ? 0 : (norm - threshold) / norm, out);
}

static inline void project_l2_ball(const double *x, int64_t n, double radius, double *out) {
    const double norm = two_norm(x, n);
    rescale(x, n, norm <= radius ? 1 : radius / norm, out);
}

static inline const char *check_radius(int64_t n, const double *p) {
    if (!(p[0] >= 0 && isfinite(p[0]))) return "radius must be non-negative and finite";
    return all_equal(p, n, p[0]) ? NULL : "radius must be the same throughout a block";
}

static inline const char *check_l1_ratio(int64_t n, const double *p) {
    if (!(p[0] >= 0 && p[0] <= 1)) return "l1_ratio must lie in [0, 1]";
    return all_equal(p, n, p[0]) ? NULL : "l1_ratio must be the same throughout a block";
}

#endif
