"""An f whose domain has an edge, such as a logarithm's, posed as h.

As f it is several times faster. But it then needs a start inside, and the line search can jam
against the edge, while the envelope of an h is finite everywhere.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from cdframe.atoms._layout import by_atom, joined, parameters, representative_rows
from cdframe.certify._run import DEFAULT_TOL, Checkpoint, Run
from cdframe.certify._stall import Stall
from cdframe.objective._parts import Mapped, Parts, stacked
from cdframe.objective._shape import FAR
from cdframe.results._result import Status

_JAMMED_CHECKS = 3  # in which the error does not halve


def may_become_h(parts: Parts) -> bool:
    """Whether f has an edge and a prox, and there is room to put it below h."""
    f, h = parts.f, parts.h
    if f is None or "finite" in f.terms.atoms.traits or f.matrix.distributed:
        return False
    if h is not None and any(m.nnz > m.room for m in (f.matrix, h.matrix)):
        return False
    if not all("prox" in table.operations or table.elementwise for table in f.terms.atoms.tables):
        return False
    terms = f.terms
    if terms.edges is None:  # an overflow is costly to tell from an edge, so only a few are probed
        sample = (p[representative_rows(parameters(terms, k, p))] for k, p in by_atom(terms))
        terms = terms.take(np.concatenate(list(sample)))
    ends = (np.full(terms.size, end) for end in (-FAR, FAR))
    return any((terms.project(end) != end).any() for end in ends)


def jam_detector() -> Stall:
    return Stall(_JAMMED_CHECKS, goal=DEFAULT_TOL)


def jammed(attempt: Run) -> bool:
    """A run that stalls near the optimum has met rounding, and not the edge."""
    near = any(record.error <= DEFAULT_TOL for record in attempt.history)
    return attempt.status == Status.NUMERICAL_ERROR and not (near or attempt.stop_asked)


def f_as_h(parts: Parts) -> Parts:
    """The same problem. The rows of f come after those of h."""
    f, h = parts.f, parts.h
    assert f is not None
    both = f if h is None else Mapped(stacked(h.matrix, f.matrix), joined(h.terms, f.terms))
    return replace(parts, f=None, h=both, anchor=None, hessian=None)


def without_multipliers_of_f(parts: Parts, best: Checkpoint) -> Checkpoint:
    return best._replace(y=best.y[: parts.h.terms.size if parts.h else 0])
