/* exp, log and log1p without a branch or a table, so that loops over them are vectorised.
 *
 * Each is within two units in the last place, and has the special values of the C library's.
 * Include this first: it also has the atom's loops compiled for wider vectors, where it can.
 */
#ifndef ATOMS_ELEMENTARY_H
#define ATOMS_ELEMENTARY_H

#include <float.h>
#include <math.h>
#include <stdint.h>
#include <string.h>

#if defined(__x86_64__) && defined(__GLIBC__) && __GNUC__ >= 12 && !defined(__clang__)
#define CDFRAME_UNARY_ATTRIBUTES __attribute__((target_clones("arch=x86-64-v3", "default")))
#endif
#include "scalar.h"

#define INLINE static inline __attribute__((always_inline))
/* ln 2 in two parts, of which the first times an exponent is exact. */
#define LN2_HIGH 0x1.62e42fee00000p-1
#define LN2_LOW 0x1.a39ef35793c76p-33
/* Adding this rounds to an integer, and leaves that in the last bits. */
#define ROUNDER 0x1.8p52

INLINE uint64_t bits_of(double x) {
    uint64_t bits;
    memcpy(&bits, &x, sizeof bits);
    return bits;
}

INLINE double of_bits(uint64_t bits) {
    double x;
    memcpy(&x, &bits, sizeof x);
    return x;
}

INLINE double power_of_two(double whole) {
    return of_bits(bits_of(whole + (ROUNDER + 1023)) << 52);
}

INLINE double vector_exp(double x) {
    x = copysign(at_most(fabs(x), 746), x); /* no constant, so that an overflow raises its flag */
    const double k = (x * 0x1.71547652b82fep0 + ROUNDER) - ROUNDER;
    const double r = (x - k * LN2_HIGH) - k * LN2_LOW, r2 = r * r, r4 = r2 * r2;
    /* Taylor's series, by Estrin's scheme. */
    const double low = (1. / 2 + r * (1. / 6)) + r2 * (1. / 24 + r * (1. / 120));
    const double middle = (1. / 720 + r * (1. / 5040)) + r2 * (1. / 40320 + r * (1. / 362880));
    const double high = (1. / 3628800 + r * (1. / 39916800)) +
                        r2 * (1. / 479001600 + r * (1. / 6227020800));
    const double near_one = 1 + (r + r2 * (low + r4 * (middle + r4 * high)));
    const double half = (k / 2 + ROUNDER) - ROUNDER; /* 2^k itself may be out of range */
    return near_one * power_of_two(half) * power_of_two(k - half);
}

/* 2 artanh(s) / s - 2, for |s| up to (sqrt(2) - 1) / (sqrt(2) + 1). */
INLINE double artanh_series(double s) {
    const double t = s * s, t2 = t * t, t4 = t2 * t2;
    const double low = (2. / 3 + t * (2. / 5)) + t2 * (2. / 7 + t * (2. / 9));
    const double middle = (2. / 11 + t * (2. / 13)) + t2 * (2. / 15 + t * (2. / 17));
    return t * (low + t4 * (middle + t4 * (2. / 19 + t * (2. / 21))));
}

/* log(2^k (1 + f)) + small, for 1 + f within a factor of sqrt(2) of 1. */
INLINE double log_of_parts(double k, double f, double small) {
    const double s = f / (2 + f);
    return k * LN2_HIGH + (f - (s * (f - artanh_series(s)) - (k * LN2_LOW + small)));
}

/* log(x) + small, for a normal x > 0. */
INLINE double log_of_normal(double x, double small) {
    const uint64_t root_half = bits_of(M_SQRT1_2);
    const uint64_t moved = bits_of(x) + (bits_of(1) - root_half);
    const double k = of_bits(bits_of(ROUNDER) | moved >> 52) - (ROUNDER + 1023);
    return log_of_parts(k, of_bits((moved << 12 >> 12) + root_half) - 1, small);
}

/* log1p on [0, 1]. */
INLINE double vector_log1p_of_unit(double x) {
    const double k = (x + (1.5 - M_SQRT2) + ROUNDER) - ROUNDER;
    return log_of_parts(k, (x - k) * (1 - k / 2), 0);
}

INLINE double log_unless_special(double x, double usual) {
    return x > 0 ? (x < INFINITY ? usual : x) : x == 0 ? -INFINITY : NAN;
}

INLINE double vector_log(double x) {
    const double scale = x < DBL_MIN ? 0x1p54 : 1, shift = x < DBL_MIN ? -54 * M_LN2 : 0;
    return log_unless_special(x, log_of_normal(x * scale, shift));
}

INLINE double vector_log1p(double x) {
    const double sum = 1 + x;
    return log_unless_special(sum, log_of_normal(sum, (x - (sum - 1)) / sum));
}

#endif
