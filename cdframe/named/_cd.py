"""Proximal coordinate descent, plain and with Anderson extrapolation."""

from __future__ import annotations

import math
from collections import deque
from typing import Any

import numpy as np

from cdframe.base import _options
from cdframe.base._types import Floats
from cdframe.certify._run import Run
from cdframe.engine._anderson import Anderson
from cdframe.engine._descent import Descent
from cdframe.named import _rules
from cdframe.named._drive import drive, refuse_h
from cdframe.named._plain import Plain
from cdframe.objective._composite import Point
from cdframe.objective._parts import Parts

_MAX_MEMORY = 100
_OFFLINE_ITERATES, _OFFLINE_ENTRIES = 300, 2e7


class Sweeps:
    """Epochs of the engine's sweep, with online extrapolation if `memory` is not zero."""

    def __init__(self, plain: Plain, rule: _rules.Rule, run: Run, memory: int = 0) -> None:
        self._plain, self._rule = plain, rule
        self._selection = rule.selection(plain.metric.curvatures * plain.metric.curved + 1e-300)
        anderson = Anderson(plain.state, memory) if memory else None
        self._descent = Descent(
            plain.state, plain.metric, self._selection, anderson, run.clock, eager=False
        )

    def advance(self, epochs: int, point: Point) -> tuple[Floats, int]:
        self._plain.reset(point)
        steps = 1 / self._plain.metric.curvatures
        self._rule.observe(self._selection, self._plain.problem, point.x, steps)
        return self.sweep(epochs)

    def sweep(self, epochs: int) -> tuple[Floats, int]:
        before = self._descent.updates
        self._descent.run(-1.0, epochs * self._plain.problem.g.count, math.inf)
        return self._plain.x.copy(), self._descent.updates - before


class Offline:
    """Extrapolates from the iterates so far, which it leaves alone, and offers the better point."""

    def __init__(self, plain: Plain, rule: _rules.Rule, run: Run) -> None:
        self._sweeps, self._problem, self._run = Sweeps(plain, rule, run), plain.problem, run
        self._period, self._epochs = 2 if rule.name == "symmetric" else 1, 0
        room = max(6, min(_OFFLINE_ITERATES, int(_OFFLINE_ENTRIES / len(plain.x))))
        self._iterates = deque([plain.x.copy()], room)

    def advance(self, epochs: int, point: Point) -> tuple[Floats, int]:
        problem, x, total = self._problem, point.x, 0
        for _ in range(epochs):
            x, updates = self._sweeps.sweep(1)
            total, self._epochs = total + updates, self._epochs + 1
            if self._epochs % self._period == 0:
                self._iterates.append(x)
            if self._run.clock.expired:
                break
        if len(self._iterates) < 3 or not np.isfinite(x).all():
            return x, total
        # Early iterates can lie on other pieces of g, where the sweep is another linear map.
        iterates = np.array(self._iterates)
        lengths = {len(iterates), min(len(iterates), 40), min(len(iterates), 10)}
        candidates = [x, *(problem.g.project(_extrapolate(iterates[-k:])) for k in sorted(lengths))]
        return min(candidates, key=lambda candidate: problem.at(candidate).objective), total


def _extrapolate(iterates: Floats) -> Floats:
    """The affine combination whose differences combine to the shortest vector."""
    moving = np.flatnonzero(iterates[0] != iterates[-1])
    differences = np.diff(iterates[:, moving], axis=0)
    weights = np.linalg.lstsq((differences[:-1] - differences[-1]).T, -differences[-1], 1e-13)[0]
    result: Floats = iterates[-1] + weights @ (iterates[1:-1] - iterates[-1])
    return result


def cd(
    problem: Parts,
    run: Run,
    x0: Floats | None,
    y0: Floats | None,
    *,
    selection: Any = "cyclic",
    parts: Any = None,
    screening: Any = False,
) -> str:
    refuse_h(problem, "cd")
    rule = _rules.Rule(run, "cd", selection, _rules.ALL, parts)
    drive("cd", problem, run, x0, rule, screening, lambda plain: Sweeps(plain, rule, run))
    return "cd"


def anderson(
    problem: Parts,
    run: Run,
    x0: Floats | None,
    y0: Floats | None,
    *,
    memory: Any = 5,
    online: Any = True,
    selection: Any = "cyclic",
    screening: Any = False,
) -> str:
    refuse_h(problem, "anderson")
    rule = _rules.Rule(run, "anderson", selection, ("cyclic", "symmetric"))
    memory, online = _options.whole("memory", memory, 1), _options.flag("online", online)
    if memory > _MAX_MEMORY:
        raise ValueError(f"memory must be at most {_MAX_MEMORY}, not {memory}")

    def make(plain: Plain) -> Sweeps | Offline:
        return Sweeps(plain, rule, run, memory) if online else Offline(plain, rule, run)

    drive("anderson", problem, run, x0, rule, screening, make)
    return "anderson"
