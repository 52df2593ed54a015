"""A validated problem, as the methods see it."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
import scipy.sparse as sp

from cdframe.matrix import Matrix, StoredMatrix

if TYPE_CHECKING:
    from cdframe.atoms._terms import Terms
    from cdframe.base._types import Floats, Indices


@dataclass(frozen=True, eq=False)
class Mapped:
    """The function x -> terms(matrix @ x)."""

    matrix: Matrix
    terms: Terms


@dataclass(frozen=True, eq=False)
class Parts:
    """The function x'Qx / 2 + q'x + f(x) + g(x) + h(x) of `size` variables."""

    size: int
    f: Mapped | None
    g: Terms  # the zero function if the problem has no g
    h: Mapped | None
    Q: Matrix | None
    q: Floats  # of length 1 or size
    blocks: Indices | None  # edges; None means one entry a block
    anchor: Floats | None = None  # a point in the domain of f* for which q = -Af' anchor, if known
    hessian: Floats | None = None  # that of a quadratic f in x, if known

    @property
    def convex(self) -> bool:
        return self.f is None or self.f.terms.atoms.convex

    def smooth_gradient(self, x: Floats) -> Floats:
        """Of all terms but g and h."""
        total = self.q + (np.zeros(self.size) if self.Q is None else self.Q.matvec(x))
        if (f := self.f) is not None:
            total += f.matrix.rmatvec(f.terms.gradient(f.matrix.matvec(x)))
        return total


def stacked(top: Matrix, bottom: Matrix) -> Matrix:
    """A copy of one below the other."""
    if top.sparse or bottom.sparse:
        return StoredMatrix(sp.vstack([sp.csc_array(m.data) for m in (top, bottom)], "csc"), "Af")
    return StoredMatrix(np.vstack([top.data, bottom.data]), "Af")
