"""Results as short tables, in plain text and for notebooks. Each view takes a result's fields."""

from __future__ import annotations

from collections import Counter
from collections.abc import Mapping
from html import escape
from typing import Any, NamedTuple

import numpy as np

from cdframe.base._types import Floats

_ENTRIES_SHOWN = 6


class View(NamedTuple):
    title: str
    rows: Mapping[str, str]

    def text(self) -> str:
        width = max(map(len, self.rows))
        lines = [f"  {name:{width}}  {value}" for name, value in self.rows.items()]
        return "\n".join([self.title, *lines])

    def html(self) -> str:
        rows = "".join(
            f'<tr><th>{escape(name)}</th><td style="text-align: left">{escape(value)}</td></tr>'
            for name, value in self.rows.items()
        )
        return f"<div><strong>{escape(self.title)}</strong><table>{rows}</table></div>"


def result_view(fields: Mapping[str, Any]) -> View:
    gap = f"{fields['gap']:.2g}"
    if np.isfinite(fields["gap"]):
        gap += " (a bound)" if fields["gap_is_bound"] else " (an estimate)"
    rows = {"objective": f"{fields['objective']:.9g}", "gap": gap}
    if fields["y"].size:
        rows["infeasibility"] = f"{fields['infeasibility']:.2g}"
    rows |= {name: _vector(fields[name]) for name in ("x", "y") if fields[name].size}
    rows |= {"method": fields["method"], "epochs": f"{fields['epochs']:,}"}
    return View(f"Result: {fields['status']}", rows | {"time": f"{fields['time']:.3g} s"})


def path_view(fields: Mapping[str, Any]) -> View:
    lams, x, objective = fields["lams"], fields["x"], fields["objective"]
    first, last = np.count_nonzero(x[0]), np.count_nonzero(x[-1])
    rows = {
        "lams": f"{len(lams):,} from {lams[0]:.3g} to {lams[-1]:.3g}",
        "objective": f"from {objective[0]:.6g} to {objective[-1]:.6g}",
        "gap": f"at most {fields['gap'].max():.2g}",
        "x": f"{x.shape[0]} x {x.shape[1]}, from {first:,} to {last:,} non-zero in a row",
        "epochs": f"{fields['epochs'].sum():,}",
        "time": f"{fields['time']:.3g} s",
    }
    return View(f"PathResult: {tally(Counter(fields['status']))}", rows)


def tally(statuses: Mapping[Any, int]) -> str:
    return ", ".join(f"{count} {status}" for status, count in statuses.items())


def _vector(values: Floats) -> str:
    shown = ", ".join(f"{value + 0.0:.4g}" for value in values[:_ENTRIES_SHOWN])  # no -0
    if values.size <= _ENTRIES_SHOWN:
        return f"[{shown}]"
    return f"[{shown}, ...], {np.count_nonzero(values):,} of {values.size:,} non-zero"
