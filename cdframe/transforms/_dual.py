"""The dual of a loss with kinks under a strongly convex penalty.

With G(x) for all terms but h, it minimises G*(−A'y) + h*(y), and then x = ∇G*(−A'y). That has a
smooth f and a separable g, and most of y comes to rest at the ends of h's slopes (Hsieh et al.,
2008; Dai and Qiu, 2023). A constraint is one more row. A variable in which G is linear, such as an
intercept, gives an equality whose multiplier it is.
"""

from __future__ import annotations

from typing import Self

import numpy as np

from cdframe.atoms._terms import Terms
from cdframe.base._types import Floats, Indices
from cdframe.certify._unpenalised import FEW_UNPENALISED
from cdframe.hints._graph import Graph
from cdframe.hints._separable import diagonal_hessian
from cdframe.hints._task import Task
from cdframe.hints._tracing import conjugate_of, graph_of
from cdframe.matrix import Matrix, StoredMatrix
from cdframe.matrix._centred import CentredMatrix
from cdframe.objective._loss import shared_if_equal
from cdframe.objective._parts import Mapped, Parts
from cdframe.objective._shape import origin
from cdframe.runtime._costs import (
    KKT_ENTRY_COST,
    ROUND_OVERHEAD,
    USUAL_INTERIOR_STEPS,
    factoring_cost,
    gram_cost,
)
from cdframe.runtime._forks import cached_property
from cdframe.transforms._transform import Start, Transform

_LOCAL_ROW = 5  # entries, up to which rows are like differences, which suit a factor and no sweeps
_DUAL_ROUNDS, _DUAL_PASSES = 10, 300  # that sweeps on a dual usually take
_OFF_CENTRE = 0.1  # of the rows' squares, from which their mean slows the sweeps down
_START_STEP = 10  # so that a row well away from its kink starts at the slope there
_ZERO = Graph(*(np.zeros((1, width)) for width in (1, 1, 1, 2)))


class Dual(Transform):
    name = "dual"
    reason = "h is a loss with kinks, and the rest is strongly convex in each variable"

    @classmethod
    def of(cls, task: Task) -> Self | None:
        g, h = task.parts.g, task.parts.h
        if h is None or h.terms.edges is not None or g.edges is not None:
            return None
        assert task.surrogate.h is not None
        hinted = task.surrogate.h.terms
        if hinted.per_piece(hinted.atoms.having("indicator")).mean() > 0.5:
            return None
        if (loss := conjugate_of(h.terms)) is None or (penalty := graph_of(g)) is None:
            return None
        rest = task.surrogate_composite
        zero = rest.at(np.zeros(g.size))
        if (curvature := diagonal_hessian(rest, zero)) is None:
            return None
        sign = np.sign(g.scale)
        penalty = penalty.shifted(sign * origin(g)) if g.shift.any() else penalty
        penalty = penalty.plus_square(curvature) if curvature.any() else penalty
        free = np.flatnonzero(penalty.affine & np.ones(g.size, np.bool_))
        if len(free) > min(FEW_UNPENALISED, g.size - 1):
            return None
        if not (penalty.conjugate().smooth | penalty.affine).all():
            return None
        return cls(h, loss, penalty, sign, rest.gradient(zero), free)

    def __init__(
        self, h: Mapped, loss: Terms, penalty: Graph, sign: Floats, linear: Floats, free: Indices
    ) -> None:
        """G(x) is penalty(sign · x) + linear'x, which is affine in the `free` variables. `loss` is
        the conjugate of h's terms."""
        self._h, self._loss, self._penalty, self._sign, self._free = h, loss, penalty, sign, free
        self._linear = linear.copy()
        self._linear[free] += (sign * penalty.slope[:, 0] + np.zeros(len(linear)))[free]
        rows, size = sorted(h.matrix.shape, reverse=True)
        step = gram_cost(rows, size, h.matrix.nnz) + factoring_cost(size)
        self.budget = USUAL_INTERIOR_STEPS * step + KKT_ENTRY_COST * h.matrix.nnz
        if h.matrix.nnz > h.matrix.room or h.matrix.distributed:
            self.budget = np.inf

    def pays(self) -> bool:
        A = self._h.matrix
        sweeps = _DUAL_ROUNDS * ROUND_OVERHEAD + _DUAL_PASSES * A.pass_cost
        local = A.nnz <= min(_LOCAL_ROW * A.shape[0], A.room)
        return A.distributed or (sweeps < self.budget and not local)

    @cached_property
    def _model(self) -> _LinearModel:
        return _LinearModel(self._h.matrix, self._free)

    @cached_property
    def parts(self) -> Parts:
        model, h, free = self._model, self._h.terms, self._free
        size, linear = model.X.shape[1], model.linear_term(self._linear)
        curved = np.ones(len(linear))
        curved[free] = 0
        stand_ins = np.where(curved, np.arange(len(curved)), curved.argmax())[:size]
        sign = self._sign if len(self._sign) == 1 else self._sign[:size]
        f = self._penalty.rows(stand_ins).conjugate().as_terms(size)
        weight = None if curved[:size].all() else curved[:size]
        f = f.replace(weight, -sign, sign * linear[:size])
        g = self._loss.replace(scale=shared_if_equal(np.sign(h.scale) * model.signs))
        equalities = None
        if len(free):
            zero = _ZERO.conjugate().as_terms(len(free))
            equalities = Mapped(model.free_columns(), zero.replace(shift=-linear[free]))
        loss = Mapped(model.X.transposed(), f)
        return Parts(h.size, loss, g, equalities, None, origin(h) * model.signs, None)

    def start(self, x: Floats | None, y: Floats | None) -> Start:
        """Without multipliers, those of a proximal step from x serve."""
        model, warm = self._model, x is not None and x.any()
        if x is not None and warm and y is None:
            h, z = self._h.terms, self._h.matrix.matvec(x)
            step = _START_STEP * np.abs(h.weight * h.scale).max() / (np.std(z - origin(h)) or 1.0)
            y = h.prox(step * z, np.full(h.count, step), conjugate=True)
        multipliers = -model.centred(x)[self._free] if x is not None and warm else None
        return None if y is None else y * model.signs, multipliers

    def restore(self, x: Floats, y: Floats) -> tuple[Floats, Floats]:
        f, primal = self.parts.f, np.zeros(len(self._linear))
        assert f is not None
        primal[: f.terms.size] = -f.terms.gradient(f.matrix.matvec(x))
        primal[self._free] = -y
        return self._model.uncentred(primal), x * self._model.signs


class _LinearModel:
    """A matrix as diag(signs) [X, 1] in other variables, or as X alone.

    That keeps the signs and a free intercept out of the matrix, which then needs no copy. Only an
    X whose rows lie far from zero is centred, and so copied when it is transposed.
    """

    def __init__(self, A: Matrix, free: Indices) -> None:
        self.X, self.signs, self._free = A, np.ones(1), free
        self._ones, self._moved = False, np.zeros(A.shape[1])
        if not isinstance(A, CentredMatrix):
            return
        X, centre, signs, ones = A.factors
        if (X.shape[1] not in free) if ones else centre.any():
            return
        self.X, self._ones, self._moved = X, ones, np.append(centre, np.zeros(int(ones)))
        self.signs = self.signs if signs is None else signs
        if ones and X.nnz <= X.room:
            rows, squares = X.shape[0], X.squares()
            mean = X.rmatvec(np.full(rows, 1 / rows))
            if X.sparse:  # only a column that is nearly full is worth filling
                mean[2 * rows * mean**2 < squares] = 0
            if rows * mean @ mean > _OFF_CENTRE * squares.sum():
                self.X = CentredMatrix(X, mean, None, False)
                self._moved[:-1] -= mean

    def centred(self, x: Floats) -> Floats:
        """In the variables of this matrix: only the intercept differs."""
        return np.append(x[:-1], x[-1] - self._moved @ x)

    def uncentred(self, x: Floats) -> Floats:
        return np.append(x[:-1], x[-1] + self._moved @ x)

    def linear_term(self, q: Floats) -> Floats:
        return q + float(q[-1]) * self._moved

    def free_columns(self) -> Matrix:
        """Transposed."""
        rows, size = self.X.shape
        columns = [self.X.matvec(np.eye(1, size, j)[0]) for j in self._free if j < size]
        return StoredMatrix.trusted(np.array(columns + [np.ones(rows)] * self._ones))
