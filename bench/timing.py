"""Time to equal accuracy."""

from __future__ import annotations

import time
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from functools import partial, reduce
from itertools import groupby
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from bench.capped import capped
from bench.data import Floats, generate, phantom
from bench.kinds import Kind, Solver
from bench.peers import Entrant

TOLERANCES = [10.0**-k for k in range(1, 15)]


class Limits(NamedTuple):
    cap: float  # seconds for one solve
    repeats: int


class Trial(NamedTuple):
    tol: float
    seconds: float
    objective: Floats  # one entry, or one for each point of a path

    def meets(self, goal: Floats) -> bool:
        return bool((self.objective <= goal).all())


@dataclass
class Outcome:
    """One solver on one problem. `seconds` is None if it did not reach the accuracy."""

    trials: list[Trial] = field(default_factory=list)
    seconds: float | None = None
    timed_out: bool = False
    error: str | None = None
    curve: list[tuple[float, float]] = field(default_factory=list)  # seconds and relative error


def best_time(work: Callable[[], object]) -> float:
    """The least CPU time of up to five runs, which stop after a second."""
    times: list[float] = []
    while len(times) < 5 and sum(times) < 1:
        start = time.process_time()
        work()
        times.append(time.process_time() - start)
    return min(times)


def compare(problem: Kind, entrants: Sequence[Entrant], limits: Limits) -> dict[str, Outcome]:
    """Time each entrant that takes this kind of problem."""
    solvers: dict[str, Solver] = {}
    outcomes: dict[str, Outcome] = {}
    for entrant in entrants:
        try:
            if (solver := _warmed_up(entrant, problem)) is not None:
                solvers[entrant.name], outcomes[entrant.name] = solver, Outcome()
        except Exception as error:  # a broken peer must not end the comparison
            outcomes[entrant.name] = Outcome(error=f"{type(error).__name__}: {error}")
    return outcomes | race(problem, solvers, limits)


def race(problem: Kind, solvers: dict[str, Solver], limits: Limits) -> dict[str, Outcome]:
    outcomes = {name: Outcome() for name in solvers}
    best, previous = _reference(problem, solvers, limits), np.full(1, np.nan)
    # A better objective can disqualify an answer that was accepted, so go round until none comes.
    while (best != previous).any():
        previous = best
        for name, outcome in outcomes.items():
            _advance(outcome, problem, solvers[name], _goal(problem, best), limits)
            best = reduce(np.fmin, (trial.objective for trial in outcome.trials), best)
    for outcome in outcomes.values():
        outcome.curve = _curve(outcome.trials, best)
    return outcomes


def _curve(trials: Sequence[Trial], best: Floats) -> list[tuple[float, float]]:
    """The fastest solve at each tolerance."""
    runs = (min(same, key=lambda t: t.seconds) for _, same in groupby(trials, lambda t: t.tol))
    with np.errstate(all="ignore"):
        return [(t.seconds, float(np.max((t.objective - best) / np.abs(best)))) for t in runs]


def _warmed_up(entrant: Entrant, problem: Kind) -> Solver | None:
    """A tiny problem of the same types pays for imports and just-in-time compilation."""
    density = 0.3 if sp.issparse(problem.X) else 1.0
    tiny = phantom(3, 10) if problem.target == "volume" else generate(40, 20, density)
    solver = entrant.prepare(type(problem)(tiny.X, tiny.targets[problem.target]))
    if solver is None:
        return None
    solver(1e-6)
    return entrant.prepare(problem)


def _goal(problem: Kind, best: Floats) -> Floats:
    """The highest objective that counts. Without a reference, none does."""
    return np.where(np.isfinite(best), best + problem.accuracy * np.abs(best), -np.inf)


def _reference(problem: Kind, solvers: dict[str, Solver], limits: Limits) -> Floats:
    """The objective from the first solver that finishes a tight solve."""
    never = np.full(1, -np.inf)
    for solver in solvers.values():
        work = partial(_trials, problem, solver, [problem.accuracy / 1000], never, limits)
        try:
            [trial] = capped(work, 3 * limits.cap)
        except (TimeoutError, ChildProcessError):
            continue
        if np.isfinite(trial.objective).all():
            return trial.objective
    return np.full(1, np.inf)


def _advance(outcome: Outcome, problem: Kind, solver: Solver, goal: Floats, limits: Limits) -> None:
    """Go on to tighter tolerances, unless the goal is met or the solver has dropped out."""
    trials = outcome.trials
    if not (outcome.timed_out or outcome.error or any(t.meets(goal) for t in trials)):
        untried = [tol for tol in TOLERANCES if not trials or tol < trials[-1].tol]
        work = partial(_trials, problem, solver, untried, goal, limits)
        try:
            for trial in capped(work, limits.cap):
                trials.append(trial)
        except TimeoutError:
            outcome.timed_out = True
        except ChildProcessError as error:
            outcome.error = str(error)
    outcome.seconds = min((t.seconds for t in trials if t.meets(goal)), default=None)


def _trials(
    problem: Kind, solver: Solver, tolerances: Sequence[float], goal: Floats, limits: Limits
) -> Iterator[Trial]:
    """Tighten the tolerance until the goal is met, and repeat that solve."""

    def attempt(tol: float) -> Trial:
        start = time.perf_counter()
        w = solver(tol)
        seconds = time.perf_counter() - start
        return Trial(tol, seconds, np.atleast_1d(problem.objective(w)))

    for tol in tolerances:
        yield (trial := attempt(tol))
        if trial.meets(goal):
            for _ in range(min(limits.repeats, int(limits.cap / trial.seconds)) - 1):
                yield attempt(tol)
            return
