/* The kernels, written once. kernels.c includes this for each VARIANT, LAYOUT and REAL.
 *
 * No sum is left for the compiler to reorder, so a variant's results do not depend on alignment.
 */
#define NAME(name) JOIN(name, VARIANT, LAYOUT, REAL)
#define KERNEL static TARGET

#if LAYOUT == 0
#define COLUMN                                                                                 \
    const REAL *__restrict x = (const REAL *)a->values + a->start[j];                          \
    const int64_t n = a->rows
#define ROW(i) (i)
#else
#if LAYOUT == 1
#define INDEX int32_t
#else
#define INDEX int64_t
#endif
#define COLUMN                                                                                 \
    const REAL *__restrict x = (const REAL *)a->values + a->start[j];                          \
    const INDEX *__restrict index = (const INDEX *)a->indices + a->start[j];                   \
    const int64_t n = a->stop[j] - a->start[j]
#define ROW(i) index[i]
#endif

/* SUM(TERM) adds up TERM(load, i) over the column, where load(array, i) reads entry i or, in a
 * dense column, a vector of entries from i on. Four partial sums hide the adder's latency. */
#define ONE(array, i) ((double)(array)[i])
#if LAYOUT == 0
#define WIDTH LANES
#define PARTIAL JOIN(lanes, VARIANT, 0, double)
#define MANY(array, i)                                                                         \
    __builtin_convertvector(                                                                   \
        *_Generic((array), const float *: (const JOIN(lanes, VARIANT, 0, float) *)((array) + (i)), \
                  default: (const PARTIAL *)((array) + (i))),                                  \
        PARTIAL)
#define TOTAL(sum) JOIN(total, VARIANT, 0, double)(sum)
#else
#define WIDTH 1
#define PARTIAL double
#define MANY ONE
#define TOTAL(sum) (sum)
#endif
#define SUM(TERM)                                                                              \
    PARTIAL s0 = {0}, s1 = {0}, s2 = {0}, s3 = {0};                                            \
    double rest = 0;                                                                           \
    int64_t i = 0;                                                                             \
    for (; i + 4 * WIDTH <= n; i += 4 * WIDTH) {                                               \
        s0 += TERM(MANY, i);                                                                   \
        s1 += TERM(MANY, i + WIDTH);                                                           \
        s2 += TERM(MANY, i + 2 * WIDTH);                                                       \
        s3 += TERM(MANY, i + 3 * WIDTH);                                                       \
    }                                                                                          \
    for (; i + WIDTH <= n; i += WIDTH) s0 += TERM(MANY, i);                                    \
    for (; i < n; i++) rest += TERM(ONE, i);                                                   \
    return TOTAL((s0 + s1) + (s2 + s3)) + rest

#define PRODUCT(load, i) (load(x, i) * load(v, ROW(i)))
#define SQUARE(load, i) (load(x, i) * load(x, i))
#define WEIGHTED_SQUARE(load, i) (load(x, i) * load(x, i) * load(w, ROW(i)))

KERNEL inline double NAME(dot)(const cdf_columns *a, int64_t j, const double *v) {
    COLUMN;
    SUM(PRODUCT);
}

KERNEL void NAME(dots)(const cdf_columns *a, int64_t first, int64_t last, const double *v,
                       double *out) {
    for (int64_t j = first; j < last; j++) out[j] = NAME(dot)(a, j, v);
}

KERNEL void NAME(add)(const cdf_columns *a, int64_t j, double factor, const double *__restrict w,
                      double *__restrict v) {
    COLUMN;
    if (w) {
        UNROLL for (int64_t i = 0; i < n; i++) v[ROW(i)] += factor * x[i] * w[ROW(i)];
    } else {
        UNROLL for (int64_t i = 0; i < n; i++) v[ROW(i)] += factor * x[i];
    }
}

KERNEL double NAME(square)(const cdf_columns *a, int64_t j, const double *w) {
    COLUMN;
    if (w) {
        SUM(WEIGHTED_SQUARE);
    }
    SUM(SQUARE);
}

KERNEL void NAME(add_squares)(const cdf_columns *a, int64_t j, double factor,
                              double *__restrict v) {
    COLUMN;
    for (int64_t i = 0; i < n; i++) v[ROW(i)] += factor * x[i] * x[i];
}

KERNEL int64_t NAME(unpack)(const cdf_columns *a, int64_t j, int64_t *__restrict rows,
                            double *__restrict values) {
    COLUMN;
    for (int64_t i = 0; i < n; i++) rows[i] = ROW(i), values[i] = x[i];
    return n;
}

KERNEL int NAME(inspect)(const cdf_columns *a, int64_t j, uint8_t *seen) {
#if LAYOUT != 0
    COLUMN;
    int unsorted = 0, outside = 0, twice = 0;
    (void)x;
    for (int64_t i = 1; i < n; i++) unsorted |= index[i] <= index[i - 1];
    if (!unsorted) return n && (index[0] < 0 || index[n - 1] >= a->rows) ? CDF_OUT_OF_RANGE : 0;
    for (int64_t i = 0; i < n; i++) outside |= (index[i] < 0) | (index[i] >= a->rows);
    if (outside) return CDF_OUT_OF_RANGE;
    for (int64_t i = 0; i < n; i++) twice |= seen[index[i]], seen[index[i]] = 1;
    for (int64_t i = 0; i < n; i++) seen[index[i]] = 0;
    if (twice) return CDF_DUPLICATE;
#endif
    return CDF_SOUND;
}

static const cdf_kernels NAME(table) = {
    NAME(dot),    NAME(dots),    NAME(add), NAME(square), NAME(add_squares),
    NAME(unpack), NAME(inspect),
};

#undef COLUMN
#undef ROW
#undef INDEX
#undef WIDTH
#undef PARTIAL
#undef MANY
#undef TOTAL
#undef LAYOUT
