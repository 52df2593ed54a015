"""The descent loop: check the point, choose a working set, step."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import NamedTuple

from cdframe.base._types import Indices
from cdframe.certify._run import Run
from cdframe.objective._composite import Composite, Point
from cdframe.subproblem._quadratic_model import InnerTolerance
from cdframe.subproblem._working_set import WorkingSet


class Method(ABC):
    """Holds an iterate. It only proposes points: the status comes from their checks."""

    name: str

    def __init__(self, run: Run) -> None:
        self.run = run

    def solve(self, until: Callable[[], bool] = lambda: False) -> None:
        """Iterate until the run has a status, or the caller prefers another method."""
        while self.run.status is None:
            self.check()
            if self.run.status is not None or until():
                return
            self.step()

    @abstractmethod
    def check(self) -> None:
        """Measure the iterate, and report it to the run."""

    @abstractmethod
    def step(self) -> None:
        """Work until the next check is due."""


class Round(NamedTuple):
    """Lower the problem's objective from the point, in these pieces alone."""

    problem: Composite
    point: Point
    pieces: Indices
    goal: InnerTolerance


class WorkingSetMethod(Method):
    """A check makes one pass over the data, and a step works on the few pieces that it found to
    matter (Johnson and Guestrin, 2015; Massias, Gramfort and Salmon, 2018)."""

    def __init__(self, run: Run, working_set: WorkingSet) -> None:
        super().__init__(run)
        self.working_set = working_set

    def step(self) -> None:
        planned = self.next_round()
        with self.run.round(planned.problem.g.count) as budget:
            self.move_to(self.working_set.descend(*planned, budget, self.run.next_seed))

    @abstractmethod
    def next_round(self) -> Round:
        """Choose the working set and the goal, from the last check."""

    @abstractmethod
    def move_to(self, end: Point) -> None:
        """Take the point at which a round has ended."""
