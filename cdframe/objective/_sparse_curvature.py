"""The Hessian of an envelope, as the sparse Newton system takes it."""

from __future__ import annotations

import numpy as np

from cdframe.atoms._terms import Terms
from cdframe.base._types import Floats, Indices
from cdframe.linalg._triplets import Triplets
from cdframe.objective._envelope import Envelope
from cdframe.objective._shape import Jacobian, prox_jacobian, prox_slopes

# A wider block would fill the factor. It enters by a multiple of the identity, from which the
# Hessian of a norm or a cone differs by a low rank, and conjugate gradients do the rest.
WIDE = 24


def dense_blocks(*sums: Terms) -> Indices:
    """For the entries of these sums in a row, the number of the Hessian's block that each is in."""
    firsts = []
    for terms in sums:
        first = np.ones(terms.size, np.bool_)
        if terms.edges is not None:
            first = terms.repeat(np.diff(terms.edges) > WIDE)
            first[terms.edges[:-1]] = True
        firsts.append(first)
    return np.cumsum(np.concatenate(firsts)) - 1


def _triplets(jacobian: Jacobian) -> Triplets:
    values, rows, columns = jacobian.triplets()
    return Triplets(values, jacobian.entries[rows], jacobian.entries[columns])


class EnvelopeHessian:
    """weight * (I - the prox's derivative) at v. `sparse` is exact but for wide blocks."""

    def __init__(self, envelope: Envelope, v: Floats, gradient: Floats) -> None:
        terms, weight = envelope.terms, envelope.row_weight
        self._envelope, self._v, self.exact = envelope, v, terms.widest <= WIDE
        if terms.edges is None or terms.widest == 1:
            self.sparse = Triplets.diagonal(envelope.curvature(v, gradient))
            return
        p = envelope.prox(v)
        slopes, bulk = prox_slopes(terms, v, envelope.step, p), np.zeros(terms.size)
        for piece in np.flatnonzero(np.diff(terms.edges) > WIDE):
            block = slice(terms.edges[piece], terms.edges[piece + 1])
            bulk[block], slopes[block] = np.clip(np.median(slopes[block]), 0, 1), 0
        values, rows, columns = _triplets(prox_jacobian(terms, v, envelope.step, p, slopes))
        whole = np.abs(values - np.round(values)) < 1e-8  # else noise would be a large curvature
        values = np.where(whole, np.round(values), values * (1 - 1e-8))
        narrow = Triplets(-weight[rows] * values, rows, columns)
        self.sparse = Triplets.diagonal(weight * (1 - bulk)).plus(narrow)

    def times(self, d: Floats) -> Floats:
        if self.exact:
            return self.sparse.times(d)
        envelope, v = self._envelope, self._v
        h = 1e-6 * float(np.abs(v).max() or 1.0) / float(np.abs(d).max() or 1.0)
        return (envelope.gradient(v + h * d) - envelope.gradient(v - h * d)) / (2 * h)
