/* The kernels, written once. kernels.c includes this for each VARIANT, LAYOUT and REAL.
 *
 * No sum is left for the compiler to reorder, so a variant's results do not depend on alignment.
 */
#define NAME(name) JOIN(name, VARIANT, LAYOUT, REAL)
#define KERNEL static TARGET

/* X(i, count) reads `count` <= LANES entries of the column from i on, padded with zeros, and
 * AT(v, i, count) the entries of a vector in the same rows. */
#define X(i, count) JOIN(load, VARIANT, 0, REAL)(x + (i), count)
#define START(j) ((const INDEX *)a->start)[j]
#define STOP(j) ((const INDEX *)a->stop)[j]
#if LAYOUT < 3
#define STRIDES __attribute__((unused)) const int64_t stride = 1, offset = 0
#else
#define STRIDES __attribute__((unused)) const int64_t stride = a->stride, offset = a->offsets[j]
#endif
#if LAYOUT % 3 == 1
#define INDEX int32_t
#else
#define INDEX int64_t
#endif
#if LAYOUT == 0
#define COLUMN                                                                                 \
    const REAL *__restrict x = (const REAL *)a->values + START(j);                             \
    const int64_t n = a->rows
#define ROW(i) (i)
#define AT(v, i, count) JOIN(load, VARIANT, 0, double)((v) + (i), count)
#define FETCH(i) PREFETCH(x, i)
#elif LAYOUT == 3
#define COLUMN                                                                                 \
    const REAL *__restrict x = (const REAL *)a->values + START(j);                             \
    STRIDES;                                                                                   \
    const int64_t n = STOP(j) - START(j)
#define ROW(i) ((i) * stride + offset)
#define AT(v, i, count) JOIN(strided, VARIANT, 0, double)((v) + ROW(i), stride, count)
#define FETCH(i) PREFETCH(x, i)
#else
#define COLUMN                                                                                 \
    const REAL *__restrict x = (const REAL *)a->values + START(j);                             \
    const INDEX *__restrict index = (const INDEX *)a->indices + START(j);                      \
    STRIDES;                                                                                   \
    const int64_t n = STOP(j) - START(j)
#define ROW(i) (index[i] * stride + offset)
#define AT(v, i, count) JOIN(gather, VARIANT, 0, INDEX)((v) + offset, index + (i), stride, count)
#define FETCH(i) PREFETCH(x, i), PREFETCH(index, i)
#endif

/* Adds up TERM over the column. Two partial sums hide the adder's latency, and a short column
 * takes one padded step, so that its length causes no mispredicted branch. */
#define SUM(TERM)                                                                              \
    VECTOR even = {0}, odd = {0};                                                              \
    int64_t i = 0;                                                                             \
    if (n > LANES) {                                                                           \
        for (; i + 2 * LANES <= n; i += 2 * LANES) {                                           \
            FETCH(i + AHEAD);                                                                  \
            if (LANES == 8) FETCH(i + AHEAD + 8);                                              \
            even += TERM(i, LANES);                                                            \
            odd += TERM(i + LANES, LANES);                                                     \
        }                                                                                      \
        if (i + LANES < n) odd += TERM(i, LANES), i += LANES;                                  \
    }                                                                                          \
    FETCH(i + AHEAD);                                                                          \
    return JOIN(total, VARIANT, 0, double)(even + TERM(i, n - i) + odd)

#define PRODUCT(i, count) (X(i, count) * AT(v, i, count))
#define SQUARE(i, count) (X(i, count) * X(i, count))
#define WEIGHTED_SQUARE(i, count) (SQUARE(i, count) * AT(w, i, count))

KERNEL ALWAYS_INLINE double NAME(dot)(const cdf_columns *a, int64_t j, const double *v) {
    COLUMN;
    SUM(PRODUCT);
}

KERNEL ALWAYS_INLINE double NAME(square)(const cdf_columns *a, int64_t j, const double *w) {
    COLUMN;
    if (w) {
        SUM(WEIGHTED_SQUARE);
    }
    SUM(SQUARE);
}

KERNEL void NAME(squares)(const cdf_columns *a, int64_t first, int64_t last, const double *w,
                          double *__restrict out) {
    for (int64_t j = first; j < last; j++) out[j] = NAME(square)(a, j, w);
}

KERNEL double NAME(one_dot)(const cdf_columns *a, int64_t j, const double *v) {
    return NAME(dot)(a, j, v);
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

KERNEL void NAME(add_squares)(const cdf_columns *a, int64_t j, double factor,
                              double *__restrict v) {
    COLUMN;
    for (int64_t i = 0; i < n; i++) v[ROW(i)] += factor * x[i] * x[i];
}

#define RAISED(i) (power == 1 ? (double)x[i] : (double)x[i] * x[i])

/* `quads` is a constant, so that the sums stay in registers. Two sets hide the adder's latency. */
KERNEL ALWAYS_INLINE void NAME(dot_quads)(const cdf_columns *a, int64_t j, const double *v,
                                          int64_t width, double *out, int power, const int quads) {
    COLUMN;
    quad even[MOST_QUADS] = {{0}}, odd[MOST_QUADS] = {{0}};
    int64_t i = 0;
    for (; i + 1 < n; i += 2) {
        const quad *first = (const quad *)(v + ROW(i) * width);
        const quad *second = (const quad *)(v + ROW(i + 1) * width);
        for (int k = 0; k < quads; k++)
            even[k] += RAISED(i) * first[k], odd[k] += RAISED(i + 1) * second[k];
    }
    for (int k = 0; k < quads; k++) {
        if (i < n) even[k] += RAISED(i) * ((const quad *)(v + ROW(i) * width))[k];
        ((quad *)out)[k] = even[k] + odd[k];
    }
}

KERNEL ALWAYS_INLINE void NAME(add_quads)(const cdf_columns *a, int64_t j, const double *factors,
                                          int64_t width, double *v, int power, const int quads) {
    COLUMN;
    quad held[MOST_QUADS];
    for (int k = 0; k < quads; k++) held[k] = ((const quad *)factors)[k];
    for (int64_t i = 0; i < n; i++) {
        quad *row = (quad *)(v + ROW(i) * width);
        const double entry = RAISED(i);
        for (int k = 0; k < quads; k++) row[k] += entry * held[k];
    }
}

#if LAYOUT == 0
#define GROUP                                                                                  \
    const REAL *__restrict member[CDF_GROUP];                                                  \
    EACH_MEMBER member[c] = (const REAL *)a->values + START(group[c]);                         \
    const int64_t n = a->rows
#define MEMBER(i, count) JOIN(load, VARIANT, 0, REAL)(member[c] + (i), count)
/* Beyond a short column's end lie the next ones, which a later group will read. */
#define FETCH_MEMBER(i) PREFETCH(member[c], (i) + (n < AHEAD ? CDF_GROUP * n : AHEAD / 2))

KERNEL ALWAYS_INLINE void NAME(dot_members)(const cdf_columns *a, const int64_t *group,
                                            const double *v, double *out) {
    GROUP;
    VECTOR even[CDF_GROUP] = {{0}}, odd[CDF_GROUP] = {{0}};
    int64_t i = 0;
    for (; i + 2 * LANES <= n; i += 2 * LANES) EACH_MEMBER {
        FETCH_MEMBER(i);
        even[c] += MEMBER(i, LANES) * AT(v, i, LANES);
        odd[c] += MEMBER(i + LANES, LANES) * AT(v, i + LANES, LANES);
    }
    if (i + LANES < n) {
        EACH_MEMBER odd[c] += MEMBER(i, LANES) * AT(v, i, LANES);
        i += LANES;
    }
    EACH_MEMBER out[c] =
        JOIN(total, VARIANT, 0, double)(even[c] + MEMBER(i, n - i) * AT(v, i, n - i) + odd[c]);
}

KERNEL ALWAYS_INLINE void NAME(add_members)(const cdf_columns *a, const int64_t *group,
                                            const double *factors, double *__restrict v) {
    GROUP;
    double held[CDF_GROUP];
    int64_t i = 0;
    EACH_MEMBER held[c] = factors[c];
    for (; i + 2 * LANES <= n; i += 2 * LANES) {
        VECTOR sums[2] = {AT(v, i, LANES), AT(v, i + LANES, LANES)};
        EACH_MEMBER {
            FETCH_MEMBER(i);
            sums[0] += held[c] * MEMBER(i, LANES), sums[1] += held[c] * MEMBER(i + LANES, LANES);
        }
        *(JOIN(loose, VARIANT, 0, double) *)(v + i) = sums[0];
        *(JOIN(loose, VARIANT, 0, double) *)(v + i + LANES) = sums[1];
    }
    for (; i < n; i++) EACH_MEMBER v[i] += held[c] * member[c][i];
}

KERNEL ALWAYS_INLINE void NAME(dot_member_quads)(const cdf_columns *a, const int64_t *group,
                                                 const double *v, int64_t width, double *out,
                                                 int power, const int quads) {
    GROUP;
    quad sums[CDF_GROUP][MOST_GROUP_QUADS] = {{{0}}};
    (void)power;
    for (int64_t i = 0; i < n; i++, v += width)
        EACH_MEMBER for (int k = 0; k < quads; k++)
            sums[c][k] += (double)member[c][i] * ((const quad *)v)[k];
    EACH_MEMBER for (int k = 0; k < quads; k++) ((quad *)(out + c * width))[k] = sums[c][k];
}

KERNEL ALWAYS_INLINE void NAME(add_member_quads)(const cdf_columns *a, const int64_t *group,
                                                 const double *factors, int64_t width, double *v,
                                                 int power, const int quads) {
    GROUP;
    quad held[CDF_GROUP][MOST_GROUP_QUADS], sums[MOST_GROUP_QUADS];
    (void)power;
    EACH_MEMBER for (int k = 0; k < quads; k++)
        held[c][k] = ((const quad *)(factors + c * width))[k];
    for (int64_t i = 0; i < n; i++, v += width) {
        for (int k = 0; k < quads; k++) sums[k] = ((quad *)v)[k];
        EACH_MEMBER for (int k = 0; k < quads; k++) sums[k] += (double)member[c][i] * held[c][k];
        for (int k = 0; k < quads; k++) ((quad *)v)[k] = sums[k];
    }
}
#endif

KERNEL void NAME(dot_group)(const cdf_columns *a, const int64_t *group, int count, const double *v,
                            int64_t width, double *out, int power) {
#if LAYOUT == 0
    if (count == CDF_GROUP && power == 1) {
        if (width == 1) NAME(dot_members)(a, group, v, out);
        else BY_QUADS(MOST_GROUP_QUADS, NAME(dot_member_quads), group, v, out)
        return;
    }
#endif
    for (int c = 0; c < count; c++, out += width) {
        if (width > 1) BY_QUADS(MOST_QUADS, NAME(dot_quads), group[c], v, out)
        else *out = power == 1 ? NAME(dot)(a, group[c], v) : NAME(square)(a, group[c], v);
    }
}

KERNEL void NAME(add_group)(const cdf_columns *a, const int64_t *group, int count,
                            const double *factors, int64_t width, double *v, int power) {
#if LAYOUT == 0
    if (count == CDF_GROUP && power == 1) {
        if (width == 1) NAME(add_members)(a, group, factors, v);
        else BY_QUADS(MOST_GROUP_QUADS, NAME(add_member_quads), group, factors, v)
        return;
    }
#endif
    for (int c = 0; c < count; c++, factors += width) {
        if (width > 1) BY_QUADS(MOST_QUADS, NAME(add_quads), group[c], factors, v)
        else if (power == 1) NAME(add)(a, group[c], *factors, NULL, v);
        else NAME(add_squares)(a, group[c], *factors, v);
    }
}

KERNEL void NAME(dots)(const cdf_columns *a, int64_t first, int64_t last, const double *v,
                       double *__restrict out) {
#if LAYOUT == 0
    for (int64_t group[CDF_GROUP]; first + CDF_GROUP <= last; first += CDF_GROUP) {
        EACH_MEMBER group[c] = first + c;
        NAME(dot_members)(a, group, v, out + first);
    }
#endif
    for (int64_t j = first; j < last; j++) out[j] = NAME(dot)(a, j, v);
}

KERNEL void NAME(fetch)(const cdf_columns *a, int64_t j) {
    COLUMN;
    FETCH(0);
    FETCH(8);
    if (n > 16)
        for (int64_t i = 16; i < n && i < AHEAD; i += 8) FETCH(i);
}

KERNEL int64_t NAME(unpack)(const cdf_columns *a, int64_t j, int64_t *__restrict rows,
                            double *__restrict values) {
    COLUMN;
    for (int64_t i = 0; i < n; i++) rows[i] = ROW(i), values[i] = x[i];
    return n;
}

KERNEL int NAME(inspect)(const cdf_columns *a, int64_t first, int64_t last, uint8_t *seen) {
#if LAYOUT == 1 || LAYOUT == 2
    const INDEX *all = (const INDEX *)a->indices;
    const int64_t begin = START(first), end = STOP(last - 1);
    if (begin == end) return CDF_SOUND;
    INDEX lowest = all[begin], highest = all[begin];
    int64_t descents = 0;
    for (int64_t i = begin + 1; i < end; i++) {
        lowest = all[i] < lowest ? all[i] : lowest;
        highest = all[i] > highest ? all[i] : highest;
        descents += all[i] <= all[i - 1];
    }
    if (lowest < 0 || highest >= a->rows) return CDF_OUT_OF_RANGE;
    for (int64_t j = first; j < last; j++) { /* an index may fall where a column starts */
        const int64_t i = START(j);
        if (i > begin && i < STOP(j)) descents -= all[i] <= all[i - 1];
    }
    for (int64_t j = first; descents && j < last; j++) {
        COLUMN;
        int twice = 0;
        (void)x;
        for (int64_t i = 0; i < n; i++) {
            const int bit = 1 << (index[i] & 7);
            twice |= seen[index[i] >> 3] & bit;
            seen[index[i] >> 3] |= bit;
        }
        for (int64_t i = 0; i < n; i++) seen[index[i] >> 3] = 0;
        if (twice) return CDF_DUPLICATE;
    }
#else
    (void)a, (void)first, (void)last, (void)seen;
#endif
    return CDF_SOUND;
}

static const cdf_kernels NAME(table) = {
    NAME(one_dot),   NAME(dots),      NAME(squares), NAME(add),    NAME(add_squares),
    NAME(dot_group), NAME(add_group), NAME(fetch),   NAME(unpack), NAME(inspect),
};

#undef COLUMN
#undef STRIDES
#undef ROW
#undef AT
#undef FETCH
#undef INDEX
#undef LAYOUT
