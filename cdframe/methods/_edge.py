"""An f whose domain has an edge, such as a logarithm's, posed as h.

As f it is several times faster. But it then needs a start inside, and the line search can jam
against the edge, while the envelope of an h is finite everywhere.
"""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from cdframe.atoms._layout import joined
from cdframe.matrix import Matrix, StoredMatrix
from cdframe.objective._parts import Mapped, Parts
from cdframe.results._result import Status
from cdframe.stopping._run import Run

_FAR = 1e60
_ROUNDING = 1e-6  # a run that stalls at a smaller relative error has not stalled


def may_become_h(parts: Parts) -> bool:
    """Whether f has an edge and a prox, and there is room to put it below h."""
    f, h = parts.f, parts.h
    if f is None or "finite" in f.terms.atoms.traits or f.matrix.distributed:
        return False
    if h is not None and any(m.nnz > m.room for m in (f.matrix, h.matrix)):
        return False
    # A prox that is derived from the gradient needs one everywhere.
    if not all(
        "prox" in table.operations or (table.elementwise and "finite" in table.traits)
        for table in f.terms.atoms.tables
    ):
        return False
    return any(f.terms.value(np.full(f.terms.size, end)) == math.inf for end in (-_FAR, _FAR))


class Stall:
    """Tells when the error has not halved in several checks that took most of the work so far."""

    def __init__(self) -> None:
        self._error, self._work, self._checks = math.inf, 0.0, 0

    def __call__(self, error: float, work: float) -> bool:
        self._checks += 1
        if error < self._error / 2:
            self._error, self._work, self._checks = error, work, 0
        return self._error > _ROUNDING and self._checks >= 3 and work > 4 * self._work + 3e7


def stalled(run: Run) -> bool:
    near = any(record.error <= _ROUNDING for record in run.history)
    return run.status == Status.NUMERICAL_ERROR and not (near or run.stop_asked)


def f_as_h(parts: Parts) -> Parts:
    """The same problem. The rows of f come after those of h."""
    f, h = parts.f, parts.h
    assert f is not None
    both = f if h is None else Mapped(_stacked(h.matrix, f.matrix), joined(h.terms, f.terms))
    return replace(parts, f=None, h=both)


def drop_multipliers_of_f(parts: Parts, run: Run) -> None:
    run.amend(run.best._replace(y=run.best.y[: parts.h.terms.size if parts.h else 0]))


def _stacked(top: Matrix, bottom: Matrix) -> Matrix:
    if top.sparse or bottom.sparse:
        return StoredMatrix(sp.vstack([sp.csc_array(m.data) for m in (top, bottom)], "csc"), "Af")
    return StoredMatrix(np.vstack([top.data, bottom.data]), "Af")
