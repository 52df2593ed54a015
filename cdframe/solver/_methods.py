"""The methods by name."""

from __future__ import annotations

from collections.abc import Callable

from cdframe.certify._run import Run
from cdframe.named._accelerated import accelerated
from cdframe.named._cd import anderson, cd
from cdframe.named._pdcd import pdcd
from cdframe.named._smart import smart
from cdframe.objective._parts import Parts
from cdframe.results._result import Status
from cdframe.routes._with_h import feasibility_search
from cdframe.transforms._edge import f_as_h, may_become_h, without_multipliers_of_f

# These follow a plan: "alm" one that has no other route.
PLANNED = "auto", "alm"
# A method runs until the run has a status, and returns its name. Its keywords are its options.
METHODS: dict[str, Callable[..., str]] = {
    method.__name__: method for method in (cd, anderson, accelerated, pdcd, smart)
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
