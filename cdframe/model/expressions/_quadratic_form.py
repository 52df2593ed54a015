"""A quadratic form of an affine one, as a part of Q or as a sum of squares."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp
from scipy.linalg import lapack

from cdframe import atoms
from cdframe.base._types import EPS, Floats
from cdframe.matrix._sparse import is_sparse
from cdframe.model._definite import EIGENVALUE_ROUNDOFF, rounding_level
from cdframe.model._loan import Loan, unchanged
from cdframe.model._quadratic import made_convex
from cdframe.model.expressions._form import Form
from cdframe.model.expressions._matrix import sparse_sum
from cdframe.model.expressions._numbers import Numbers, any_of
from cdframe.model.expressions._order import Order
from cdframe.model.expressions._piece import Piece
from cdframe.model.expressions._stack import stack
from cdframe.model.expressions._term import Term
from cdframe.runtime._costs import DENSE_ENOUGH
from cdframe.runtime._forks import delaying_forks
from cdframe.runtime._memory import require_room

_SHIFT = 1e3 * EPS  # of the diagonal, which lets a singular sparse matrix be factorised


class QuadraticForm(NamedTuple):
    """weight * form' matrix form, for a symmetric and positive semidefinite matrix."""

    matrix: Any
    form: Form
    weight: Numbers = 1.0  # one number, typed as a term's is
    loan: Loan | None = None  # if the matrix is the caller's own

    @property
    def fits_Q(self) -> bool:
        """Whether multiplying it out adds few entries."""
        if self.form.plain:
            return True
        return is_sparse(self.matrix) and not any(piece.dense for piece in self.form.pieces)

    def as_squares(self) -> Term:
        root = _root(unchanged(self.matrix, self.loan))
        return Term(atoms.square, self.form.after(root), self.weight)

    def linear_part(self) -> tuple[Floats, Form]:
        """The rest beside the part in Q, as the product of these two."""
        offset = np.full(self.form.size, self.form.offset)
        return 2 * self.weight * (self.matrix @ offset), self.form.shifted(-offset / 2)


def _root(P: Any) -> Any:
    """An R with R'R = P. Each variable's rounding is judged in its own units."""
    diagonal = np.maximum(P.diagonal(), 0.0)
    if (P.count_nonzero() if is_sparse(P) else np.count_nonzero(P)) <= np.count_nonzero(diagonal):
        return sp.diags_array(np.sqrt(diagonal), format="csr")
    units = np.sqrt(np.where(diagonal > 0, diagonal, 1.0))
    if is_sparse(P) and (root := _sparse_root(P, units)) is not None:
        return root
    root, left_out = _dense_root(P, units)
    if left_out > rounding_level(P.dtype):  # P is indefinite, which the cheap test can miss
        root, _ = _dense_root(made_convex(P, "P").public, units)
    return root


def _dense_root(P: Any, units: Floats) -> tuple[Floats, float]:
    """Also the largest entry of P − R'R, in these units."""
    require_room("the factor of P", P.shape)
    unit = (P.toarray() if is_sparse(P) else P) / units / units[:, None]
    factor, pivots, rank, _ = lapack.dpstrf(unit)
    root, rest = np.triu(factor[: max(rank, 1)]), pivots[rank:] - 1
    left_out = unit[np.ix_(rest, rest)] - root[:, rank:].T @ root[:, rank:]
    return root[:, np.argsort(pivots)] * units, float(np.abs(left_out).max(initial=0))


def _sparse_root(P: Any, units: Floats) -> Any:
    with delaying_forks:
        from scipy.sparse.linalg import splu  # slow to import

    shifted = sp.csc_array(P + sp.diags_array(_SHIFT * units**2))
    factors: Any = splu(shifted, "MMD_AT_PLUS_A", 0.0, options={"SymmetricMode": True})
    pivots = factors.U.diagonal()
    if pivots.min() <= 0 or (factors.perm_r != factors.perm_c).any():
        return None
    return sp.csr_array(sp.diags_array(pivots**-0.5) @ factors.U[:, factors.perm_c])


def hessian(parts: Sequence[QuadraticForm], order: Order) -> Any:
    """Q: the caller's own matrix if that is all there is."""
    if not parts:
        return None
    for part in parts:
        unchanged(part.matrix, part.loan)
    dense = [part for part in parts if isinstance(part.matrix, np.ndarray)]
    first = parts[0].form.plain
    if len(parts) == 1 and first and order.is_all(first) and not any_of(first.scale - 1):
        P, weight = parts[0].matrix, parts[0].weight
        return P if weight == 0.5 else 2 * weight * P
    if sum(np.count_nonzero(part.matrix) for part in dense) < DENSE_ENOUGH * order.size**2:
        return _sparse_hessian(parts, order)
    require_room("Q", (order.size, order.size))
    others = [part for part in parts if not isinstance(part.matrix, np.ndarray)]
    Q = _sparse_hessian(others, order).toarray()
    for part in dense:
        at, scale = order.of(part.form.pieces[0]), part.form.pieces[0].scale
        Q[np.ix_(at, at)] += part.matrix * (2 * part.weight * np.multiply.outer(scale, scale))
    return Q


def _sparse_hessian(parts: Sequence[QuadraticForm], order: Order) -> Any:
    if not parts:
        return sp.csc_array((order.size, order.size))
    blocks, size = [], 0
    for part in parts:
        own = size + np.arange(part.form.size)
        blocks.append((size, Piece(order.unknowns[0], own, part.matrix, 2 * part.weight)))
        size += part.form.size
    P = sparse_sum(blocks, (size, size), lambda piece: piece.columns)
    M = stack([part.form for part in parts], order)
    if M is None:
        return P
    # A variable that P does not see, such as a constant under a Laplacian, gets rounding of either
    # sign, which in that variable's own unit would be all of its curvature.
    Q, sizes = sp.csc_array(M.T @ P @ M), abs(sp.csc_array(M, copy=True))
    noise = EIGENVALUE_ROUNDOFF * (sizes * (abs(P) @ sizes)).sum(axis=0)
    seen = sp.diags_array(1.0 * (abs(Q.diagonal()) > noise))
    return sp.csc_array(seen @ Q @ seen)
