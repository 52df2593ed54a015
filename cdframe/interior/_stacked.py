"""A problem as x'Qx / 2 + q'x plus functions of the rows of one matrix M, sorted by their kind."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import accumulate

import numpy as np

from cdframe.base._types import Floats, Indices, Mask
from cdframe.hints._shapes import shapes
from cdframe.interior._cones import Cones
from cdframe.interior._corners import Corners
from cdframe.interior._curved import Curved, CurvedRows
from cdframe.interior._lifts import LIFTS, Conic, Piecewise
from cdframe.interior._smooth_rows import SmoothRows
from cdframe.linalg._triplets import Triplets
from cdframe.matrix import Matrix
from cdframe.objective._composite import Composite
from cdframe.objective._envelope import Envelope, SmoothEnvelope
from cdframe.objective._parts import Mapped
from cdframe.objective._scaling import Scaling

_NONE = np.zeros(0)
_ENVELOPES = {"other": Envelope, "smooth everywhere": SmoothEnvelope}


def _selection(sources: Indices) -> Triplets:
    return Triplets(np.ones(len(sources)), np.arange(len(sources)), sources)


def _loss_units(matrix: Matrix, units: Floats) -> Floats:
    squares = matrix.row_squares(1 / units)
    return 1 / np.where(squares > 0, squares, squares.max() or 1.0)


class Stacked:
    """Its variables are x and then those of the lifts. Its rows are those of `corners`, of `cones`,
    and of each of `smooth` and of `curved`. The barrier method has `smoothed` for the first three.

    `units` are typical curvatures of the variables, and `row_units` typical ratios of a row's
    multiplier to its value. The rows combine *sources*: those of Af and Ah, and the variables.
    """

    def __init__(self, problem: Composite, h: Mapped, scaling: Scaling) -> None:
        g, size, self._Q = problem.g, problem.g.size, problem.Q
        units = scaling.penalty / g.repeat(scaling.columns)
        of_h = scaling.penalty * h.terms.repeat(scaling.rows)
        known = np.concatenate(
            [of_h, *(_loss_units(loss.matrix, units) for loss in problem.losses), units]
        )
        self.x_size, first_variable = size, len(known) - size
        piecewise = [(Piecewise(_NONE > 0, _NONE, _NONE, _NONE, _NONE), Triplets.diagonal(_NONE))]
        conic, smooth, curved, costs = [], [], [], [problem.q + np.zeros(size)]
        firsts = list(accumulate((loss.rows for loss in problem.losses), initial=len(of_h)))
        self._firsts = firsts
        sums = [(h.terms, 0, False), (g, first_variable, False)]
        sums += [
            (loss.atoms, first, True) for loss, first in zip(problem.losses, firsts, strict=False)
        ]
        for terms, first, is_loss in sums:
            for shape, pieces in shapes(terms):
                own, sources = terms.take(pieces), first + terms.entries(pieces)
                if shape not in LIFTS or (is_loss and shape != "piecewise"):
                    envelope = None if is_loss else _ENVELOPES.get(shape)
                    curved.append((Curved(own, known[sources], envelope), sources))
                    continue
                kind, matrix, new = LIFTS[shape](own)
                columns = np.append(sources, len(known) + np.arange(len(new)))[matrix.columns]
                matrix = matrix._replace(columns=columns)
                if isinstance(kind, Piecewise):
                    piecewise.append((kind, matrix))
                elif isinstance(kind, Conic):
                    conic.append((kind, matrix))
                else:
                    smooth.append((kind, own.size, matrix))
                # A new variable is in the units of its block, or entry.
                like = (
                    sources
                    if len(new) == own.size or own.edges is None
                    else sources[own.edges[:-1]]
                )
                known = np.append(known, known[like[: len(new)]])
                costs.append(new)
        self.units, self.curved = known[first_variable:], [rows for rows, _ in curved]
        self.size = len(self.units)
        self.smoothed: list[CurvedRows] = []

        # A linear row has a known multiplier, and goes into q.
        self._slopes, parts, kinds = np.zeros(len(known)), [], []
        for kind, matrix in piecewise:
            kept = kind.kinked | np.isfinite(kind.lower) | np.isfinite(kind.upper)
            kinds.append([part[kept] for part in kind])
            parts.append((int(kept.sum()), self._without_linear(matrix, kept, kind.offset)))
        parts += [(len(kind.shift), matrix) for kind, matrix in conic]
        top = sum(height for height, _ in parts)
        parts += [(height, matrix) for _, height, matrix in smooth]
        parts += [(len(sources), _selection(sources)) for _, sources in curved]
        combination, height = Triplets.stacked(parts), sum(height for height, _ in parts)
        self._combination = combination.stored((height, len(known)))
        matrices = [h.matrix, *(loss.matrix for loss in problem.losses)]
        parts = [(matrix.shape[0], Triplets.of(matrix.data)) for matrix in matrices]
        given = Triplets.stacked([*parts, (self.size, _selection(np.arange(self.size)))])
        self.entries = combination.product(given, (len(known), self.size))
        self.M, self.q = self.entries.stored((height, self.size)), np.concatenate(costs)
        if self._slopes.any():
            self.q += np.bincount(given.columns, given.values * self._slopes[given.rows])
        self.row_units = 1 / self._combination.row_squares(1 / known)

        corners = Piecewise(*map(np.concatenate, zip(*kinds, strict=True)))
        self.corners = Corners(*corners, self.row_units[: len(corners.offset)])
        self.cones = self._cones([kind for kind, _ in conic]) if conic else None
        self.smooth = []
        for kind, height, _ in smooth:
            self.smooth.append(SmoothRows(kind, self.row_units[top : top + height]))
            top += height
        self.Q_diagonal = np.zeros(self.size)
        self.Q_diagonal[:size] = problem.Q_diagonal
        Q = Triplets.diagonal(_NONE) if problem.Q is None else Triplets.of(problem.Q.data)
        above = Q.rows < Q.columns
        self.Q_above = Triplets(Q.values[above], Q.rows[above], Q.columns[above])

    def _without_linear(self, matrix: Triplets, kept: Mask, slopes: Floats) -> Triplets:
        if kept.all():
            return matrix
        inside = kept[matrix.rows]
        self._slopes[matrix.columns[~inside]] = (slopes[matrix.rows] * matrix.values)[~inside]
        rows = kept.cumsum()[matrix.rows[inside]] - 1
        return Triplets(matrix.values[inside], rows, matrix.columns[inside])

    def _cones(self, kinds: Sequence[Conic]) -> Cones:
        widths, shift = map(np.concatenate, zip(*kinds, strict=True))
        units = self.row_units[self.corners.size : self.corners.size + len(shift)]
        units[:] = units[widths.cumsum() - 1].repeat(widths)  # a constant head has none of its own
        return Cones(widths, shift, units)

    def Q_times(self, x: Floats) -> Floats:
        product = np.zeros(self.size)
        if self._Q is not None:
            product[: self.x_size] = self._Q.matvec(x[: self.x_size])
        return product

    def rows_of(self, of_h: Floats, of_x: Floats) -> Floats:
        """The rows' moves, if only those of Ah x and of the variables of the problem move."""
        sources = np.zeros(self._combination.shape[1])
        sources[: len(of_h)], sources[-self.size :][: self.x_size] = of_h, of_x
        return self._combination.matvec(sources)

    def multipliers(self, y: Floats, moves: bool = False) -> list[Floats]:
        """Those of h and of each loss that belong to the rows' multipliers, or their `moves`."""
        found = self._combination.rmatvec(y)
        return np.split(found if moves else found + self._slopes, self._firsts)[:-1]
