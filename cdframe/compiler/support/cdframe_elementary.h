/* exp, log and log1p without a branch or a table, so that loops over them are vectorised.
 *
 * Each is within two units in the last place, and has the special values of the C library's.
 * It is included beside users' sources, so it declares no name without the prefix.
 */
#ifndef CDFRAME_ELEMENTARY_H
#define CDFRAME_ELEMENTARY_H

#include <math.h>
#include <stdint.h>

/* Has a function compiled for wider vectors too, where that can be done. */
#if defined(__x86_64__) && defined(__GLIBC__) && __GNUC__ >= 12 && !defined(__clang__)
#define CDFRAME_WIDE __attribute__((target_clones("arch=x86-64-v3", "default")))
#else
#define CDFRAME_WIDE
#endif

#define CDFRAME_INLINE static inline __attribute__((always_inline))
/* ln 2 in two parts, of which the first times an exponent is exact. */
#define CDFRAME_LN2_HIGH 0x1.62e42fee00000p-1
#define CDFRAME_LN2_LOW 0x1.a39ef35793c76p-33
/* Adding this rounds to an integer, and leaves that in the last bits. */
#define CDFRAME_ROUNDER 0x1.8p52

CDFRAME_INLINE uint64_t cdframe_bits_of(double x) {
    uint64_t bits;
    __builtin_memcpy(&bits, &x, sizeof bits);
    return bits;
}

CDFRAME_INLINE double cdframe_of_bits(uint64_t bits) {
    double x;
    __builtin_memcpy(&x, &bits, sizeof x);
    return x;
}

CDFRAME_INLINE double cdframe_power_of_two(double whole) {
    return cdframe_of_bits(cdframe_bits_of(whole + (CDFRAME_ROUNDER + 1023)) << 52);
}

CDFRAME_INLINE double cdframe_exp(double x) {
    x = copysign(fabs(x) > 746 ? 746 : fabs(x), x); /* no constant: an overflow raises its flag */
    const double k = (x * 0x1.71547652b82fep0 + CDFRAME_ROUNDER) - CDFRAME_ROUNDER;
    const double r = (x - k * CDFRAME_LN2_HIGH) - k * CDFRAME_LN2_LOW;
    const double r2 = r * r, r4 = r2 * r2;
    /* Taylor's series, by Estrin's scheme. */
    const double low = (1. / 2 + r * (1. / 6)) + r2 * (1. / 24 + r * (1. / 120));
    const double middle = (1. / 720 + r * (1. / 5040)) + r2 * (1. / 40320 + r * (1. / 362880));
    const double high = (1. / 3628800 + r * (1. / 39916800)) +
                        r2 * (1. / 479001600 + r * (1. / 6227020800));
    const double near_one = 1 + (r + r2 * (low + r4 * (middle + r4 * high)));
    const double half = (k / 2 + CDFRAME_ROUNDER) - CDFRAME_ROUNDER; /* 2^k may be out of range */
    return near_one * cdframe_power_of_two(half) * cdframe_power_of_two(k - half);
}

/* 2 artanh(s) / s - 2, for |s| up to (sqrt(2) - 1) / (sqrt(2) + 1). */
CDFRAME_INLINE double cdframe_artanh_series(double s) {
    const double t = s * s, t2 = t * t, t4 = t2 * t2;
    const double low = (2. / 3 + t * (2. / 5)) + t2 * (2. / 7 + t * (2. / 9));
    const double middle = (2. / 11 + t * (2. / 13)) + t2 * (2. / 15 + t * (2. / 17));
    return t * (low + t4 * (middle + t4 * (2. / 19 + t * (2. / 21))));
}

/* log(2^k (1 + f)) + small, for 1 + f within a factor of sqrt(2) of 1. */
CDFRAME_INLINE double cdframe_log_of_parts(double k, double f, double small) {
    const double s = f / (2 + f);
    const double rest = s * (f - cdframe_artanh_series(s)) - (k * CDFRAME_LN2_LOW + small);
    return k * CDFRAME_LN2_HIGH + (f - rest);
}

/* log(x) + small, for a normal x > 0. */
CDFRAME_INLINE double cdframe_log_of_normal(double x, double small) {
    const uint64_t root_half = cdframe_bits_of(M_SQRT1_2);
    const uint64_t moved = cdframe_bits_of(x) + (cdframe_bits_of(1) - root_half);
    const uint64_t rounded = cdframe_bits_of(CDFRAME_ROUNDER) | moved >> 52;
    const double k = cdframe_of_bits(rounded) - (CDFRAME_ROUNDER + 1023);
    return cdframe_log_of_parts(k, cdframe_of_bits((moved << 12 >> 12) + root_half) - 1, small);
}

/* log1p on [0, 1]. */
CDFRAME_INLINE double cdframe_log1p_of_unit(double x) {
    const double k = (x + (1.5 - M_SQRT2) + CDFRAME_ROUNDER) - CDFRAME_ROUNDER;
    return cdframe_log_of_parts(k, (x - k) * (1 - k / 2), 0);
}

CDFRAME_INLINE double cdframe_log_unless_special(double x, double usual) {
    return x > 0 ? (x < INFINITY ? usual : x) : x == 0 ? -INFINITY : NAN;
}

CDFRAME_INLINE double cdframe_log(double x) {
    const double scale = x < 0x1p-1022 ? 0x1p54 : 1, shift = x < 0x1p-1022 ? -54 * M_LN2 : 0;
    return cdframe_log_unless_special(x, cdframe_log_of_normal(x * scale, shift));
}

CDFRAME_INLINE double cdframe_log1p(double x) {
    const double sum = 1 + x;
    return cdframe_log_unless_special(sum, cdframe_log_of_normal(sum, (x - (sum - 1)) / sum));
}

#endif
