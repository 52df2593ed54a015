"""The Euclidean norm of a residual, moved from h to f.

It has a kink only where the fit is exact, as in the square-root Lasso (Belloni, Chernozhukov and
Wang, 2011). Should the solution lie there, the attempt fails and h is taken as it is.
"""

from __future__ import annotations

from dataclasses import replace
from typing import Self

import numpy as np

from cdframe.atoms._layout import bare, joined
from cdframe.atoms._smooth_norm import SMOOTH_NORM
from cdframe.base._types import Floats
from cdframe.hints._task import Task
from cdframe.objective._parts import Mapped, Parts, stacked
from cdframe.runtime._costs import ROUND_OVERHEAD
from cdframe.transforms._transform import Transform

_FEWEST_ROWS = 10  # of a block: a shorter one is likely to vanish, as in a group penalty
_SMOOTH_ROUNDS, _SMOOTH_PASSES = 50, 1000  # ample for a smooth fit


class SmoothNorm(Transform):
    name = "smooth norm"
    reason = "h is the length of a residual, which is smooth unless the fit is exact"

    @classmethod
    def of(cls, task: Task) -> Self | None:
        parts = task.surrogate
        h = parts.h
        if h is None or h.terms.edges is None or np.diff(h.terms.edges).min() < _FEWEST_ROWS:
            return None
        if not h.terms.atoms.traits >= {"radial", "homogeneous", "finite"}:
            return None
        if parts.f is not None and any(m.nnz > m.room for m in (parts.f.matrix, h.matrix)):
            return None
        return cls(parts) if h.terms.values(np.zeros(h.terms.size)).all() else None

    def __init__(self, parts: Parts) -> None:
        f, h = parts.f, parts.h
        assert h is not None and h.terms.edges is not None
        unit = np.zeros(h.terms.size)
        unit[h.terms.edges[:-1]] = 1
        weight = h.terms.replace(scale=np.ones(1), shift=np.zeros(1)).values(unit)
        norm = bare(SMOOTH_NORM, np.zeros((1, 0)), h.terms.size, h.terms.edges)
        self._norm = both = Mapped(h.matrix, norm.replace(weight, h.terms.scale, h.terms.shift))
        if f is not None:
            both = Mapped(stacked(f.matrix, h.matrix), joined(f.terms, self._norm.terms))
        self.parts = replace(parts, f=both, h=None, anchor=None, hessian=None)
        self.budget = _SMOOTH_ROUNDS * ROUND_OVERHEAD + _SMOOTH_PASSES * both.matrix.pass_cost

    def restore(self, x: Floats, y: Floats) -> tuple[Floats, Floats]:
        return x, self._norm.terms.gradient(self._norm.matrix.matvec(x))
