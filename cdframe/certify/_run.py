"""The limits and the log of one solve."""

from __future__ import annotations

import itertools
import math
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from cdframe.base._types import Floats, Indices
from cdframe.certify._measures import Measures
from cdframe.certify._stall import Stall
from cdframe.certify._status import decide, relative_error, reported_gap
from cdframe.results._result import Record, Result, Status
from cdframe.runtime._clock import Budget, WorkClock
from cdframe.runtime._costs import LEAST_PROOF_WORK

DEFAULT_TOL = 1e-6
WITHOUT_SOLUTION = Status.UNBOUNDED, Status.INFEASIBLE, Status.NUMERICAL_ERROR
_OPTIMA: dict[Status | None, float] = {Status.UNBOUNDED: -math.inf, Status.INFEASIBLE: math.inf}
_LONG_X = 10_000  # entries, from which a copy of x is worth compressing


class Checkpoint(NamedTuple):
    """What a check found. `status` is set when the check itself ends the solve."""

    x: Floats
    y: Floats
    objective: float
    gap: float
    gap_is_bound: bool
    infeasibility: float
    error: float
    status: Status | None
    smoothed_gap: float = math.nan

    @classmethod
    def of(
        cls, x: Floats, y: Floats, m: Measures, tol: float, infeasibility: float, smoothed: float
    ) -> Checkpoint:
        status, objective = decide(m, tol), m.objective
        gap, is_bound = reported_gap(m, tol)
        if status in _OPTIMA:
            objective, gap, is_bound = _OPTIMA[status], math.inf, False
        error = math.inf if m.failed else relative_error(m, tol)
        return cls(x, y, objective, gap, is_bound, infeasibility, error, status, smoothed)


class _Kept:
    """A checkpoint put by. Of a long, sparse x it holds only the non-zeros, to save the memory."""

    def __init__(self, checkpoint: Checkpoint) -> None:
        self._checkpoint, self._size = checkpoint, len(checkpoint.x)
        self.objective = checkpoint.objective
        self._support: Indices | None = None
        if checkpoint.status is None and self._size > _LONG_X:
            used = checkpoint.x != 0
            if np.count_nonzero(used) < self._size // 4:
                self._support = np.flatnonzero(used)
                self._checkpoint = checkpoint._replace(x=checkpoint.x[self._support])

    def checkpoint(self) -> Checkpoint:
        if self._support is None:
            return self._checkpoint
        x = np.zeros(self._size)
        x[self._support] = self._checkpoint.x
        return self._checkpoint._replace(x=x)


@dataclass(frozen=True)
class Settings:
    """The validated options that all methods share."""

    tol: float
    max_epochs: int
    max_time: float
    seed: int
    check_every: int | None
    callback: Callable[[Record], object] | None
    max_rounds: float = math.inf  # between checks; the estimators' max_iter
    to_rounding: bool = False  # a round goes on beyond tol, while that costs next to nothing
    least_move: float = 0.0  # of x and y in an epoch, below which the run stops
    balance: float = 1.0  # multiplies the first dual steps of the named methods


def asks_to_stop(callback: Callable[[Record], object], record: Record, x: Floats) -> bool:
    """Only a real True stops: a callback may return whatever its last call gave."""
    answer = callback(record._at(x))
    return isinstance(answer, bool | np.bool_) and bool(answer)


class Run:
    """Methods count their epochs here and report each check, until there is a `status`."""

    def __init__(self, settings: Settings) -> None:
        self.settings, self.clock = settings, WorkClock(settings.max_time)
        self.epochs = 0
        self.stop_asked = False
        self.history: list[Record] = []
        self._status: Status | None = None
        self._stall: Stall | None = None
        self._listener: Callable[[Run], bool] | None = None
        self._start = time.perf_counter()
        self._in_callback = 0.0  # seconds
        self._best: _Kept | None = None
        self._rank, self._noise = math.inf, 0.0
        self._draws = 0
        self._last: tuple[int, Floats] | None = None  # the epochs, and x and y, at the last check

    @property
    def tol(self) -> float:
        return self.settings.tol

    @property
    def status(self) -> Status | None:
        return self._status

    def next_seed(self) -> int:
        self._draws += 1
        return (self.settings.seed * 0xD1342543DE82EF95 + self._draws * 0xA24BAED4963EE407) % 2**64

    def stride(self, default: float) -> int:
        """The epochs until the next check."""
        wanted = self.settings.check_every or default
        return max(1, int(min(wanted, self.settings.max_epochs - self.epochs)))

    def proof_budget(self, share: float = 1.0) -> Budget:
        """For the search of a proof: this share of the work so far."""
        return Budget(self.clock, LEAST_PROOF_WORK + share * self.clock.work)

    @contextmanager
    def round(self, pieces: int) -> Iterator[Budget]:
        """The updates until the next check is due. Those used count as at least one epoch."""
        epochs = self.stride(math.inf)
        budget = Budget(self.clock, math.inf, epochs * pieces)
        yield budget
        self.epochs += min(epochs, max(1, math.ceil(budget.used / pieces)))

    @property
    def limit(self) -> Status | None:
        """The limit that has been reached, if any."""
        if self.epochs >= self.settings.max_epochs or len(self.history) > self.settings.max_rounds:
            return Status.MAX_EPOCHS
        return Status.MAX_TIME if self.clock.expired else None

    def report(self, checkpoint: Checkpoint, rank: float, noise: float = 0.0) -> None:
        """Log a check. Of all points checked, the one of lowest `rank` is returned, and of those
        whose ranks differ only by their `noise`, the last."""
        final = checkpoint.status not in (None, Status.NUMERICAL_ERROR)
        better = -math.inf < rank <= self._rank + 2 * min(noise, self._noise)
        if self._best is None or final or better or self._refutes(checkpoint):
            self._best, self._noise = _Kept(checkpoint), noise
            self._rank = min(rank, self._rank) if better else rank
        record = Record(
            self.epochs,
            (now := time.perf_counter()) - self._start - self._in_callback,
            checkpoint.objective,
            checkpoint.gap,
            checkpoint.infeasibility,
            checkpoint.error,
            checkpoint.smoothed_gap,
        )
        self.history.append(record)
        if (callback := self.settings.callback) is not None and not self.stop_asked:
            self.stop_asked = asks_to_stop(callback, record, checkpoint.x)
            self._in_callback += time.perf_counter() - now
        if self._listener is not None and checkpoint.status is None:
            self.stop_asked = self.stop_asked or self._listener(self)
        stopped = self.stop_asked or (self.settings.least_move > 0 and self._rests(checkpoint))
        self._status = checkpoint.status or (Status.STOPPED if stopped else self.limit)
        if self._stall and self._stall.update(checkpoint.error, self.clock.work):
            self.give_up()

    def _rests(self, checkpoint: Checkpoint) -> bool:
        """Whether the epochs since the last check moved x and y by less than `least_move` each."""
        point = np.append(checkpoint.x, checkpoint.y)
        (then, before), self._last = self._last or (self.epochs, point), (self.epochs, point)
        return bool(
            np.linalg.norm(point - before) < self.settings.least_move * (self.epochs - then)
        )

    def give_up(self) -> None:
        """End a run in which the method makes no more progress."""
        self._status = self._status or Status.NUMERICAL_ERROR

    def resume(self) -> None:
        """Let another method go on from the best point, if only a later one has failed."""
        if self._status == Status.NUMERICAL_ERROR and math.isfinite(self.best.objective):
            self._status = self.limit

    def _refutes(self, checkpoint: Checkpoint) -> bool:
        """Whether a feasible point is so far below the best that it is the better in any case."""
        assert self._best is not None
        best = self._best.objective
        return (
            checkpoint.infeasibility == 0
            and -math.inf < checkpoint.objective < best - abs(best) / 2
        )

    @property
    def best(self) -> Checkpoint:
        assert self._best is not None
        return self._best.checkpoint()

    @contextmanager
    def attempt(self, tol: float | None = None, stall: Stall | None = None) -> Iterator[Run]:
        """A child run, whose work and checks count as this one's, but not its status or its point.

        It gives up if its error stalls.
        """
        child = Run.__new__(Run)
        vars(child).update(vars(self))
        child.settings = self.settings if tol is None else replace(self.settings, tol=tol)
        child._stall = stall
        try:
            yield child
        finally:
            self.epochs, self._draws, self.stop_asked = child.epochs, child._draws, child.stop_asked
            self._in_callback = child._in_callback

    def trial(self, tol: float, listener: Callable[[Run], bool]) -> Run:
        """A run on another problem, with this one's clock and limits but a history of its own.

        After each check the listener gets the run that made it, and may stop it.
        """
        rounds = self.settings.max_rounds - len(self.history)
        trial = Run(replace(self.settings, tol=tol, callback=None, max_rounds=max(rounds, 1)))
        trial.clock, trial.epochs, trial._listener = self.clock, self.epochs, listener
        return trial

    def start_for_next(
        self, x0: Floats | None, y0: Floats | None
    ) -> tuple[Floats | None, Floats | None]:
        """The best pair for another method to go on from, or else the given one."""
        if self._best is None or not math.isfinite(self._best.objective):
            return x0, y0
        return self.best.x, self.best.y

    def adopt(self, child: Run, best: Checkpoint | None = None) -> None:
        """End as the child did, with its best point or that point restated."""
        self._status, self._best = child.status, _Kept(best or child.best)

    def sequel(self, checks: float = math.inf) -> Run:
        """A silent run within what is left of the limits, which stops after so many checks."""
        counts = itertools.count(1)
        settings = replace(
            self.settings,
            tol=min(self.tol or DEFAULT_TOL, DEFAULT_TOL),
            max_epochs=self.settings.max_epochs - self.epochs,
            max_time=self.settings.max_time - (time.perf_counter() - self._start),
            max_rounds=math.inf,
            least_move=0.0,
            callback=lambda _: next(counts) >= checks,
        )
        return Run(settings)

    def conclude(self, sequel: Run, status: Status | None) -> None:
        """End with the sequel's point, from which the objective has no lower bound if feasible."""
        objective = _OPTIMA.get(status, math.nan)
        checkpoint = sequel.best._replace(objective=objective, gap=math.inf, gap_is_bound=False)
        self._best = _Kept(checkpoint)
        self._status, self.epochs = status, self.epochs + sequel.epochs

    def result(self, method: str) -> Result:
        best = self.best
        assert self.status is not None
        return Result(
            x=best.x,
            y=best.y,
            status=self.status,
            objective=best.objective,
            gap=best.gap,
            gap_is_bound=best.gap_is_bound,
            infeasibility=best.infeasibility,
            epochs=self.epochs,
            time=time.perf_counter() - self._start,
            method=method,
            history=tuple(self.history),
        )
