"""Error against time."""

from __future__ import annotations

from pathlib import Path

import numpy as np

from bench.peers import CDFRAME, PEERS
from bench.timing import Outcome

_COLOURS = {CDFRAME.name: "black"} | {peer.name: f"C{k}" for k, peer in enumerate(PEERS)}


def draw(case: str, outcomes: dict[str, Outcome], accuracy: float, file: Path) -> None:
    """One point for each tolerance that a solver was run at, and a line for the best so far."""
    from matplotlib.figure import Figure

    figure = Figure(figsize=(7, 4), layout="constrained")
    axes = figure.add_subplot(title=case, xscale="log", yscale="log", xlabel="seconds")
    floor = accuracy / 1e4  # the best answer has no error, which a log scale cannot show
    axes.set_ylabel(f"relative error of the objective (at least {floor:g})")
    axes.axhline(accuracy, color="grey", linestyle="--", label="required")
    for name, outcome in outcomes.items():
        seconds, errors = np.reshape(sorted(outcome.curve), (-1, 2)).T
        label = name if outcome.seconds is not None else f"{name} (not reached)"
        errors, colour = np.maximum(errors, floor), _COLOURS[name]
        axes.plot(seconds, errors, "o", color=colour, label=label)
        axes.step(seconds, np.fmin.accumulate(errors), where="post", color=colour)
    axes.grid(alpha=0.3)
    figure.legend(loc="outside right upper", frameon=False)
    figure.savefig(file, dpi=120)
