"""The plan of a solve: which transforms rewrite the problem, and which route then solves it."""

from __future__ import annotations

import math
from collections.abc import Iterator
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from cdframe.base._types import Floats
from cdframe.certify._run import Run
from cdframe.hints._task import Task
from cdframe.model._assemble import NO_H
from cdframe.objective._parts import Parts
from cdframe.objective._start import InfiniteStart
from cdframe.routes._table import ROUTES, costs_of, follow
from cdframe.runtime._forks import cached_property
from cdframe.solver._proposals import Proposals
from cdframe.transforms._dual import Dual
from cdframe.transforms._edge import (
    f_as_h,
    jam_detector,
    jammed,
    may_become_h,
    without_multipliers_of_f,
)
from cdframe.transforms._fold import Fold
from cdframe.transforms._norm import SmoothNorm
from cdframe.transforms._outputs import Outputs
from cdframe.transforms._row_space import RowSpace
from cdframe.transforms._transform import Transform
from cdframe.transforms._variation import Variation

# They are tried in this order. The problem that an exact one makes may be rewritten again.
TRANSFORMS: dict[str, type[Transform]] = {
    kind.name: kind for kind in (Outputs, Fold, Variation, SmoothNorm, Dual, RowSpace)
}
HINTS = "hints"


class Choices(NamedTuple):
    """What tests and benchmarks can impose: a route or a transform to take wherever it applies,
    and the transforms, or the hints, to do without."""

    forced: str | None = None
    without: frozenset[str] = frozenset()


class Plan:
    """Printed, it gives the hints, the transforms and the route, each with its reason."""

    def __init__(self, parts: Parts, choices: Choices) -> None:
        self._parts, self._choices = parts, choices
        self._found: dict[str, tuple[Transform, Plan] | None] = {}

    @cached_property
    def task(self) -> Task:
        return Task(self._parts, hinted=HINTS not in self._choices.without)

    def transforms(self, only_exact: bool = False) -> Iterator[tuple[Transform, Plan]]:
        """Each that applies, with the plan of its problem. They are sought one at a time."""
        forced, without = self._choices
        for name, kind in TRANSFORMS.items() if self._parts.convex and forced not in ROUTES else ():
            if only_exact and not kind.exact:
                continue
            if name not in self._found:
                self._found[name] = None
                found = None if name in without else kind.of(self.task)
                if found is not None and (name == forced or found.pays()):
                    used = {name} if found.exact else TRANSFORMS.keys()
                    self._found[name] = found, Plan(found.parts, Choices(forced, without | used))
            if (step := self._found[name]) is not None:
                yield step

    @cached_property
    def _costs(self) -> dict[str, float]:
        return costs_of(self.task, self._choices.forced)

    def __repr__(self) -> str:
        with np.errstate(all="ignore"):
            lines = [f"hint: {hint}" for hint in self.task.hints]
            if step := next(self.transforms(), None):
                lines += [f"{step[0].name}: {step[0].reason}", repr(step[1])]
            else:
                first, *others = self._costs
                then = f"; {' or '.join(others)} if that proves slow" if others else ""
                lines.append(f"{first}: {ROUTES[first].suits}{then}")
        return "\n".join(lines)

    def carry_out(self, run: Run, x0: Floats | None, y0: Floats | None) -> str:
        """Run until there is a status, and return the name of the route that led to it."""
        parts = self._parts
        if not (parts.convex and may_become_h(parts)):
            return self._as_given(run, x0, y0)
        with suppress(InfiniteStart), run.attempt(stall=jam_detector()) as as_f:
            name = self._as_given(as_f, x0, y0)
            if not jammed(as_f):
                run.adopt(as_f)
                return name
            x0 = as_f.best.x
        assert parts.f is not None
        y0 = None if y0 is None else np.pad(y0, (0, parts.f.terms.size))
        with run.attempt() as as_h:
            choices = self._choices._replace(without=self._choices.without | TRANSFORMS.keys())
            name = Plan(f_as_h(parts), choices).carry_out(as_h, x0, y0)
        run.adopt(as_h, without_multipliers_of_f(parts, as_h.best))
        return name

    def _as_given(self, run: Run, x0: Floats | None, y0: Floats | None) -> str:
        h = self._parts.h
        for transform, plan in self.transforms():
            if transform.exact:
                with run.attempt() as rewritten:
                    name = plan._as_given(rewritten, *transform.start(x0, y0))
                x, y = transform.restore(rewritten.best.x, rewritten.best.y)
                run.adopt(rewritten, rewritten.best._replace(x=x, y=y))
                return name
            forced = transform.name == self._choices.forced
            proposals = Proposals(
                self.task, transform, run, math.inf if forced else transform.budget
            )
            name = proposals.pursue(plan._follow, x0, y0)
            if h is not None and h.matrix.distributed:  # no route can go on
                run.give_up()
            if run.status is not None:
                return name
            x0, y0 = run.start_for_next(x0, y0)
        if h is not None and h.matrix.distributed:
            raise ValueError(f"the matrix of h is a Dask array, {NO_H}")
        return self._follow(run, x0, y0)

    def _follow(self, run: Run, x0: Floats | None, y0: Floats | None) -> str:
        return follow(self.task, self._costs, run, x0, y0)
