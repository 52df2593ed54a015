"""The quasi-definite Newton system [[Q + P, M'], [M, -D]], with a diagonal P."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from cdframe.base._types import Floats, Indices
from cdframe.linalg._ldl import LDL
from cdframe.linalg._triplets import Triplets
from cdframe.runtime._clock import WorkClock

_MOST_FACTOR_ENTRIES = 5e7  # which take 600 MB


class Coupling(NamedTuple):
    """The pattern of D off its diagonal. Rows beyond those of M are auxiliary: they let a low rank
    enter without filling its block, and have these `signs` on the system's diagonal."""

    rows: Indices
    columns: Indices
    signs: Floats

    @classmethod
    def none(cls) -> Coupling:
        return cls(np.zeros(0, np.int64), np.zeros(0, np.int64), np.zeros(0))


class Kkt:
    def __init__(
        self, Q: Triplets, M: Triplets, units: Floats, size: int, D: Coupling, clock: WorkClock
    ) -> None:
        """Q has its strict upper triangle. `units` are typical magnitudes of the diagonal, for the
        `size` variables and then for M's rows."""
        rows = np.concatenate([Q.rows, M.columns, size + D.rows])
        columns = np.concatenate([Q.columns, size + M.rows, size + D.columns])
        self._values = np.concatenate([Q.values, M.values, np.zeros(len(D.rows))])
        signs = np.concatenate([np.ones(size), -np.ones(len(units) - size), D.signs])
        self._auxiliary, self._fixed = 0 * D.signs, len(Q.rows) + len(M.rows)
        self.factor = LDL(
            rows, columns, signs, np.append(units, 0 * D.signs), _MOST_FACTOR_ENTRIES, clock
        )

    def factorise(self, diagonal: Floats, coupling: Floats) -> bool:
        """Given the magnitudes on the diagonal, and D's other entries. False if time ran out."""
        self._values[self._fixed :] = -coupling
        return self.factor.factorise(diagonal, self._values)

    def solve(self, *target: Floats, refined: bool) -> Floats:
        """The parts of the target cover the variables and M's rows, and so does the solution."""
        solution = self.factor.solve(np.concatenate([*target, self._auxiliary]), refined)
        return solution[: len(solution) - len(self._auxiliary)]
