"""The results in Markdown."""

from __future__ import annotations

import math

from bench.papers.curves import Comparison, Curve, Trace
from bench.papers.genericity import EPOCHS, Price
from bench.table import Table


def print_comparison(comparison: Comparison, traces: dict[str, Trace]) -> None:
    goal, baseline = comparison.goal, next(iter(traces.values()))
    print(f"{comparison.title}, to {goal:.0e}\n")
    titles = ["method", "epochs", "gain", *(["ms", "gain"] if comparison.timed else [])]
    table = Table(titles)
    for label, trace in traces.items():
        cells = _cells(trace.epochs, baseline.epochs, goal, 1)
        if comparison.timed:
            cells += _cells(trace.seconds, baseline.seconds, goal, 1000)
        table.row(label, *cells)
    print(flush=True)


def _cells(curve: Curve, baseline: Curve, goal: float, unit: float) -> list[str]:
    """The work to the goal, and the baseline's over it."""
    work, base = curve.reaches(goal), baseline.reaches(goal)
    if work == math.inf:
        return [f">{_number(unit * curve.work[-1])}", "-"]
    gain = "-" if not work else _number(min(base, baseline.work[-1]) / work)
    return [_number(unit * work), f">{gain}" if work and base == math.inf else gain]


def _number(value: float) -> str:
    return f"{value:,.0f}" if value >= 10 else f"{value:.2g}"


def price_line(name: str, price: Price) -> str:
    return (
        f"{EPOCHS} epochs of the Lasso, {name}: cdframe {1000 * price.cdframe:.1f} ms, "
        f"scikit-learn {1000 * price.sklearn:.1f} ms, price {price.cdframe / price.sklearn:.2f}; "
        f"the answers differ by {price.difference:.0e}"
    )
