/* Helpers on one number. Each comparison is ordered so that a NaN passes through. */
#ifndef ATOMS_SCALAR_H
#define ATOMS_SCALAR_H

#include "cdframe_wrap.h"

static inline double at_least(double x, double lower) { return x < lower ? lower : x; }
static inline double at_most(double x, double upper) { return x > upper ? upper : x; }
static inline double clamp(double x, double lower, double upper) {
    return at_most(at_least(x, lower), upper);
}

/* Soft thresholding: exactly zero on [lower, upper]. */
static inline double shrink(double x, double lower, double upper) {
    return x - clamp(x, lower, upper);
}

/* The value at an x that failed a domain test: infinity, unless x is NaN. */
static inline double outside(double x) { return isnan(x) ? x : INFINITY; }

static inline double xlogx(double x) { return x > 0 ? x * log(x) : x == 0 ? 0 : outside(x); }

#endif
