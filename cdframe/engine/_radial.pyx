"""The exact update of a small block whose penalty is a multiple of its Euclidean norm."""

from libc.math cimport copysign, fabs, sqrt


cdef void diagonalise(double* h, int64_t n, double* vectors, double* values) noexcept nogil:
    """Jacobi's method, which destroys h. The eigenvectors are the rows of `vectors`.

    It runs inside the sweep, for the few blocks that ever move, where LAPACK is out of reach.
    """
    cdef double tangent, c, s, own, top = 0
    cdef bint turned = True
    cdef int rounds = 0
    for i in range(n * n):
        vectors[i] = i % (n + 1) == 0
    for i in range(n):
        values[i], top = h[i * n + i], max(top, h[i * n + i])
    while turned and rounds < 30:
        turned, rounds = False, rounds + 1
        for p in range(n):
            for q in range(p + 1, n):
                if not fabs(h[p * n + q]) > 1e-15 * sqrt(fabs(h[p * n + p])) * sqrt(
                        fabs(h[q * n + q])):
                    continue
                turned, tangent = True, (h[q * n + q] - h[p * n + p]) / (2 * h[p * n + q])
                tangent = copysign(1, tangent) / (fabs(tangent) + sqrt(1 + tangent * tangent))
                c = 1 / sqrt(1 + tangent * tangent)
                s = tangent * c
                rotate(h + p * n, h + q * n, 1, n, c, s)
                rotate(h + p, h + q, n, n, c, s)
                rotate(vectors + p * n, vectors + q * n, 1, n, c, s)
                h[p * n + q] = h[q * n + p] = 0
    # A floor keeps the step finite where the block is singular. The method is accurate relative to
    # the columns that make up each eigenvector (Demmel and Veselić, 1992), and so is the floor.
    for i in range(n):
        own = 0
        for j in range(n):
            own += vectors[i * n + j] * vectors[i * n + j] * values[j]
        h[i * n + i] = max(h[i * n + i], 1e-13 * (own or top))
    for i in range(n):
        values[i] = h[i * n + i]


cdef inline void rotate(
    double* u, double* v, int64_t stride, int64_t n, double c, double s
) noexcept nogil:
    for i in range(n):
        u[i * stride], v[i * stride] = (
            c * u[i * stride] - s * v[i * stride], s * u[i * stride] + c * v[i * stride])


cdef void minimise_with_norm(
    const double* vectors, const double* values, int64_t n, const double* b, double weight,
    double* x, double* work,
) noexcept nogil:
    """Minimise x'Hx / 2 - weight * <b, x> + weight * |x|, for |b| > 1.

    In the eigenbasis x = weight * r * b / (values * r + 1), where r makes |b / (values * r + 1)|
    one. The inverse of that norm is concave in r, so Newton's method rises to the root.
    """
    cdef double r = 0, norm, slope, share, move
    for i in range(n):
        work[i] = x[i] = 0
        for j in range(n):
            work[i] += vectors[i * n + j] * b[j]
    for _ in range(60):
        norm = slope = 0
        for i in range(n):
            share = 1 / (values[i] * r + 1)
            norm += work[i] * share * work[i] * share
            slope += work[i] * share * work[i] * share * share * values[i]
        move = norm * (sqrt(norm) - 1) / slope
        r += move
        if not move > 1e-8 * r:
            break
    for i in range(n):
        share = weight * r * work[i] / (values[i] * r + 1)
        for j in range(n):
            x[j] += share * vectors[i * n + j]
