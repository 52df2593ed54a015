"""Stack affine forms into the matrix of f or h."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from cdframe.matrix import Matrix, StoredMatrix
from cdframe.matrix._centred import CentredMatrix
from cdframe.matrix._kronecker import KroneckerMatrix
from cdframe.matrix._mapped import in_place
from cdframe.model._loan import Loan
from cdframe.model._matrices import Operand, read_matrix
from cdframe.model.expressions._form import Form
from cdframe.model.expressions._matrix import Placed, assembled
from cdframe.model.expressions._numbers import all_of, any_of
from cdframe.model.expressions._order import Order
from cdframe.model.expressions._piece import Outputs, Piece
from cdframe.runtime._costs import SMALL_MATRIX


def stack(forms: Sequence[Form], order: Order) -> Any:
    """The linear parts, one below the other: the caller's own matrix if that is all there is."""
    if (model := _linear_model(forms, order)) is not None:
        return model
    placed, height = _placed(forms)
    piece = placed[0][1] if len(forms) == len(placed) == 1 else None
    if piece and order.is_all(piece) and all_of(piece.scale == 1):
        return _lent(piece.entries(), piece.loan)  # None is the identity
    return assembled(placed, (height, order.size), order.of)


def _lent(matrix: Any, loan: Loan | None) -> Any:
    """The caller's own matrix as it was checked when the expression took it, or any other as is."""
    if loan is None or loan.matrix is not matrix or loan.squares is None:
        return matrix
    loan.require_unchanged()
    return Operand(matrix, in_place(StoredMatrix.trusted(matrix, loan.squares)), (loan,))


def _placed(forms: Sequence[Form]) -> tuple[Placed, int]:
    placed, height = [], 0
    for form in forms:
        placed += [(height, piece) for piece in form.pieces]
        height += form.size
    return placed, height


class LastStack:
    """`stack` for problems that users never see, and that come again with other weights and shifts.

    It gives the same checked matrix for the same pieces.
    """

    def __init__(self, name: str) -> None:
        self._name, self._placed, self._places = name, Placed(), list[Any]()
        self._matrix: Matrix | None = None

    def __call__(self, forms: Sequence[Form], order: Order) -> Matrix | None:
        (placed, height), places = _placed(forms), list(order.places.values())
        if not (
            self._matrix is not None
            and self._matrix.shape == (height, order.size)
            and len(placed) == len(self._placed)
            and all(map(_is_same, placed, self._placed))
            and np.array_equal(np.concatenate(places), np.concatenate(self._places))
        ):
            matrix = stack(forms, order)
            self._matrix = None if matrix is None else read_matrix(self._name, matrix).matrix
            self._placed, self._places = placed, places
        return self._matrix


def _is_same(new: tuple[int, Piece], old: tuple[int, Piece]) -> bool:
    (top, a), (old_top, b) = new, old
    if top != old_top or a.unknown != b.unknown or a.matrix is not b.matrix:
        return False
    return all(
        u is v or np.array_equal(u, v) for u, v in [(a.columns, b.columns), (a.scale, b.scale)]
    )


def _linear_model(forms: Sequence[Form], order: Order) -> Operand | None:
    """A large signs * (X @ w + b) or X @ W + b without a copy of X, where b may be missing."""
    if len(forms) > 1 or not 0 < len(forms[0].pieces) <= 2:
        return None
    data, *bias = sorted(forms[0].pieces, key=lambda piece: piece.matrix is None)
    X, outputs = data.matrix if isinstance(data.matrix, Outputs) else (data.matrix, 1)
    size, signs, rows = len(data.columns), data.scale, forms[0].size
    if X is None or data.stored <= SMALL_MATRIX or size + outputs * len(bias) != order.size:
        return None
    if not (np.array_equal(order.of(data), np.arange(size)) and all_of(np.abs(signs) == 1)):
        return None
    for piece in bias:
        in_turn = size + np.arange(rows) % outputs
        if (
            piece.matrix is not None
            or any_of(order.of(piece) - in_turn)
            or any_of(piece.scale - signs)
        ):
            return None
    by_sample = np.full(rows, signs).reshape(-1, outputs)
    own = None if all_of(signs == 1) else by_sample[:, 0].copy()
    if (by_sample != by_sample[:, :1]).any() or (own is None and not bias and outputs == 1):
        return None
    matrix = read_matrix("a matrix", _lent(X, data.loan)).matrix
    if own is not None or bias:
        matrix = CentredMatrix(matrix, np.zeros(X.shape[1]), own, bool(bias))
    matrix = matrix if outputs == 1 else KroneckerMatrix(matrix, outputs)
    return Operand(matrix, matrix, (data.loan,) if data.loan else ())
