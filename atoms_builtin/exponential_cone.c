/* The projection follows Friberg, "Projection onto the exponential cone: a univariate root-finding
 * problem" (2023). A point outside both the cone and its polar is the sum of a multiple of
 * (r, 1, exp(r)) and one of the normal there, (1, 1 - r, -exp(-r)), for one ratio r. */
#include "block.h"
#include "root.h"

/* Beyond this ratio exp(-r) is far below rounding, and its square is still a normal number. */
static const double STEEP = 300;
/* Beyond this one 1 / r is too. */
static const double FLAT = 1e100;

static int inside(double x, double y, double z) {
    if (!(y > 0)) return y == 0 && x <= 0 && z >= 0;
    const double ratio = x / y * (1 - copysign(slack(3), x));
    const double least = ratio > STEEP ? exp(ratio + log(y)) : y * exp(ratio);
    return least * (1 - slack(3)) <= z;
}

static double value(const double *x, int64_t n, const double *p) {
    return inside(x[0], x[1], x[2]) ? 0 : outside(max_norm(x, n));
}

/* The first two entries of v fix both multiples. This is by how much their sum then exceeds the
 * third, times a positive factor that prevents overflow. */
static double excess(double r, const void *data, double *slope) {
    const double *v = data, small = exp(-fabs(r));
    const double up = r > 0 ? 1 : small * small, down = r > 0 ? small * small : 1;
    const double along = (r - 1) * v[0] + v[1], across = v[0] - r * v[1], both = r * (r - 1) + 1;
    const double found = along * up - across * down - both * small * v[2];
    *slope = (along + v[0]) * up + (across + v[1]) * down - (2 * r - 1) * small * v[2] -
             (r > 0 ? found : -found);
    return found;
}

static void prox(const double *x, int64_t n, double step, const double *p, double *out) {
    const double size = max_norm(x, n), v[] = {x[0] / size, x[1] / size, x[2] / size};
    if (inside(x[0], x[1], x[2])) return rescale(x, n, 1, out);
    if (!isfinite(size)) return fill(out, n, NAN);
    if (inside(v[1] - v[0], v[0], -v[2])) return fill(out, n, 0); /* the polar cone */
    if (v[0] <= 0 && v[1] <= 0) {
        out[0] = at_most(x[0], 0), out[1] = 0, out[2] = at_least(x[2], 0);
        return;
    }
    /* Between these ratios both multiples are positive. */
    const double low = v[0] > 0 ? clamp(1 - v[1] / v[0], -FLAT, FLAT) : -FLAT;
    const double high = v[1] > 0 ? clamp(v[0] / v[1], -FLAT, FLAT) : FLAT;
    const double r = rising_root(excess, v, at_least(low, at_most(high, 0) - STEEP),
                                 at_most(high, at_least(low, 0) + STEEP));

    /* Projecting onto the ray is stable, whereas the formula for its multiple cancels. */
    const double y = r >= STEEP ? 0 : exp(-at_least(r, 0)), z = exp(at_most(r, 0));
    const double multiple = (y * (r * v[0] + v[1]) + z * v[2]) / (y * y * (r * r + 1) + z * z);
    rescale((double[]){r * y, y, z}, n, size * at_least(multiple, 0), out);
    if (out[1] < DBL_MIN) out[0] = at_most(out[0], 0), out[1] = 0;
    else out[2] = at_least(out[2], out[1] * exp(out[0] / out[1]));
}

static const char *check(int64_t n, const double *p) {
    return n == 3 ? NULL : "a block must have three entries";
}

CDFRAME_BLOCK_ATOM(exponential_cone, (value, prox, check),
    .formula = "x₁·exp(x₀/x₁) ≤ x₂", .traits = CDFRAME_INDICATOR | CDFRAME_HOMOGENEOUS)
