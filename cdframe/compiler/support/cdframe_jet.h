/* Arithmetic on jets: numbers with their first two derivatives along one direction.
 *
 * Ties are broken by the derivatives, so every branch is the one taken a little further along that
 * direction. A derivative that is zero stays zero beside an infinite factor, which also lets the
 * compiler drop all work on constants.
 *
 * An iteration ends on a tie, as in `while (root != old)`, and must end as the source's does. So
 * where the source has such a loop, CDFRAME_ITERATES is 1: the values are then the source's own, bit
 * for bit, they alone decide each branch, and x itself is moved a little along the direction.
 */
#ifndef CDFRAME_JET_H
#define CDFRAME_JET_H

#if CDFRAME_ITERATES && defined(__clang__)
#pragma STDC FP_CONTRACT OFF
#elif CDFRAME_ITERATES
#pragma GCC optimize("fp-contract=off", "no-math-errno", "no-trapping-math")
#endif

#include "cdframe_elementary.h"
#include "cdframe_wrap.h"

#define CDFRAME_ELEMENTARY(name, x) (CDFRAME_ITERATES ? name(x) : cdframe_##name(x))
/* For typeof, in the declaration of a variable that does not depend on x. */
#define CDFRAME_WITHOUT_JET(v) __extension__ _Generic((v), cdframe_jet: 0.0, default: (v))

typedef struct cdframe_jet {
    double v, d, dd;
} cdframe_jet;

#define CDFRAME_RULE CDFRAME_INLINE cdframe_jet

CDFRAME_INLINE double cdframe_times(double a, double b) { return (a == 0) | (b == 0) ? 0 : a * b; }
CDFRAME_INLINE double cdframe_over(double a, double b) { return a == 0 ? 0 : a / b; }

CDFRAME_RULE cdframe_constant(double v) { return (cdframe_jet){v, 0, 0}; }
/* A constant in place of a result. An infinite one has no slope: the domain has ended. */
CDFRAME_RULE cdframe_outcome(double v) {
    return (cdframe_jet){v, v == INFINITY ? NAN : 0, v == INFINITY ? NAN : 0};
}
CDFRAME_INLINE double cdframe_number(cdframe_jet u) { return u.v; }
/* For what is rounded to an integer. */
CDFRAME_INLINE double cdframe_beside(cdframe_jet u) {
    return CDFRAME_ITERATES || u.d == 0 ? u.v : nextafter(u.v, copysign(INFINITY, u.d));
}
CDFRAME_RULE cdframe_either(int first, cdframe_jet a, cdframe_jet b) {
    return (cdframe_jet){first ? a.v : b.v, first ? a.d : b.d, first ? a.dd : b.dd};
}
/* f(u), given f and its derivatives at u.v. */
CDFRAME_RULE cdframe_chain(cdframe_jet u, double f, double f1, double f2) {
    const double bend = cdframe_times(cdframe_times(f2, u.d), u.d);
    return (cdframe_jet){f, cdframe_times(f1, u.d), cdframe_times(f1, u.dd) + bend};
}

CDFRAME_INLINE int cdframe_falls_behind(cdframe_jet a, cdframe_jet b) {
    return !CDFRAME_ITERATES && (a.d < b.d) | ((a.d == b.d) & (a.dd < b.dd));
}
CDFRAME_INLINE int cdframe_less(cdframe_jet a, cdframe_jet b) {
    return (a.v < b.v) | ((a.v == b.v) & cdframe_falls_behind(a, b));
}
CDFRAME_INLINE int cdframe_at_most(cdframe_jet a, cdframe_jet b) {
    return (a.v < b.v) | ((a.v == b.v) & !cdframe_falls_behind(b, a));
}
CDFRAME_INLINE int cdframe_greater(cdframe_jet a, cdframe_jet b) { return cdframe_less(b, a); }
CDFRAME_INLINE int cdframe_at_least(cdframe_jet a, cdframe_jet b) { return cdframe_at_most(b, a); }
CDFRAME_INLINE int cdframe_equal(cdframe_jet a, cdframe_jet b) {
    return cdframe_at_most(a, b) & cdframe_at_most(b, a);
}
CDFRAME_INLINE int cdframe_unequal(cdframe_jet a, cdframe_jet b) { return !cdframe_equal(a, b); }

CDFRAME_RULE cdframe_negative(cdframe_jet u) { return (cdframe_jet){-u.v, -u.d, -u.dd}; }
CDFRAME_RULE cdframe_add(cdframe_jet a, cdframe_jet b) {
    return (cdframe_jet){a.v + b.v, a.d + b.d, a.dd + b.dd};
}
CDFRAME_RULE cdframe_subtract(cdframe_jet a, cdframe_jet b) {
    return (cdframe_jet){a.v - b.v, a.d - b.d, a.dd - b.dd};
}
CDFRAME_RULE cdframe_multiply(cdframe_jet a, cdframe_jet b) {
    const double ends = cdframe_times(a.dd, b.v) + cdframe_times(a.v, b.dd);
    return (cdframe_jet){a.v * b.v, cdframe_times(a.d, b.v) + cdframe_times(a.v, b.d),
                         ends + 2 * cdframe_times(a.d, b.d)};
}
CDFRAME_RULE cdframe_divide(cdframe_jet a, cdframe_jet b) {
    const double q = a.v / b.v, d = cdframe_over(a.d - cdframe_times(q, b.d), b.v);
    const double rest = a.dd - 2 * cdframe_times(d, b.d) - cdframe_times(q, b.dd);
    return (cdframe_jet){q, d, cdframe_over(rest, b.v)};
}
#define CDFRAME_IN_PLACE(name)                                                                 \
    CDFRAME_RULE cdframe_##name##_in_place(cdframe_jet *a, cdframe_jet b) {                    \
        return *a = cdframe_##name(*a, b);                                                     \
    }
CDFRAME_IN_PLACE(add)
CDFRAME_IN_PLACE(subtract)
CDFRAME_IN_PLACE(multiply)
CDFRAME_IN_PLACE(divide)

/* The functions of math.h, each as cdframe_math_NAME. The compiler reads the names from here. */

CDFRAME_RULE cdframe_logarithm(cdframe_jet u, double argument, double f, double scale) {
    const double r = cdframe_over(u.d, argument);
    return (cdframe_jet){f, scale * r, scale * (cdframe_over(u.dd, argument) - r * r)};
}
CDFRAME_RULE cdframe_math_log(cdframe_jet u) {
    return cdframe_logarithm(u, u.v, CDFRAME_ELEMENTARY(log, u.v), 1);
}
CDFRAME_RULE cdframe_math_log1p(cdframe_jet u) {
    return cdframe_logarithm(u, 1 + u.v, CDFRAME_ELEMENTARY(log1p, u.v), 1);
}
CDFRAME_RULE cdframe_math_log2(cdframe_jet u) {
    return cdframe_logarithm(u, u.v, log2(u.v), M_LOG2E);
}
CDFRAME_RULE cdframe_math_log10(cdframe_jet u) {
    return cdframe_logarithm(u, u.v, log10(u.v), M_LOG10E);
}

/* The value f, the slope g and the second derivative, at x. */
#define CDFRAME_SMOOTH(name, level, slope, bend)                                               \
    CDFRAME_RULE name(cdframe_jet u) {                                                         \
        const double x = u.v, f = level, g = slope;                                            \
        return cdframe_chain(u, f, g, bend);                                                   \
    }
CDFRAME_SMOOTH(cdframe_math_exp, CDFRAME_ELEMENTARY(exp, x), f, f)
CDFRAME_SMOOTH(cdframe_math_exp2, exp2(x), M_LN2 * f, M_LN2 * g)
CDFRAME_SMOOTH(cdframe_math_exp10, pow(10, x), M_LN10 * f, M_LN10 * g)
CDFRAME_SMOOTH(cdframe_math_expm1, expm1(x), exp(x), g)
CDFRAME_SMOOTH(cdframe_math_cbrt, cbrt(x), 1 / (3 * f * f), -2 * g / (3 * x))
CDFRAME_SMOOTH(cdframe_math_sin, sin(x), cos(x), -f)
CDFRAME_SMOOTH(cdframe_math_cos, cos(x), -sin(x), -f)
CDFRAME_SMOOTH(cdframe_math_tan, tan(x), 1 + f * f, 2 * f * g)
CDFRAME_SMOOTH(cdframe_math_asin, asin(x), 1 / sqrt((1 - x) * (1 + x)), x * g * g * g)
CDFRAME_SMOOTH(cdframe_math_acos, acos(x), -1 / sqrt((1 - x) * (1 + x)), x * g * g * g)
CDFRAME_SMOOTH(cdframe_math_atan, atan(x), 1 / (1 + x * x), cdframe_times(-2 * x, g * g))
CDFRAME_SMOOTH(cdframe_math_sinh, sinh(x), cosh(x), f)
CDFRAME_SMOOTH(cdframe_math_cosh, cosh(x), sinh(x), f)
CDFRAME_SMOOTH(cdframe_math_tanh, tanh(x), 4 / (exp(2 * x) + 2 + exp(-2 * x)), -2 * f * g)
CDFRAME_SMOOTH(cdframe_math_asinh, asinh(x), 1 / hypot(1, x), -x * g * g * g)
CDFRAME_SMOOTH(cdframe_math_acosh, acosh(x), 1 / sqrt((x - 1) * (x + 1)), -x * g * g * g)
CDFRAME_SMOOTH(cdframe_math_atanh, atanh(x), 1 / ((1 - x) * (1 + x)), 2 * x * g * g)
CDFRAME_SMOOTH(cdframe_math_erf, erf(x), M_2_SQRTPI * exp(-x * x), cdframe_times(-2 * x, g))
CDFRAME_SMOOTH(cdframe_math_erfc, erfc(x), -M_2_SQRTPI * exp(-x * x), cdframe_times(-2 * x, g))

/* Each by reflection, then by recurrence up to where the asymptotic series is exact. */
static inline double cdframe_digamma(double x) {
    double sum = x < 0 ? -M_PI / tan(M_PI * x) : 0;
    for (x = x < 0 ? 1 - x : x; x < 16; x++) sum -= 1 / x;
    const double t = 1 / (x * x), tail = 1. / 240 - t * (1. / 132 - t * (691. / 32760));
    return sum + log(x) - 0.5 / x - t * (1. / 12 - t * (1. / 120 - t * (1. / 252 - t * tail)));
}
static inline double cdframe_trigamma(double x) {
    const double sign = x < 0 ? -1 : 1, pole = x < 0 ? M_PI / sin(M_PI * x) : 0;
    double sum = 0;
    for (x = x < 0 ? 1 - x : x; x < 16; x++) sum += 1 / (x * x);
    const double t = 1 / (x * x), tail = 1. / 30 - t * (5. / 66 - t * (691. / 2730));
    sum += (1 + 0.5 / x + t * (1. / 6 - t * (1. / 30 - t * (1. / 42 - t * tail)))) / x;
    return pole * pole + sign * sum;
}
CDFRAME_SMOOTH(cdframe_math_lgamma, lgamma(x), cdframe_digamma(x), cdframe_trigamma(x))
CDFRAME_SMOOTH(cdframe_math_tgamma, tgamma(x), f * cdframe_digamma(x),
               g * cdframe_digamma(x) + f * cdframe_trigamma(x))

/* A square that is zero or has underflowed, as x * x near 0. The chain rule would lose the slope of
 * its root, which the derivatives still tell. */
CDFRAME_INLINE int cdframe_is_vanished_square(cdframe_jet u) {
    return (u.v >= 0) & (u.v < 0x1p-1022) & (u.d * u.d <= 0x1p-1020 * u.dd);
}
CDFRAME_RULE cdframe_root_of_vanished_square(cdframe_jet u) {
    const double slope = sqrt(u.dd / 2);
    return (cdframe_jet){cdframe_over(fabs(u.d), 2 * slope), u.d < 0 ? -slope : slope, 0};
}
CDFRAME_RULE cdframe_math_sqrt(cdframe_jet u) {
    const double f = sqrt(u.v), d = cdframe_over(u.d, 2 * f);
    const cdframe_jet usual = {f, d, cdframe_over(u.dd / 2 - d * d, f)};
    const cdframe_jet vanished = {f, cdframe_root_of_vanished_square(u).d, 0};
    return cdframe_either(cdframe_is_vanished_square(u), vanished, usual);
}
CDFRAME_RULE cdframe_math_fabs(cdframe_jet u) {
    const int negative = cdframe_less(u, cdframe_constant(0));
    return (cdframe_jet){fabs(u.v), negative ? -u.d : u.d, negative ? -u.dd : u.dd};
}
CDFRAME_RULE cdframe_math_fmax(cdframe_jet a, cdframe_jet b) {
    return cdframe_either(cdframe_less(a, b) | (a.v != a.v), b, a);
}
CDFRAME_RULE cdframe_math_fmin(cdframe_jet a, cdframe_jet b) {
    return cdframe_either(cdframe_less(b, a) | (a.v != a.v), b, a);
}
CDFRAME_RULE cdframe_math_fdim(cdframe_jet a, cdframe_jet b) {
    return cdframe_either(cdframe_at_most(a, b), cdframe_constant(0), cdframe_subtract(a, b));
}
CDFRAME_RULE cdframe_math_copysign(cdframe_jet a, cdframe_jet b) {
    const cdframe_jet size = cdframe_math_fabs(a);
    const double sign = copysign(1, (b.v == 0) & (b.d != 0) ? b.d : b.v);
    return cdframe_either(sign < 0, cdframe_negative(size), size);
}
CDFRAME_RULE cdframe_math_fma(cdframe_jet a, cdframe_jet b, cdframe_jet c) {
    const cdframe_jet sum = cdframe_add(cdframe_multiply(a, b), c);
    return (cdframe_jet){fma(a.v, b.v, c.v), sum.d, sum.dd};
}
CDFRAME_RULE cdframe_math_pow(cdframe_jet a, cdframe_jet b) {
    const double f = pow(a.v, b.v);
    if (b.d != 0 || b.dd != 0) {
        const cdframe_jet exponent = cdframe_multiply(b, cdframe_math_log(a));
        return cdframe_chain(exponent, f, f, f);
    }
    if (cdframe_is_vanished_square(a)) a = cdframe_root_of_vanished_square(a), b.v *= 2;
    return cdframe_chain(a, f, cdframe_times(b.v, pow(a.v, b.v - 1)),
                         cdframe_times(b.v * (b.v - 1), pow(a.v, b.v - 2)));
}
CDFRAME_RULE cdframe_math_hypot(cdframe_jet a, cdframe_jet b) {
    const double f = hypot(a.v, b.v), c = a.v / f, s = b.v / f, turn = c * b.d - s * a.d;
    if (f == 0) return (cdframe_jet){0, hypot(a.d, b.d), 0};
    return (cdframe_jet){f, c * a.d + s * b.d, c * a.dd + s * b.dd + turn * turn / f};
}
CDFRAME_RULE cdframe_math_atan2(cdframe_jet a, cdframe_jet b) {
    const cdframe_jet angle = fabs(a.v) <= fabs(b.v)
                                  ? cdframe_math_atan(cdframe_divide(a, b))
                                  : cdframe_negative(cdframe_math_atan(cdframe_divide(b, a)));
    return (cdframe_jet){atan2(a.v, b.v), angle.d, angle.dd};
}
CDFRAME_RULE cdframe_math_fmod(cdframe_jet a, cdframe_jet b) {
    const double whole = trunc(cdframe_beside(cdframe_divide(a, b)));
    const cdframe_jet rest = cdframe_subtract(a, cdframe_multiply(cdframe_constant(whole), b));
    return (cdframe_jet){CDFRAME_ITERATES ? fmod(a.v, b.v) : rest.v, rest.d, rest.dd};
}
CDFRAME_RULE cdframe_math_ldexp(cdframe_jet a, cdframe_jet k) {
    return (cdframe_jet){ldexp(a.v, (int)k.v), ldexp(a.d, (int)k.v), ldexp(a.dd, (int)k.v)};
}

/* The loops of an atom, over its jet at x along a direction. */

typedef cdframe_jet (*cdframe_expansion)(cdframe_jet, const double *);
typedef double (*cdframe_entry)(double, const double *);

CDFRAME_INLINE double cdframe_least_step(double x) { return x == 0 ? 0x1p-300 : 0x1p-52 * fabs(x); }

CDFRAME_RULE cdframe_toward(double x, double direction) {
    const double step = cdframe_least_step(x);
    return (cdframe_jet){CDFRAME_ITERATES ? x + direction * step : x, direction, 0};
}

CDFRAME_INLINE double cdframe_term(cdframe_expansion jet, int order, double x, const double *p) {
    const cdframe_jet f = jet(cdframe_toward(x, order > 0), p);
    return order == 0 ? f.v : order == 1 ? f.d : f.dd < 0 && f.dd > -INFINITY ? 0 : f.dd;
}

/* Its value may be NaN, as that of x log x is at 0. */
CDFRAME_INLINE int cdframe_has_slope(cdframe_jet f) { return !isinf(f.v) && !isnan(f.d); }

/* The slope where none is found to the right: at the domain's upper end, or where a formula has a
 * case for one point, as in x == 0 ? 1 : expm1(x) / x, or for a result that has been rounded. */
static __attribute__((noinline, cold, unused)) double
cdframe_other_slope(cdframe_expansion jet, cdframe_entry value, double x, const double *p) {
    const cdframe_jet right = jet(cdframe_toward(x, 1), p);
    if (!isfinite(value(x, p)) || cdframe_has_slope(right)) return right.d;
    const cdframe_jet left = jet(cdframe_toward(x, -1), p);
    if (cdframe_has_slope(left)) return -left.d;
    const double reach = 0x1p-16 * fmax(fabs(x), 1);
    const double between = (value(x + reach, p) - value(x - reach, p)) / (2 * reach);
    for (int side = 1; side >= -1 && !isfinite(between); side -= 2) { /* at a domain's end */
        const cdframe_jet near = jet(cdframe_toward(x + side * cdframe_least_step(x), side), p);
        if (cdframe_has_slope(near)) return side * near.d;
    }
    return isnan(between) ? 0 : between;
}

/* `count` parameters an entry. A value that is not finite comes from the source itself, since
 * cdframe reads the exception flags that it raises. */
CDFRAME_LOOP void cdframe_entry_jets(cdframe_expansion jet, cdframe_entry value, int order,
                                     int64_t count, const cdframe_run *run,
                                     const double *__restrict x, double *__restrict out) {
    const double *p = run->params;
    const int64_t size = run->count, stride = count ? run->stride : 0;
    int unusual = 0;
    if (order == 0 && size == 1) {
        *out = value(*x, p);
        return;
    }
    for (int64_t k = 0; k < size; k++) {
        out[k] = cdframe_term(jet, order, x[k], p + k * stride);
        unusual |= !(fabs(out[k]) < INFINITY);
    }
    for (int64_t k = 0; unusual && order < 2 && k < size; k++) {
        if (order == 0 && !isfinite(out[k])) out[k] = value(x[k], p + k * stride);
        if (order == 1 && !isfinite(out[k]))
            out[k] = cdframe_other_slope(jet, value, x[k], p + k * stride);
    }
}

#endif
