#ifndef ATOMS_LAMBERT_H
#define ATOMS_LAMBERT_H

#include <math.h>

/* Lambert's W(scale * exp(x)), even where that product overflows. This is Wright's omega at
 * x + log(scale), without the digits that the sum would lose. */
static inline double lambert_w_exp(double scale, double x) {
    const double u = scale * exp(x);
    if (u < 1e-6) return u * (1 - u * (1 - 1.5 * u));

    const int overflow = isinf(u);
    const double z = overflow ? x + log(scale) : log1p(u);
    if (!isfinite(z)) return z;

    double w = z * (1 - log1p(z) / (2 + z)); /* Winitzki's approximation, within 2% */
    for (int k = 0; k < 2; k++) {            /* Fritsch's iteration, of fourth order */
        const double residual = overflow ? (z - w) - log(w) : log(u / w) - w;
        const double newton = residual / (1 + w), q = 1 + w + residual * (2.0 / 3);
        w += w * newton * ((q - newton / 2) / (q - newton));
    }
    return w;
}

#endif
