"""Preconditioned conjugate gradients (Hestenes and Stiefel)."""

cimport numpy as cnp
from libc.math cimport isfinite
from libc.stdint cimport int64_t

from cdframe.base._arrays cimport doubles, new_doubles, new_zeros
from cdframe.engine._columns cimport vector_add, vector_dot

cnp.import_array()

# A floor for directions without curvature, along which only a kink ends the step.
cdef double FLAT_DIRECTION = 1e-10


def conjugate_gradient(system, precondition, target, double fall, double cost, budget):
    """Solve until the squared residual has fallen by `fall`, or the budget is spent."""
    cdef int64_t n = len(target)
    solution, residual = new_zeros(n), target.copy()
    direction = precondition(residual)
    cdef double* x = doubles(solution, n)
    cdef double* r = doubles(residual, n)
    cdef double* p = doubles(direction, n)
    cdef double* z
    cdef double size = vector_dot(r, p, n)
    cdef double first = size, reach = size, curvature, length, beta
    while size > fall * first:
        image = system(direction)
        budget.clock.charge(cost)
        curvature = vector_dot(p, doubles(image, n), n)
        length = size / max(curvature, FLAT_DIRECTION * reach)
        if not isfinite(length):
            break
        vector_add(length, p, x, n)
        if length * curvature < size / 2 or budget.spent:
            break
        vector_add(-length, doubles(image, n), r, n)
        scaled = precondition(residual)
        z, beta = doubles(scaled, n), 1 / size
        size = vector_dot(r, z, n)
        beta *= size
        for i in range(n):
            z[i] += beta * p[i]
        direction, p = scaled, z
        reach = size + beta * beta * reach  # its squared length, as preconditioned
    return solution
