"""The second derivative of a loss in its own argument: as a diagonal, or as products."""

cimport cython
cimport numpy as cnp
from libc.stdint cimport int64_t

from cdframe.atoms._terms cimport Terms
from cdframe.base._arrays cimport Spread, at, doubles, largest, new_doubles, spread

import numpy as np

from cdframe.engine._row_weights import RowWeights, has_rank_one_form

cnp.import_array()

# About the cube root of the precision, which balances the two errors of a central difference.
cdef double CENTRAL_STEP = 1e-5
# An envelope has no unit of its own, and its corners are close together.
cdef double ENVELOPE_UNIT = 1e-2


cdef raised(own, floor):
    cdef int64_t n = max(len(own), len(floor))
    cdef Spread curvature = spread(own, n), least = spread(floor, n)
    out = new_doubles(n)
    cdef double* entry = doubles(out, n)
    for i in range(n):
        entry[i] = at(least, i) if at(curvature, i) < at(least, i) else at(curvature, i)
    return out


@cython.final
cdef class Curvature:
    """For a loss of blocks, what lies beside the diagonal follows from the gradient if it has a
    log-sum-exp's form, and else comes from the atom's own products or from differences at z."""

    def __init__(self, int64_t rows, diagonal):
        """A diagonal."""
        self.diagonal, self.weights = diagonal, RowWeights(rows, diagonal)

    @staticmethod
    cdef Curvature at(Loss loss, LossValue at_z, floor):
        """No row has less curvature than the `floor`."""
        own, terms = at_z.curvature, loss.terms
        cdef Curvature W = Curvature(loss.rows, own if floor is None else raised(own, floor))
        W.z, W.mean = at_z.z, at_z.mean_curvature
        if loss.widest > 1:
            W.terms, W.ridge, W.weights = terms, W.diagonal - own, None
            if isinstance(terms, Terms) and has_rank_one_form(terms, at_z.gradient, own):
                W.weights = RowWeights(loss.rows, W.diagonal, terms, at_z.gradient, W.ridge)
        return W

    def without(self, double negligible):
        """The diagonal, with zeros for what is at most this share of the mean."""
        if not negligible:
            return self.diagonal
        return self.diagonal * (self.diagonal > negligible * self.mean)

    cpdef times(self, v):
        if self.weights is not None:
            return self.weights.times(v)
        terms, z = self.terms, self.z
        if isinstance(terms, Terms) and terms.atoms.have_products:
            return terms.hessian_product(z, v) + self.ridge * v
        unit = 1.0 if isinstance(terms, Terms) else ENVELOPE_UNIT * float(np.abs(z).mean()) or 1.0
        step = CENTRAL_STEP * unit / (largest(v) or 1.0)
        change = terms.gradient(z + step * v) - terms.gradient(z - step * v)
        return change / (2 * step) + self.ridge * v
