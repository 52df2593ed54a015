/* Efron's rule lets d tied events, which make the share q of the risk, leave the risk set evenly.
 * The l-th of them then meets the share x = 1 - q l / d of it. */
#ifndef ATOMS_EFRON_H
#define ATOMS_EFRON_H

#include <math.h>

/* So many of the smallest x are summed one by one, and the rest by the Euler-Maclaurin formula,
 * whose error is then below the rounding. */
#define SUMMED 48

typedef struct {
    double log, inverse, inverse_square;
} efron_means; /* of log x, 1 / x and 1 / x^2 */

/* The formula's correction at one end, for the step h. */
static inline efron_means efron_end(double x, double h) {
    const double u = h / x, v = u * u, a = -1. / 24, b = 7. / 5760, c = -31. / 967680;
    return (efron_means){u * (a + v * (2 * b + v * 24 * c)),
                         -u / x * (a + v * (6 * b + v * 120 * c)),
                         -u / x / x * (2 * a + v * (24 * b + v * 720 * c))};
}

static inline efron_means efron(double q, double d) {
    const double h = q / d, rest = d > SUMMED ? d - SUMMED : 0;
    efron_means sum = {0, 0, 0};
    double product = 1;
    for (int m = 1; m <= SUMMED && m <= d; m++) {
        const double x = (1 - q) + h * m, inverse = 1 / x;
        sum.inverse += inverse, sum.inverse_square += inverse * inverse, product *= x;
        if (product < 1e-100) sum.log += log(product), product = 1;
    }
    sum.log += log(product);
    if (rest) {
        const double low = (1 - q) + h * (SUMMED + 0.5), high = 1 + h / 2;
        const double integral = log1p(h * rest / low) / h;
        const efron_means top = efron_end(high, h), bottom = efron_end(low, h);
        sum.log += rest * log(high) + low * integral - rest + top.log - bottom.log;
        sum.inverse += integral + top.inverse - bottom.inverse;
        sum.inverse_square += rest / (low * high) + top.inverse_square - bottom.inverse_square;
    }
    return (efron_means){sum.log / d, sum.inverse / d, sum.inverse_square / d};
}

#endif
