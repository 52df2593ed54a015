/* The entries with a positive alpha are the bases, and the others the tail. The projection follows
 * Hien, "Differential properties of Euclidean projection onto power cone" (2015): the share of the
 * tail that it keeps fixes every base, and one share puts the point on the boundary. */
#include "block.h"
#include "root.h"

/* Beyond these log-odds the share, or the rest, is far below rounding. */
static const double SURE = 300;

typedef struct {
    const double *x, *alpha;
    int64_t n;
    double size, total, tail; /* the largest entry, Σ alpha, and the tail's norm over that size */
} Block;

static Block block(const double *x, int64_t n, const double *p) {
    Block b = {x, p, n, at_least(max_norm(x, n), DBL_MIN), one_norm(p, n), 0};
    for (int64_t i = 0; i < n; i++)
        if (p[i] == 0) b.tail = hypot(b.tail, x[i] / b.size);
    return b;
}

/* The geometric mean of the bases over the size, or with `polar` that of -base / weight. It is NaN
 * if one of them is negative. */
static double mean(const Block *b, int polar) {
    double sum = 0;
    for (int64_t i = 0; i < b->n; i++) {
        const double weight = b->alpha[i] / b->total, base = polar ? -b->x[i] / weight : b->x[i];
        if (b->alpha[i] == 0) continue;
        const double ratio = base / b->size;
        sum += weight * (ratio >= DBL_MIN ? log(ratio) : log(base) - log(b->size));
    }
    return exp(sum);
}

static int inside(const Block *b) { return mean(b, 0) >= b->tail * (1 - slack(b->n)); }

static double value(const double *x, int64_t n, const double *p) {
    const Block b = block(x, n, p);
    return inside(&b) ? 0 : outside(b.size);
}

/* Base i over the size: the positive root of z² - x z = weight * kept * lost, for the parts of the
 * tail's norm that are kept and lost. */
static double raised(const Block *b, int64_t i, double kept, double lost) {
    const double half = b->x[i] / b->size / 2, product = b->alpha[i] / b->total * kept * lost;
    const double far = fabs(half) + sqrt(half * half + product);
    return at_least(half < 0 ? product / far : far, DBL_MIN);
}

/* The logarithm of the kept tail over the mean of the bases, at these log-odds of the share. */
static double excess(double odds, const void *data, double *slope) {
    const Block *b = data;
    const double share = 1 / (1 + exp(-odds)), rest = 1 / (1 + exp(odds));
    const double kept = at_least(share * b->tail, DBL_MIN);
    double found = 0, pull = 0;
    for (int64_t i = 0; i < b->n; i++) {
        if (b->alpha[i] == 0) continue;
        const double base = raised(b, i, kept, rest * b->tail), rise = base - b->x[i] / b->size;
        found += b->alpha[i] * log(kept / base), pull += b->alpha[i] * rise / (base + rise);
    }
    *slope = rest - pull / b->total * (rest - share);
    return found / b->total;
}

static void prox(const double *x, int64_t n, double step, const double *p, double *out) {
    const Block b = block(x, n, p);
    if (!isfinite(b.size)) return fill(out, n, NAN);
    if (inside(&b)) return rescale(x, n, 1, out);
    if (mean(&b, 1) >= b.tail) return fill(out, n, 0);
    if (b.tail == 0) {
        for (int64_t i = 0; i < n; i++) out[i] = p[i] == 0 ? 0 : at_least(x[i], 0);
        return;
    }
    const double odds = rising_root(excess, &b, -SURE, SURE);
    const double share = 1 / (1 + exp(-odds)), lost = b.tail / (1 + exp(odds));
    for (int64_t i = 0; i < n; i++)
        out[i] = p[i] == 0 ? share * x[i]
                           : at_least(b.size * raised(&b, i, share * b.tail, lost), DBL_MIN);

    /* Rounding may have left the tail just too long. */
    const Block found = block(out, n, p);
    const double fit = mean(&found, 0) / found.tail;
    for (int64_t i = 0; i < n && fit < 1; i++) out[i] *= p[i] == 0 ? fit : 1;
}

static const char *check(int64_t n, const double *p) {
    for (int64_t i = 0; i < n; i++)
        if (!(p[i] >= 0)) return "alpha must not be negative or NaN";
    const double total = one_norm(p, n);
    return total > 0 && isfinite(total) ? NULL : "a block's alpha must have a positive sum";
}

CDFRAME_BLOCK_ATOM(power_cone, (value, prox, check),
    .formula = "‖x where alpha = 0‖₂ ≤ Π x^(alpha/Σ alpha)",
    .traits = CDFRAME_INDICATOR | CDFRAME_HOMOGENEOUS, CDFRAME_PARAMS({"alpha", NAN}))
