"""The table of times and ratios."""

from __future__ import annotations

import platform
import statistics
from collections.abc import Sequence
from importlib.metadata import version

from bench.peers import CDFRAME, Entrant
from bench.table import Table
from bench.timing import Outcome


class Report:
    def __init__(self, entrants: Sequence[Entrant], cases: Sequence[str], cap: float) -> None:
        self._names, self._cap = [entrant.name for entrant in entrants], cap
        self._ratios: list[float] = []
        self._notes: list[str] = []
        self.rows = 0
        packages = dict.fromkeys([*(e.distribution for e in entrants), "numpy", "scipy"])
        print(f"Python {platform.python_version()} on {platform.machine()}, one thread")
        print(", ".join(f"{package} {version(package)}" for package in packages))
        print("Seconds to equal accuracy. ratio = fastest peer / cdframe: above 1, cdframe wins.\n")
        titles = ["case", "shape", *self._names, "ratio"]
        self._table = Table(titles, [max(map(len, cases)), 14, *[10] * len(titles[2:])])

    def add(self, case: str, shape: tuple[int, int], outcomes: dict[str, Outcome]) -> None:
        cells = [self._cell(outcomes.get(name)) for name in self._names]
        self._table.row(case, "{} x {}".format(*shape), *cells, self._ratio(outcomes))
        self._notes += [f"{case}, {name}: {o.error}" for name, o in outcomes.items() if o.error]
        self.rows += 1

    def finish(self) -> None:
        if self._ratios:
            print(
                f"\nRatio over {len(self._ratios)} of {self.rows} cases: geometric mean "
                f"{statistics.geometric_mean(self._ratios):.2f}, lowest {min(self._ratios):.2f}"
            )
        for note in self._notes:
            print(note)

    def _cell(self, outcome: Outcome | None) -> str:
        if outcome is None:
            return "-"
        if outcome.seconds is not None:
            return f"{outcome.seconds:.3g}"
        if outcome.timed_out:
            return f">{self._cap:g}"
        return "failed" if outcome.error else "inaccurate"

    def _ratio(self, outcomes: dict[str, Outcome]) -> str:
        ours = outcomes[CDFRAME.name]
        peers = [outcome for name, outcome in outcomes.items() if name != CDFRAME.name]
        fastest = min((peer.seconds for peer in peers if peer.seconds), default=None)
        if ours.seconds and fastest:
            self._ratios.append(fastest / ours.seconds)
            return f"{self._ratios[-1]:.2f}"
        if ours.seconds and any(peer.timed_out for peer in peers):
            return f">{self._cap / ours.seconds:.2f}"
        return "lost" if fastest else "-"
