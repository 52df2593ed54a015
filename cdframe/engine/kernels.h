/* Vector kernels on the columns of a matrix, one table per storage and instruction set. */
#ifndef CDFRAME_KERNELS_H
#define CDFRAME_KERNELS_H

#include <stdint.h>

/* So many dense columns share each reading and writing of a vector. */
enum { CDF_GROUP = 4 };

typedef struct cdf_kernels cdf_kernels;

/* Column j is values[start[j]:stop[j]], in rows indices[...] or, without indices, in all rows.
 * `start` and `stop` have the type of the indices, or 64 bits.
 *
 * With `offsets` the columns are strided: what would be row i is row i * stride + offsets[j].
 * Several outputs share one column of values that way. */
typedef struct {
    const void *values;
    const void *indices;
    const void *start;
    const void *stop;
    int narrow; /* the indices have 32 bits */
    int64_t rows;
    const cdf_kernels *kernels;
    const int64_t *offsets;
    int64_t stride;
} cdf_columns;

/* A NULL `w` stands for weights of one. */
struct cdf_kernels {
    /* a_j . v */
    double (*dot)(const cdf_columns *a, int64_t j, const double *v);
    /* out[j] = a_j . v for first <= j < last */
    void (*dots)(const cdf_columns *a, int64_t first, int64_t last, const double *v, double *out);
    /* out[j] = the sum of w * a_j^2 for first <= j < last */
    void (*squares)(const cdf_columns *a, int64_t first, int64_t last, const double *w,
                    double *out);
    /* v += factor * w * a_j */
    void (*add)(const cdf_columns *a, int64_t j, double factor, const double *w, double *v);
    /* v += factor * a_j^2 */
    void (*add_squares)(const cdf_columns *a, int64_t j, double factor, double *v);
    /* For up to CDF_GROUP columns, whose entries are raised to the power 1 or 2: out = A' v, and
     * v += A factors. The vectors have `width` entries a row, which is 1 or a multiple of 4. */
    void (*dot_group)(const cdf_columns *a, const int64_t *group, int count, const double *v,
                      int64_t width, double *out, int power);
    void (*add_group)(const cdf_columns *a, const int64_t *group, int count, const double *factors,
                      int64_t width, double *v, int power);
    /* Start to bring the column into the cache. */
    void (*fetch)(const cdf_columns *a, int64_t j);
    /* Write the column's rows and values, and return their count. */
    int64_t (*unpack)(const cdf_columns *a, int64_t j, int64_t *rows, double *values);
    /* A fault of columns that lie side by side. `seen` has a zero bit per row, and is left so. */
    int (*inspect)(const cdf_columns *a, int64_t first, int64_t last, uint8_t *seen);
};

enum { CDF_SOUND, CDF_DUPLICATE, CDF_OUT_OF_RANGE };
/* CDF_STRIDED is added to one of the others. */
enum { CDF_DENSE, CDF_INDEX32, CDF_INDEX64, CDF_STRIDED };
enum { CDF_BASELINE, CDF_AVX2, CDF_AVX512, CDF_VARIANTS };

/* NULL when this CPU cannot run the variant. */
const cdf_kernels *cdf_find_kernels(int variant, int layout, int single_precision);

#endif
