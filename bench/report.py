"""The table, in Markdown so that it can be pasted into the manual."""

from __future__ import annotations

import platform
import statistics
from collections.abc import Sequence
from importlib.metadata import version

from bench.peers import CDFRAME, Entrant
from bench.timing import Outcome


class Report:
    """Prints each row as soon as it is measured."""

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
        self._widths = [max(map(len, cases)), 14, *(max(10, len(title)) for title in titles[2:])]
        self._line(titles)
        self._line(["-" * width for width in self._widths])

    def add(self, case: str, shape: tuple[int, int], outcomes: dict[str, Outcome]) -> None:
        cells = [self._cell(outcomes.get(name)) for name in self._names]
        self._line([case, "{} x {}".format(*shape), *cells, self._ratio(outcomes)])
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

    def _line(self, cells: Sequence[str]) -> None:
        padded = (cell.ljust(width) for cell, width in zip(cells, self._widths, strict=True))
        print(f"| {' | '.join(padded)} |", flush=True)
