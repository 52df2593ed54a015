"""The methods by name, and the choice that "auto" makes."""

from __future__ import annotations

from collections.abc import Callable

from cdframe._types import Floats
from cdframe.methods._composite import Composite
from cdframe.methods._parts import Parts
from cdframe.methods._run import Run
from cdframe.methods._start import starting_point
from cdframe.methods._working_set import WorkingSets


def auto(parts: Parts, run: Run, x0: Floats | None, y0: Floats | None) -> str:
    if parts.h is not None:
        raise NotImplementedError("cdframe cannot yet solve problems with h terms")
    problem = Composite.of(parts)
    point, scale = starting_point(problem, x0)
    WorkingSets(problem, run, scale).solve(point)
    return "working-set" if problem.quadratic else "working-set-newton"


# A method runs until the run has a status, and returns its name. Its keywords are its options.
METHODS: dict[str, Callable[..., str]] = {"auto": auto}
