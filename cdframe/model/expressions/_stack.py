"""Stack affine forms into the matrix of f or h."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from cdframe.matrix import Matrix, StoredMatrix
from cdframe.matrix._centred import CentredMatrix
from cdframe.matrix._kronecker import KroneckerMatrix
from cdframe.matrix._mapped import in_place
from cdframe.model._loan import Loan, unchanged
from cdframe.model._matrices import Operand, read_matrix
from cdframe.model.expressions._form import Form
from cdframe.model.expressions._matrix import assembled
from cdframe.model.expressions._numbers import all_of, any_of
from cdframe.model.expressions._order import Order
from cdframe.runtime._costs import SMALL_MATRIX


def stack(forms: Sequence[Form], order: Order) -> Any:
    """The linear parts, one below the other: the caller's own matrix if that is all there is."""
    if len(forms) == 1 and (model := _linear_model(forms[0], order)):
        return model
    placed, height = [], 0
    for form in forms:
        placed += [(height, piece) for piece in form.pieces]
        height += form.size
    piece = placed[0][1] if len(forms) == len(placed) == 1 else None
    if piece and order.is_all(piece) and all_of(piece.scale == 1):
        return _lent(piece.entries(), piece.loan)  # None is the identity
    return assembled(placed, (height, order.size), order.of)


def _lent(matrix: Any, loan: Loan | None) -> Any:
    """The caller's own matrix as it was checked when the expression took it, or any other as is."""
    if loan is None or loan.matrix is not matrix or loan.squares is None:
        return matrix
    return Operand(matrix, in_place(StoredMatrix.trusted(matrix, loan.squares)), (loan,))


class LastStack:
    """A `stack` that gives the same checked matrix again for the same pieces.

    It is for problems that users never see, and that come again with other weights and shifts.
    """

    def __init__(self, name: str) -> None:
        self._name, self._key = name, list[object]()

    def __call__(self, forms: Sequence[Form], order: Order) -> Matrix | None:
        key: list[object] = [at.tobytes() for at in order.places.values()]
        for form in forms:
            key.append(form.size)
            for unknown, columns, matrix, scale, _ in form.pieces:
                entries = columns.tobytes() if matrix is None else (id(matrix), id(columns))
                key += unknown, entries, np.array(scale).tobytes()
        if key != self._key:
            matrix = stack(forms, order)
            self._matrix = None if matrix is None else read_matrix(self._name, matrix).matrix
            self._key, self._forms = key, forms  # the forms keep each id in use
        return self._matrix


def _linear_model(form: Form, order: Order) -> Operand | None:
    """A large signs * (X @ w + b) or X @ W + b without a copy of X, where b may be missing."""
    if not 0 < len(form.pieces) <= 2:
        return None
    data, *bias = sorted(form.pieces, key=lambda piece: piece.matrix is None)
    X, outputs, signs = data.matrix, data.outputs, data.scale
    rows, size = form.size, len(data.columns)
    if X is None or data.stored <= SMALL_MATRIX or size + outputs * len(bias) != order.size:
        return None
    if not (np.array_equal(order.of(data), np.arange(size)) and all_of(np.abs(signs) == 1)):
        return None
    for piece in bias:
        in_turn = np.array_equal(order.of(piece), size + np.arange(rows) % outputs)
        if piece.matrix is not None or not in_turn or any_of(piece.scale - signs):
            return None
    by_sample = np.full(rows, signs).reshape(-1, outputs)
    own = None if all_of(signs == 1) else by_sample[:, 0].copy()
    if (by_sample != by_sample[:, :1]).any() or (own is None and not bias and outputs == 1):
        return None
    matrix = read_matrix("a matrix", _lent(unchanged(X, data.loan), data.loan)).matrix
    if own is not None or bias:
        matrix = CentredMatrix(matrix, np.zeros(X.shape[1]), own, bool(bias))
    matrix = matrix if outputs == 1 else KroneckerMatrix(matrix, outputs)
    return Operand(matrix, matrix, (data.loan,) if data.loan else ())
