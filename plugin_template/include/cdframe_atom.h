/* The cdframe atom ABI. This header is its specification.
 *
 * An atom is a closed convex function, described by one constant `cdframe_atom` table. A
 * library offers the atom NAME by exporting that table as the symbol `cdframe_atom_NAME`.
 *
 * Compatibility: `abi_version` comes first and fields are only ever appended. cdframe reads no
 * field that the table's version lacks, so a library built today loads in every later release.
 *
 * Rules for every operation:
 *   - It keeps no state, is called from several threads at once, and never touches Python.
 *   - `out` overlaps no input.
 *   - It reports failure by writing NaN.
 *   - It may be NULL, except `value`. cdframe then derives it from the others where it can.
 */
#ifndef CDFRAME_ATOM_H
#define CDFRAME_ATOM_H

#include <stdint.h>

#ifdef __cplusplus
extern "C" {
#endif

#define CDFRAME_ABI_VERSION 2

/* Traits: facts that cdframe may exploit. Each must hold for all valid parameters. */
#define CDFRAME_FINITE 1u      /* finite everywhere */
#define CDFRAME_QUADRATIC 2u   /* finite, with a constant diagonal Hessian (zero too) */
#define CDFRAME_INDICATOR 4u   /* 0 on a closed convex set, infinite outside */
#define CDFRAME_HOMOGENEOUS 8u /* f(t x) = t f(x) for t > 0: norms, hinges, cones */
#define CDFRAME_RADIAL 16u     /* depends on the block's Euclidean norm alone */
/* Since version 2. `gradient` is the right-hand derivative of an elementwise atom, which may have
 * kinks. cdframe looks for one before it lets the atom serve as f. */
#define CDFRAME_ONE_SIDED 32u
/* Since version 2. f >= 0, which bounds the conjugate of a block atom that has only a gradient. */
#define CDFRAME_NONNEGATIVE 64u
/* Since version 2. f is smooth but need not be convex. It serves as f alone, and a solve with it
 * ends at a stationary point. */
#define CDFRAME_NONCONVEX 128u

/* A run of pieces, so that one indirect call covers a whole loop.
 *
 * A piece is one entry for an elementwise atom and one block for any other.
 *   elementwise:  piece k is x[k]; `edges` must not be read.
 *   block:        piece k has edges[k + 1] - edges[k] >= 1 entries and starts at
 *                 x[edges[k] - edges[0]].
 * The parameters of the piece that starts at x[i] are at p = params + i * stride. With P
 * parameters, p[j] is the j-th; in a block, p[e * P + j] is its value at the block's entry e.
 */
typedef struct cdframe_run {
    int64_t count;
    const int64_t *edges;
    const double *params;
    int64_t stride; /* P, or 0 when all pieces share their parameters */
} cdframe_run;

typedef struct cdframe_param {
    const char *name;
    double default_value; /* NaN when the caller must give one */
} cdframe_param;

typedef void (*cdframe_unary)(const cdframe_run *run, const double *x, double *out);
typedef void (*cdframe_binary)(const cdframe_run *run, const double *x, const double *second,
                               double *out);

typedef struct cdframe_atom {
    uint32_t abi_version; /* CDFRAME_ABI_VERSION */
    uint32_t elementwise; /* 1: a sum over entries. 0: a function of a whole block */
    uint64_t traits;
    const char *name;            /* an ASCII identifier */
    const char *formula;         /* one line of UTF-8 for people, or NULL */
    const cdframe_param *params; /* ends with a NULL name; NULL when there are none */

    /* One per piece: f(x), which is +INFINITY outside the domain. */
    cdframe_unary value;
    /* One per entry: the gradient. Its presence lets the atom serve as f. */
    cdframe_unary gradient;
    /* One per entry: the diagonal of the Hessian. */
    cdframe_unary curvature;
    /* One per entry: argmin_p f(p) + |p - x|^2 / (2 step), with one step > 0 per piece.
     * Its presence lets the atom serve as g or h. */
    cdframe_binary prox;
    /* The same for the conjugate f*. */
    cdframe_binary prox_conjugate;
    /* One per piece: f*(y) = sup_x <y, x> - f(x), which is +INFINITY outside its domain. */
    cdframe_unary conjugate;
    /* One per entry: the point nearest to y in the closure of the domain of f*. */
    cdframe_unary conjugate_domain;
    /* One per piece: a Lipschitz constant of the gradient, or +INFINITY. */
    void (*lipschitz)(const cdframe_run *run, double *out);
    /* One per piece, for screening: given x and y, a radius r such that the ball of radius r
     * around y lies in the subdifferential of f at x. Zero or less when there is none. */
    cdframe_binary margin;
    /* NULL when the run's parameters are valid, else a constant string that says why not. */
    const char *(*check)(const cdframe_run *run);

    /* Version 2. */
    /* One per entry, for a block atom: the Hessian at x times the vector `second`. */
    cdframe_binary hessian_product;
} cdframe_atom;

#ifdef __cplusplus
}
#endif

#endif
