/* Minus Cox's partial log-likelihood of one stratum, less its infimum, which is 0 without ties or
 * weights. It takes linear time if the times fall, and else sorts them in each call.
 *
 * With the risks r = weight * exp(x), the events of one time add
 * W * mean log(S - D l / d) - sum weight * x. S is the risk of all entries not yet gone; D, W and d
 * are the risk, weight and count of the events. Breslow's rule has l = 0 throughout.
 */
#include <stdlib.h>

#include "elementary.h"
#include "block.h"
#include "efron.h"

enum { TIME, EVENT, WEIGHT, COUNT, EFRON, PARAMS };
typedef enum { VALUE, GRADIENT, CURVATURE, PRODUCT } operation;
#define AT(i, name) p[(i) * PARAMS + (name)]
#define HEADROOM 30 /* by which x may exceed the level that is taken off it before exp */
#define FAINT 1e-50 /* events with this share of the risk change nothing by leaving */

typedef struct {
    double all, events;
} sums;

/* Return whether the times fall. */
INLINE int find_risks(const double *x, int64_t n, const double *p, double *level, double *risk) {
    double top = -DBL_MAX;
    int sorted = 1;
    for (int64_t i = 0; i < n; i++) {
        const int counts = AT(i, WEIGHT) > 0;
        if (__builtin_expect(x[i] > top + HEADROOM && counts, 0)) top = x[i];
        level[i] = top, risk[i] = counts ? x[i] - top : 0;
        sorted &= AT(i, TIME) <= AT(i - (i > 0), TIME);
    }
    for (int64_t i = 0; i < n; i++) risk[i] = AT(i, WEIGHT) * cdframe_exp(risk[i]);
    return sorted;
}

/* What the events among these tied entries get from their own leaving. */
INLINE void add_leaving(operation op, int64_t first, int64_t last, const double *v, const double *p,
                        const double *level, const double *risk, sums total, sums along, double W,
                        efron_means means, double *out) {
    const double slope = W * (1 - means.inverse);
    const double mixed = W * (means.inverse_square - means.inverse), own = -mixed - slope;
    for (int64_t i = first; i <= last; i++) {
        if (!AT(i, EVENT)) continue;
        const double r = level[i] == level[last] ? risk[i] : risk[i] * exp(level[i] - level[last]);
        const double share = r / total.events;
        if (op == GRADIENT) out[i] += share * slope;
        if (op == CURVATURE) out[i] += share * (slope + 2 * mixed * r / total.all + own * share);
        if (op == PRODUCT)
            out[i] += share * (slope * v[i] + mixed * along.all / total.all +
                               own * along.events / total.events);
    }
}

/* From the last time to the first. For the value, `first` and `second` get the weight and the mean
 * risk of each time with events; otherwise each entry's part of the two derivatives in S. */
INLINE double gather(operation op, const double *x, const double *v, int64_t n, const double *p,
                     const double *level, const double *risk, double *first, double *second,
                     double *out) {
    sums total = {0, 0}, along = {0, 0};
    double W = 0, d = 0, value = 0;
    int64_t times = 0;
    for (int64_t i = 0, tied = 0; i < n; i++) {
        if (__builtin_expect(level[i] != level[i - (i > 0)], 0)) {
            const double factor = exp(level[i - 1] - level[i]);
            total.all *= factor, total.events *= factor;
            along.all *= factor, along.events *= factor;
            if (W) value += W * (level[i] - level[i - 1]);
        }
        const double event = AT(i, EVENT), weight = event * AT(i, WEIGHT);
        total.all += risk[i], total.events += event * risk[i];
        W += weight, d += (weight > 0) * AT(i, COUNT);
        if (op == VALUE) value += weight > 0 ? weight * (level[i] - x[i]) : 0;
        if (op == PRODUCT) along.all += risk[i] * v[i], along.events += event * risk[i] * v[i];
        if (op != VALUE) first[i] = second[i] = 0, out[i] = op == GRADIENT ? -weight : 0;
        if (i + 1 < n && AT(i + 1, TIME) == AT(i, TIME)) continue;

        efron_means means = {0, 1, 1};
        double mixed = 0;
        if (p[EFRON] && d > 1) {
            if (op == VALUE) value -= W * efron(1, d).log;
            if (total.events > FAINT * total.all) {
                means = efron(at_most(total.events / total.all, 1), d);
                mixed = (means.inverse_square - means.inverse) * along.events / total.events;
                if (op != VALUE)
                    add_leaving(op, tied, i, v, p, level, risk, total, along, W, means, out);
            }
        }
        if (op == VALUE) {
            first[times] = W, second[times] = total.all / W;
            value += W * means.log, times += W > 0;
        } else {
            const double inverse = 1 / (total.all > 0 ? total.all : 1), hazard = W * inverse;
            const double bend = means.inverse_square * inverse;
            first[i] = hazard * means.inverse;
            second[i] = hazard * (op == PRODUCT ? mixed - bend * along.all : -bend);
        }
        total.events = along.events = W = d = 0, tied = i + 1;
    }
    for (int64_t k = 0; k < times; k++) second[k] = first[k] * cdframe_log(second[k]);
    for (int64_t k = 0; k < times; k++) value += second[k];
    return value;
}

/* From the first time to the last: an entry is at risk at all times up to its own. */
INLINE void spread(operation op, const double *v, int64_t n, const double *level,
                   const double *risk, const double *first, const double *second, double *out) {
    double hazard = 0, bend = 0;
    for (int64_t i = n - 1; i >= 0; i--) {
        if (__builtin_expect(level[i] != level[i + (i < n - 1)], 0)) {
            const double factor = exp(level[i] - level[i + 1]);
            hazard *= factor, bend *= op == CURVATURE ? factor * factor : factor;
        }
        hazard += first[i], bend += second[i];
        if (op == GRADIENT) out[i] += risk[i] * hazard;
        if (op == CURVATURE) out[i] = at_least(out[i] + risk[i] * (hazard + risk[i] * bend), 0);
        if (op == PRODUCT) out[i] += risk[i] * (hazard * v[i] + bend);
    }
}

static void sort_and_apply(operation op, const double *x, const double *v, int64_t n,
                           const double *p, double *out);

INLINE void apply(operation op, const double *x, const double *v, int64_t n, const double *p,
                  double *out) {
    cdframe_work space;
    double *level = cdframe_acquire(&space, 4, n);
    if (!level) return fill(out, op == VALUE ? 1 : n, NAN);
    double *risk = level + n, *first = risk + n, *second = first + n;
    if (!find_risks(x, n, p, level, risk)) {
        sort_and_apply(op, x, v, n, p, out);
    } else {
        const double total = gather(op, x, v, n, p, level, risk, first, second, out);
        if (op == VALUE) *out = at_least(total, 0);
        else spread(op, v, n, level, risk, first, second, out);
    }
    cdframe_release(&space);
}

INLINE double value(const double *x, int64_t n, const double *p) {
    double result;
    apply(VALUE, x, NULL, n, p, &result);
    return result;
}
INLINE void gradient(const double *x, int64_t n, const double *p, double *out) {
    apply(GRADIENT, x, NULL, n, p, out);
}
INLINE void curvature(const double *x, int64_t n, const double *p, double *out) {
    apply(CURVATURE, x, NULL, n, p, out);
}
CDFRAME_WIDE static void hessian_product(const double *x, const double *v, int64_t n,
                                         const double *p, double *out) {
    apply(PRODUCT, x, v, n, p, out);
}

/* Of pairs of a time and a place. */
static int later_first(const void *a, const void *b) {
    const double *left = a, *right = b;
    if (left[0] != right[0]) return left[0] < right[0] ? 1 : -1;
    return (left[1] > right[1]) - (left[1] < right[1]);
}

static void sort_and_apply(operation op, const double *x, const double *v, int64_t n,
                           const double *p, double *out) {
    double *pairs = malloc(n * (5 + PARAMS) * sizeof(double));
    if (!pairs) return fill(out, op == VALUE ? 1 : n, NAN);
    double *xs = pairs + 2 * n, *vs = xs + n, *result = vs + n, *ps = result + n;
    for (int64_t i = 0; i < n; i++) pairs[2 * i] = AT(i, TIME), pairs[2 * i + 1] = i;
    qsort(pairs, n, 2 * sizeof(double), later_first);
    for (int64_t k = 0; k < n; k++) {
        const int64_t i = pairs[2 * k + 1];
        xs[k] = x[i], vs[k] = v ? v[i] : 0;
        for (int name = 0; name < PARAMS; name++) ps[k * PARAMS + name] = AT(i, name);
    }
    apply(op, xs, vs, n, ps, op == VALUE ? out : result);
    for (int64_t k = 0; k < n && op != VALUE; k++) out[(int64_t)pairs[2 * k + 1]] = result[k];
    free(pairs);
}

/* Each event adds at most that of a log-sum-exp. */
static double lipschitz(int64_t n, const double *p) {
    double total = 0;
    for (int64_t i = 0; i < n; i++) total += AT(i, EVENT) * AT(i, WEIGHT);
    return total / 2;
}

static const char *check(int64_t n, const double *p) {
    for (int64_t i = 0; i < n; i++) {
        if (!isfinite(AT(i, TIME))) return "time must be finite";
        if (AT(i, EVENT) != 0 && AT(i, EVENT) != 1) return "event must be 0 or 1";
        if (!(AT(i, WEIGHT) >= 0 && isfinite(AT(i, WEIGHT))))
            return "weight must be non-negative and finite";
        if (!(AT(i, COUNT) >= 1 && AT(i, COUNT) <= 0x1p53 && AT(i, COUNT) == floor(AT(i, COUNT))))
            return "count must be a whole number from 1 to 2^53";
        if (AT(i, EFRON) != (p[EFRON] == 1)) return "efron must be 0 or 1 throughout a block";
    }
    return NULL;
}

CDFRAME_BLOCK_ATOM(cox, (value, gradient, curvature, hessian_product, lipschitz, check),
    .formula = "minus Cox's partial log-likelihood, less its infimum",
    .traits = CDFRAME_FINITE | CDFRAME_NONNEGATIVE,
    CDFRAME_PARAMS({"time", NAN}, {"event", 1.0}, {"weight", 1.0}, {"count", 1.0}, {"efron", 1.0}))
