#ifndef ATOMS_ROOT_H
#define ATOMS_ROOT_H

#include <float.h>

#include "scalar.h"

/* More than bisection at every other step needs, to shrink a bracket of 1e4 to rounding. */
enum { MOST_ROOT_STEPS = 150 };

/* Where f turns from negative to positive, or else the end of [low, high] that is nearest to that.
 * f also writes its slope. A step of Newton's is taken if it halves the step before last, and
 * otherwise the bracket is bisected. */
static inline double rising_root(double (*f)(double, const void *, double *), const void *data,
                                 double low, double high) {
    double at = clamp(0, low, high), last = INFINITY, before = INFINITY, slope;
    for (int k = 0; k < MOST_ROOT_STEPS && last > 2 * DBL_EPSILON * (1 + fabs(at)); k++) {
        const double excess = f(at, data, &slope);
        if (excess == 0) break;
        *(excess < 0 ? &low : &high) = at;
        double next = clamp(at - excess / slope, low, high);
        if (!(slope > 0 && fabs(next - at) < before / 2)) next = low / 2 + high / 2;
        before = last, last = fabs(next - at), at = next;
    }
    return at;
}

#endif
