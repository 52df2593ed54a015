"""A cone program as a `Problem`, and the way back to its duals."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from cdframe import atoms
from cdframe.base._types import Floats, Indices, Mask
from cdframe.model._problem import Problem


@dataclass(frozen=True)
class ConeProgram:
    """Minimise x'Px / 2 + c'x, with b − Ax in a product of cones.

    The rows are the equalities, the inequalities, and then second-order cones of sizes `cones`.
    The duals z lie in the dual cones, and add A'z to the gradient.
    """

    P: Any  # sparse, or None
    c: Floats
    A: Any  # CSR, without stored zeros
    b: Floats
    equalities: int
    inequalities: int
    cones: Sequence[int]

    @property
    def linear(self) -> int:
        return self.equalities + self.inequalities

    def heads(self) -> Indices:
        """The first row of each second-order cone."""
        sizes = np.array(self.cones, np.int64)
        return self.linear + np.cumsum(sizes) - sizes

    def plainly_infeasible(self) -> bool:
        """Whether an infinite constant rules out every x."""
        impossible = np.isinf(self.b)
        for rows in (slice(self.equalities, self.linear), self.heads()):
            impossible[rows] = self.b[rows] == -np.inf
        return bool(impossible.any())


class _Side(NamedTuple):
    """The rows that set one side of the box: each one's variable, and its coefficient there."""

    rows: Indices
    columns: Indices
    coefficients: Floats


class Translation:
    """The `problem` for a program that is not plainly infeasible. `rows` are those left in h.

    A row on a single variable joins the bounds in g, where it is cheaper and holds exactly.
    """

    def __init__(self, program: ConeProgram) -> None:
        self._program = program
        kept: Mask = np.isfinite(program.b)
        finite_cones = kept[program.heads()]
        kept[program.linear :] = np.repeat(finite_cones, program.cones)

        lower, upper, absorbed, self._sides = _tightened(program)
        kept[absorbed] = False
        self.rows = np.flatnonzero(kept)

        terms: dict[str, Any] = {}
        if np.isfinite(lower).any() or np.isfinite(upper).any():
            terms["g"] = atoms.box(lower=lower, upper=upper)
        if len(self.rows):
            blocks = [
                ("eq_const", kept[: program.equalities].sum()),
                ("ineq_const", kept[program.equalities : program.linear].sum()),
                *(("second_order_cone", n) for n in np.compress(finite_cones, program.cones)),
            ]
            names, sizes = zip(*(block for block in blocks if block[1]), strict=True)
            terms["h"], terms["blocks_h"] = names, np.cumsum([0, *sizes])
            terms["Ah"], terms["bh"] = -program.A[self.rows].tocsc(), -program.b[self.rows]
        self.problem = Problem(Q=program.P, q=program.c, **terms)

    def duals(self, x: Floats, y: Floats) -> Floats:
        """The program's z, from a solution of `problem`."""
        c, P = self._program.c, self._program.P
        return self._with_bounds(y, c if P is None else c + P @ x)

    def certificate(self, w: Floats) -> Floats:
        """The program's Farkas certificate, from that of `problem`."""
        return self._with_bounds(w, np.zeros(len(self._program.c)))

    def _with_bounds(self, y: Floats, gradient: Floats) -> Floats:
        z = np.zeros(len(self._program.b))
        z[self.rows] -= y
        # What is left of the gradient is borne by the bounds.
        force = gradient + self._program.A.T @ z
        for side, part in zip(self._sides, (np.maximum, np.minimum), strict=True):
            z[side.rows] -= part(force[side.columns], 0) / side.coefficients
        return z


def _tightened(program: ConeProgram) -> tuple[Floats, Floats, Indices, tuple[_Side, _Side]]:
    """The bounds from the rows on one variable, those rows, and the ones that set each side."""
    A = program.A
    rows = np.flatnonzero(np.diff(A.indptr[: program.linear + 1]) == 1)
    columns, coefficients = A.indices[A.indptr[rows]], A.data[A.indptr[rows]]
    with np.errstate(over="ignore"):
        limits = program.b[rows] / coefficients
    equal, usable = rows < program.equalities, np.isfinite(limits)
    floors, ceilings = equal | (coefficients < 0), equal | (coefficients > 0)

    def side(sign: int, chosen: Mask) -> tuple[Floats, _Side]:
        bound, picks = np.full(len(program.c), -np.inf), np.flatnonzero(chosen)
        np.maximum.at(bound, columns[picks], sign * limits[picks])
        picks = picks[sign * limits[picks] == bound[columns[picks]]]
        picks = picks[np.unique(columns[picks], return_index=True)[1]]  # one row takes the dual
        return sign * bound, _Side(rows[picks], columns[picks], coefficients[picks])

    while True:
        lower, below = side(1, usable & floors)
        upper, above = side(-1, usable & ceilings)
        # Limits may cross by rounding alone, so they stay in h, where the tolerance decides.
        crossed = usable & (lower > upper)[columns]
        if not crossed.any():
            return lower, upper, rows[usable], (below, above)
        usable &= ~crossed
