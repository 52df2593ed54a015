"""The methods by name, and the choice that "auto" makes."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import suppress

import numpy as np

from cdframe.base._types import Floats
from cdframe.methods._edge import (
    f_as_h,
    jam_detector,
    jammed,
    may_become_h,
    without_multipliers_of_f,
)
from cdframe.methods.composite._nonconvex import to_stationary_point
from cdframe.methods.composite._quasi_newton import QuasiNewton
from cdframe.methods.composite._rounds import Rounds
from cdframe.methods.constrained._route import feasibility_search, with_constraints
from cdframe.methods.named._accelerated import accelerated
from cdframe.methods.named._cd import anderson, cd
from cdframe.methods.named._pdcd import pdcd
from cdframe.methods.named._smart import smart
from cdframe.objective._composite import Composite
from cdframe.objective._parts import Parts
from cdframe.objective._start import InfiniteStart, starting_point
from cdframe.results._result import Status
from cdframe.stopping._run import Run
from cdframe.stopping._unpenalised import Unpenalised
from cdframe.subproblem._working_set import WorkingSet


def auto(parts: Parts, run: Run, x0: Floats | None, y0: Floats | None) -> str:
    if not parts.convex:
        return to_stationary_point(parts, run, x0)
    if not may_become_h(parts):
        return _as_given(parts, run, x0, y0)
    with suppress(InfiniteStart), run.attempt(stall=jam_detector()) as as_f:
        name = _as_given(parts, as_f, x0, y0)
        if not jammed(as_f):
            run.adopt(as_f)
            return name
        x0 = as_f.best.x
    assert parts.f is not None
    y0 = None if y0 is None else np.pad(y0, (0, parts.f.terms.size))
    with run.attempt() as as_h:
        name = with_constraints(f_as_h(parts), as_h, x0, y0)
    run.adopt(as_h, without_multipliers_of_f(parts, as_h.best))
    return name


def _as_given(parts: Parts, run: Run, x0: Floats | None, y0: Floats | None) -> str:
    if parts.h is not None:
        return with_constraints(parts, run, x0, y0)
    problem = Composite.of(parts)
    *start, scale = starting_point(problem, x0)
    free = Unpenalised.few_of(problem)
    rounds = Rounds(problem, run, scale, free, WorkingSet(), QuasiNewton.suiting(problem, free, 1))
    rounds.solve(start.pop())  # keep no reference here: x can be a good part of the memory
    return rounds.name


def alm(parts: Parts, run: Run, x0: Floats | None, y0: Floats | None) -> str:
    auto(parts, run, x0, y0)  # without h, the one subproblem is the problem itself
    return "alm"


# A method runs until the run has a status, and returns its name. Its keywords are its options.
METHODS: dict[str, Callable[..., str]] = {
    method.__name__: method for method in (auto, cd, anderson, accelerated, pdcd, smart, alm)
}


def confirm_unbounded(parts: Parts, run: Run) -> None:
    """A ray proves unboundedness only if some point is feasible: look for one."""
    if run.status != Status.UNBOUNDED:
        return
    bounded = f_as_h(parts) if may_become_h(parts) else parts
    if bounded.h is None:
        return
    search = run.sequel()
    status = feasibility_search(bounded, search)
    run.conclude(search, Status.UNBOUNDED if status == Status.OPTIMAL else status)
    run.adopt(run, without_multipliers_of_f(parts, run.best))
