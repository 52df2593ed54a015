/* Turns the mathematics of one piece into the loops and the table of cdframe_atom.h.
 *
 *     static double value(double x, const double *p) { return p[0] * x * x; }
 *     static double gradient(double x, const double *p) { return 2 * p[0] * x; }
 *     CDFRAME_ELEMENTWISE_ATOM(parabola, (value, gradient),
 *                              .traits = CDFRAME_QUADRATIC, CDFRAME_PARAMS({"a", 1.0}))
 *
 * The functions carry the names of the table's fields, so a file holds one atom.
 *
 *   CDFRAME_ELEMENTWISE_ATOM
 *     double value | gradient | curvature | conjugate | conjugate_domain (x, p)
 *     double prox | prox_conjugate (x, step, p)
 *     double margin(x, y, p)        double lipschitz(p)        const char *check(p)
 *   CDFRAME_BLOCK_ATOM, where x and y point to n entries
 *     double value | conjugate (x, n, p)
 *     void gradient | curvature | conjugate_domain (x, n, p, out)
 *     void prox | prox_conjugate (x, n, step, p, out)
 *     void hessian_product(x, v, n, p, out)
 *     double margin(x, y, n, p)     double lipschitz(n, p)     const char *check(n, p)
 */
#ifndef CDFRAME_WRAP_H
#define CDFRAME_WRAP_H

#include <math.h>
#include <stddef.h>

#include "cdframe_atom.h"

/* The signatures of operations are fixed, and most atoms have no use for `p`. */
#pragma GCC diagnostic ignored "-Wunused-parameter"

#define CDFRAME_EXPORT __attribute__((visibility("default")))

/* Always inlined, so that `f` is a known function and is inlined in its turn. */
#define CDFRAME_LOOP static inline __attribute__((always_inline, unused))

#define CDFRAME_EACH_ENTRY(statement)                                                          \
    const int64_t count = run->count, stride = run->stride;                                    \
    const double *p = run->params;                                                             \
    if (stride == 0)                                                                           \
        for (int64_t k = 0; k < count; k++) { statement; }                                     \
    else                                                                                       \
        for (int64_t k = 0; k < count; k++, p += stride) { statement; }

#define CDFRAME_EACH_BLOCK(statement)                                                          \
    for (int64_t k = 0; k < run->count; k++) {                                                 \
        const int64_t i = run->edges[k] - run->edges[0];                                       \
        const int64_t n = run->edges[k + 1] - run->edges[k];                                   \
        const double *p = run->params + i * run->stride;                                       \
        statement;                                                                             \
    }

CDFRAME_LOOP void cdframe_entry_unary(double (*f)(double, const double *), const cdframe_run *run,
                                      const double *__restrict x, double *__restrict out) {
    CDFRAME_EACH_ENTRY(out[k] = f(x[k], p))
}

CDFRAME_LOOP void cdframe_entry_binary(double (*f)(double, double, const double *),
                                       const cdframe_run *run, const double *__restrict x,
                                       const double *__restrict second, double *__restrict out) {
    if (run->count == 1) { /* a sweep's call: skip the vector loop's preamble */
        *out = f(*x, *second, run->params);
        return;
    }
    CDFRAME_EACH_ENTRY(out[k] = f(x[k], second[k], p))
}

CDFRAME_LOOP void cdframe_entry_constant(double (*f)(const double *), const cdframe_run *run,
                                         double *out) {
    CDFRAME_EACH_ENTRY(out[k] = f(p))
}

CDFRAME_LOOP const char *cdframe_entry_check(const char *(*f)(const double *),
                                             const cdframe_run *run) {
    CDFRAME_EACH_ENTRY(const char *fault = f(p); if (fault) return fault)
    return NULL;
}

CDFRAME_LOOP void cdframe_block_scalar(double (*f)(const double *, int64_t, const double *),
                                       const cdframe_run *run, const double *x, double *out) {
    CDFRAME_EACH_BLOCK(out[k] = f(x + i, n, p))
}

CDFRAME_LOOP void cdframe_block_vector(void (*f)(const double *, int64_t, const double *, double *),
                                       const cdframe_run *run, const double *x, double *out) {
    CDFRAME_EACH_BLOCK(f(x + i, n, p, out + i))
}

CDFRAME_LOOP void cdframe_block_prox(void (*f)(const double *, int64_t, double, const double *,
                                               double *),
                                     const cdframe_run *run, const double *x, const double *step,
                                     double *out) {
    CDFRAME_EACH_BLOCK(f(x + i, n, step[k], p, out + i))
}

CDFRAME_LOOP void cdframe_block_margin(double (*f)(const double *, const double *, int64_t,
                                                   const double *),
                                       const cdframe_run *run, const double *x, const double *y,
                                       double *out) {
    CDFRAME_EACH_BLOCK(out[k] = f(x + i, y + i, n, p))
}

CDFRAME_LOOP void cdframe_block_product(void (*f)(const double *, const double *, int64_t,
                                                  const double *, double *),
                                        const cdframe_run *run, const double *x, const double *v,
                                        double *out) {
    CDFRAME_EACH_BLOCK(f(x + i, v + i, n, p, out + i))
}

CDFRAME_LOOP void cdframe_block_constant(double (*f)(int64_t, const double *),
                                         const cdframe_run *run, double *out) {
    CDFRAME_EACH_BLOCK(out[k] = f(n, p))
}

CDFRAME_LOOP const char *cdframe_block_check(const char *(*f)(int64_t, const double *),
                                             const cdframe_run *run) {
    CDFRAME_EACH_BLOCK(const char *fault = f(n, p); if (fault) return fault)
    return NULL;
}

/* Work space for a block of any length, which an array on the stack is not.
 *
 *     cdframe_work space;
 *     double *work = cdframe_acquire(&space, 2, n);   2 doubles an entry, or NULL: write NaN
 *     ...
 *     cdframe_release(&space);
 */
typedef struct cdframe_work {
    double *heap;
    double stack[1024];
} cdframe_work;

CDFRAME_LOOP double *cdframe_acquire(cdframe_work *work, int64_t each, int64_t n) {
    const double bytes = (double)each * (double)n * sizeof(double);
    work->heap = NULL;
    if (bytes <= sizeof work->stack) return work->stack;
    return work->heap = bytes < 0x1p60 ? (double *)__builtin_malloc((size_t)bytes) : NULL;
}

CDFRAME_LOOP void cdframe_release(cdframe_work *work) {
    if (work->heap) __builtin_free(work->heap);
}

/* One of `count` parameters at each of n entries: pass p + j for the j-th, and room for n. */
CDFRAME_LOOP const double *cdframe_column(const double *p, int64_t count, int64_t n, double *room) {
    if (count == 1) return p;
    for (int64_t i = 0; i < n; i++) room[i] = p[i * count];
    return room;
}

/* For each operation: the shape of its table field, its elementwise loop and its block loop. */
#define CDFRAME_OP_value UNARY, entry_unary, block_scalar
#define CDFRAME_OP_gradient UNARY, entry_unary, block_vector
#define CDFRAME_OP_curvature UNARY, entry_unary, block_vector
#define CDFRAME_OP_prox BINARY, entry_binary, block_prox
#define CDFRAME_OP_prox_conjugate BINARY, entry_binary, block_prox
#define CDFRAME_OP_conjugate UNARY, entry_unary, block_scalar
#define CDFRAME_OP_conjugate_domain UNARY, entry_unary, block_vector
#define CDFRAME_OP_lipschitz CONSTANT, entry_constant, block_constant
#define CDFRAME_OP_margin BINARY, entry_binary, block_margin
#define CDFRAME_OP_check CHECK, entry_check, block_check
#define CDFRAME_OP_hessian_product BINARY, has_no_elementwise_form, block_product

/* A file may define this first, to have these loops compiled for several instruction sets. */
#ifndef CDFRAME_UNARY_ATTRIBUTES
#define CDFRAME_UNARY_ATTRIBUTES
#endif

#define CDFRAME_RUN_UNARY(op, loop)                                                            \
    CDFRAME_UNARY_ATTRIBUTES                                                                   \
    static void cdframe_run_##op(const cdframe_run *run, const double *x, double *out) {       \
        loop(op, run, x, out);                                                                 \
    }
#define CDFRAME_RUN_BINARY(op, loop)                                                           \
    static void cdframe_run_##op(const cdframe_run *run, const double *x, const double *second, \
                                 double *out) {                                                \
        loop(op, run, x, second, out);                                                         \
    }
#define CDFRAME_RUN_CONSTANT(op, loop)                                                         \
    static void cdframe_run_##op(const cdframe_run *run, double *out) { loop(op, run, out); }
#define CDFRAME_RUN_CHECK(op, loop)                                                            \
    static const char *cdframe_run_##op(const cdframe_run *run) { return loop(op, run); }

#define CDFRAME_CALL(macro, ...) macro(__VA_ARGS__)
#define CDFRAME_PICK_ENTRY(op, shape, entry, block) CDFRAME_RUN_##shape(op, cdframe_##entry)
#define CDFRAME_PICK_BLOCK(op, shape, entry, block) CDFRAME_RUN_##shape(op, cdframe_##block)
#define CDFRAME_WRAP_ENTRY(op) CDFRAME_CALL(CDFRAME_PICK_ENTRY, op, CDFRAME_OP_##op)
#define CDFRAME_WRAP_BLOCK(op) CDFRAME_CALL(CDFRAME_PICK_BLOCK, op, CDFRAME_OP_##op)
#define CDFRAME_FIELD(op) .op = cdframe_run_##op,

/* CDFRAME_MAP(m, (a, b)) is m(a) m(b), for up to eleven names. */
#define CDFRAME_MAP1(m, a) m(a)
#define CDFRAME_MAP2(m, a, ...) m(a) CDFRAME_MAP1(m, __VA_ARGS__)
#define CDFRAME_MAP3(m, a, ...) m(a) CDFRAME_MAP2(m, __VA_ARGS__)
#define CDFRAME_MAP4(m, a, ...) m(a) CDFRAME_MAP3(m, __VA_ARGS__)
#define CDFRAME_MAP5(m, a, ...) m(a) CDFRAME_MAP4(m, __VA_ARGS__)
#define CDFRAME_MAP6(m, a, ...) m(a) CDFRAME_MAP5(m, __VA_ARGS__)
#define CDFRAME_MAP7(m, a, ...) m(a) CDFRAME_MAP6(m, __VA_ARGS__)
#define CDFRAME_MAP8(m, a, ...) m(a) CDFRAME_MAP7(m, __VA_ARGS__)
#define CDFRAME_MAP9(m, a, ...) m(a) CDFRAME_MAP8(m, __VA_ARGS__)
#define CDFRAME_MAP10(m, a, ...) m(a) CDFRAME_MAP9(m, __VA_ARGS__)
#define CDFRAME_MAP11(m, a, ...) m(a) CDFRAME_MAP10(m, __VA_ARGS__)
#define CDFRAME_PICK_MAP(a, b, c, d, e, f, g, h, i, j, k, n, ...) CDFRAME_MAP##n
#define CDFRAME_MAP_LIST(m, ...)                                                               \
    CDFRAME_PICK_MAP(__VA_ARGS__, 11, 10, 9, 8, 7, 6, 5, 4, 3, 2, 1, 0)(m, __VA_ARGS__)
#define CDFRAME_UNPACK(...) __VA_ARGS__
#define CDFRAME_MAP(m, list) CDFRAME_MAP_LIST(m, CDFRAME_UNPACK list)

#define CDFRAME_TABLE(symbol, text, is_elementwise, ops, ...)                                  \
    CDFRAME_EXPORT const cdframe_atom symbol = {.abi_version = CDFRAME_ABI_VERSION,            \
                                                .elementwise = is_elementwise,                 \
                                                .name = text,                                  \
                                                CDFRAME_MAP(CDFRAME_FIELD, ops) __VA_ARGS__};

/* The arguments after `ops` initialise the other fields: .formula, .traits, CDFRAME_PARAMS. */
#define CDFRAME_ELEMENTWISE_ATOM(name, ops, ...)                                               \
    CDFRAME_MAP(CDFRAME_WRAP_ENTRY, ops)                                                       \
    CDFRAME_TABLE(cdframe_atom_##name, #name, 1, ops, __VA_ARGS__)
#define CDFRAME_BLOCK_ATOM(name, ops, ...)                                                     \
    CDFRAME_MAP(CDFRAME_WRAP_BLOCK, ops)                                                       \
    CDFRAME_TABLE(cdframe_atom_##name, #name, 0, ops, __VA_ARGS__)
#define CDFRAME_PARAMS(...) .params = (const cdframe_param[]){__VA_ARGS__, {NULL, 0}}

#endif
