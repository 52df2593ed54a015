#include <stdlib.h>

#include "block.h"

enum { SORTED_SHARE = 64 }; /* sorting this fraction of the entries costs about one more pass */

typedef struct {
    double size;
    int64_t index;
    int64_t start; /* in the prox: the first rank of the pool that ends here */
} entry;

static int larger_first(const void *a, const void *b) {
    const double left = ((const entry *)a)->size, right = ((const entry *)b)->size;
    return (left < right) - (left > right);
}

/* The entries with |x| > cutoff, largest first, for the caller to free.
 * NULL when memory runs out or x holds a NaN, which has no rank. */
static entry *rank(const double *x, int64_t n, double cutoff, int64_t *count) {
    entry *ranked = isnan(one_norm(x, n)) ? NULL : malloc(n * sizeof(entry));
    if (!ranked) return NULL;
    *count = 0;
    for (int64_t i = 0; i < n; i++)
        if (fabs(x[i]) > cutoff) ranked[(*count)++] = (entry){.size = fabs(x[i]), .index = i};
    qsort(ranked, *count, sizeof(entry), larger_first);
    return ranked;
}

static double value(const double *x, int64_t n, const double *p) {
    int64_t count;
    entry *ranked = rank(x, n, 0, &count);
    if (!ranked) return NAN;
    double sum = 0;
    for (int64_t k = 0; k < count; k++) sum += p[k] * ranked[k].size;
    free(ranked);
    return sum;
}

/* A size up to which entries end at zero, and need not be sorted. If only k entries exceed some
 * threshold below the k-th, no later rank has a non-zero, and the k-th threshold serves too. */
static double cutoff(const double *x, int64_t n, double step, const double *p) {
    int64_t above = n, before;
    do {
        const double threshold = step * p[above - 1];
        before = above, above = 0;
        for (int64_t i = 0; i < n; i++) above += fabs(x[i]) > threshold;
    } while (above > n / SORTED_SHARE && above < before - before / 8);
    return step * p[(above > 0 ? above : before) - 1];
}

/* Isotonic regression of the sorted |x| - step * weights, by pooling adjacent violators. */
static void prox(const double *x, int64_t n, double step, const double *p, double *out) {
    int64_t count;
    entry *ranked = rank(x, n, cutoff(x, n, step, p), &count);
    fill(out, n, ranked ? 0 : NAN);
    if (!ranked) return;

    for (int64_t k = 0; k < count; k++) {
        double mean = ranked[k].size - step * p[k];
        int64_t start = k;
        while (start > 0 && ranked[start - 1].size < mean) {
            const entry pool = ranked[start - 1];
            mean += (pool.size - mean) * ((double)(start - pool.start) / (k + 1 - pool.start));
            start = pool.start;
        }
        ranked[k].size = mean;
        ranked[k].start = start;
    }
    for (int64_t last = count - 1; last >= 0; last = ranked[last].start - 1) {
        if (ranked[last].size <= 0) continue;
        for (int64_t k = ranked[last].start; k <= last; k++)
            out[ranked[k].index] = copysign(ranked[last].size, x[ranked[k].index]);
    }
    free(ranked);
}

/* The distance to the nearest face of the dual ball, in which the k largest |y| sum to no more
 * than the k largest weights. */
static double margin(const double *x, const double *y, int64_t n, const double *p) {
    if (!all_equal(x, n, 0)) return 0;
    int64_t count;
    entry *ranked = rank(y, n, 0, &count);
    if (!ranked) return NAN;
    double room = 0, radius = INFINITY;
    for (int64_t k = 0; k < n; k++) {
        room += p[k] - (k < count ? ranked[k].size : 0);
        radius = at_most(radius, room / sqrt(k + 1));
    }
    free(ranked);
    return radius;
}

static const char *check(int64_t n, const double *p) {
    for (int64_t k = 0; k < n; k++) {
        if (!(p[k] >= 0 && isfinite(p[k]))) return "weights must be non-negative and finite";
        if (k > 0 && p[k] > p[k - 1]) return "weights must be non-increasing within a block";
    }
    return NULL;
}

CDFRAME_BLOCK_ATOM(sorted_l1, (value, prox, margin, check),
    .formula = "Σ weights·|x|, with |x| in decreasing order",
    .traits = CDFRAME_FINITE | CDFRAME_HOMOGENEOUS, CDFRAME_PARAMS({"weights", NAN}))
