"""Stack affine forms into the matrix of f or h."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from cdframe.matrix import Matrix, StoredMatrix
from cdframe.matrix._centred import CentredMatrix
from cdframe.model._matrices import read_matrix
from cdframe.model.expressions._form import Form
from cdframe.model.expressions._matrix import Placed, assembled
from cdframe.model.expressions._numbers import all_of
from cdframe.model.expressions._order import Order
from cdframe.model.expressions._piece import Piece
from cdframe.runtime._costs import SMALL_MATRIX


def stack(forms: Sequence[Form], order: Order) -> Any:
    """The linear parts, one below the other: the caller's own matrix if that is all there is."""
    placed, height = _placed(forms)
    piece = placed[0][1] if len(forms) == len(placed) == 1 else None
    if piece and order.is_all(piece) and all_of(piece.scale == 1):
        return piece.entries()  # None is the identity
    return assembled(placed, (height, order.size), order.of)


def _placed(forms: Sequence[Form]) -> tuple[Placed, int]:
    placed, height = [], 0
    for form in forms:
        placed += [(height, piece) for piece in form.pieces]
        height += form.size
    return placed, height


class LastStack:
    """`stack` for problems that users never see, and that come again with other weights and shifts.

    It gives the same checked matrix for the same pieces. A large one with an intercept, or with
    signs on its rows, is not copied.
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
            matrix = _linear_model(forms, order) or stack(forms, order)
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


def _linear_model(forms: Sequence[Form], order: Order) -> Matrix | None:
    """signs * (X @ w + b), where b may be missing."""
    if len(forms) > 1 or not forms[0].pieces:
        return None
    data, *others = sorted(forms[0].pieces, key=lambda piece: piece.matrix is None)
    if data.matrix is None or data.stored <= SMALL_MATRIX:
        return None
    size, signs = len(data.columns), data.scale
    if size + len(others) != order.size or len(others) > 1 or not all_of(np.abs(signs) == 1):
        return None
    for piece in others:
        if (
            piece.matrix is not None
            or (order.of(piece) != size).any()
            or np.any(piece.scale != signs)
        ):
            return None
    if not np.array_equal(order.of(data), np.arange(size)) or (not others and all_of(signs == 1)):
        return None
    own = None if all_of(signs == 1) else np.full(forms[0].size, signs)
    return CentredMatrix(StoredMatrix(data.matrix, "a matrix"), np.zeros(size), own, bool(others))
