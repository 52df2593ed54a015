"""The pictures of results. matplotlib is imported only to make new axes."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from cdframe.base._extras import require
from cdframe.base._types import Floats, Indices

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MEASURES = {
    "error": "relative error",
    "gap": "gap",
    "infeasibility": "infeasibility",
    "smoothed_gap": "smoothed gap",
}
_MARKED = 40  # with more points, markers hide the line
_NAMED = 10  # the colours of matplotlib's cycle
_DRAWN = 300  # more lines take long and show no more


def convergence(fields: Mapping[str, Any], ax: Axes | None) -> Axes:
    ax, history = _axes(ax), fields["history"]
    epochs = np.array([record.epochs for record in history])
    curves = {
        label: np.array([getattr(record, name) for record in history])
        for name, label in _MEASURES.items()
    }
    if not fields["y"].size:
        del curves["infeasibility"]
    values = np.concatenate(list(curves.values()))
    positive = values[np.isfinite(values) & (values > 0)]
    # A logarithmic axis has no zero, so triangles stand for it below everything else.
    floor = max(positive.min(initial=1e-4) / 1e3, 1e-300)
    ax.set_yscale("log")
    if not len(positive):
        ax.set_ylim(floor / 10, 1)
    for label, curve in curves.items():
        finite = np.isfinite(curve)
        if not finite.any():
            continue
        x, y = epochs[finite], curve[finite]
        marker = "." if len(x) <= _MARKED else ""
        (line,) = ax.plot(x, np.clip(y, floor, 1e200), marker=marker, label=label)
        if (zero := y <= 0).any():
            ax.plot(x[zero], np.full(zero.sum(), floor), "v", color=line.get_color())
    if (values <= 0).any():
        ax.plot([], [], "v", color="0.4", label="exactly 0")
    if np.isfinite(values).any():
        ax.legend()
    else:
        _note(ax, "no check found a finite gap or error")
    ax.locator_params(axis="x", integer=True, min_n_ticks=1)
    ax.set(xlabel="epochs", title=f"{fields['method']}: {fields['status']}")
    ax.grid(alpha=0.3)
    return ax


def coefficients(fields: Mapping[str, Any], ax: Axes | None) -> Axes:
    return path_lines(fields["lams"], fields["x"], np.flatnonzero(_has_solution(fields)), ax)


def path_lines(
    lams: Floats,
    x: Floats,
    rows: Indices,
    ax: Axes | None,
    axis_name: str = "multiplier of cg",
    label: Callable[[int], str] = "x[{}]".format,
) -> Axes:
    """Draw these rows of x against their weights."""
    ax, rows = _axes(ax), rows[np.argsort(lams[rows], kind="stable")]
    lams = lams[rows]
    size = np.zeros(x.shape[1])
    for row in rows:  # by rows, so that a huge x is never copied
        np.fmax(size, np.abs(x[row]), out=size)
    ranked = np.argsort(-size, kind="stable")[: np.count_nonzero(size)]
    named, grey, rest = np.split(ranked, [_NAMED, _DRAWN])
    marker = "." if len(np.unique(lams)) <= _NAMED else ""
    _scale_lams(ax, lams)
    for column in named:
        ax.plot(lams, x[rows, column], marker=marker, label=label(column), zorder=3)
    if len(grey):
        lines = ax.plot(lams, x[np.ix_(rows, grey)], marker=marker, color="0.6", linewidth=0.6)
        lines[0].set_label(f"{len(grey)} more")
    if len(rest):
        low, high = np.array([(x[row, rest].min(), x[row, rest].max()) for row in rows]).T
        ax.fill_between(lams, low, high, color="0.85", label=f"{len(rest):,} more")
    if len(ranked):
        ax.legend(loc="upper left", bbox_to_anchor=(1, 1), fontsize="small", frameon=False)
    else:
        ax.plot(lams, np.zeros(len(lams)), marker=marker, color="0.6")
        _note(ax, "every coefficient is zero" if len(rows) else "no value has a solution")
    ax.xaxis.set_inverted(True)  # the path runs from sparse to dense
    ax.set(xlabel=axis_name, ylabel="coefficient")
    return ax


def validation_curve(
    alphas: Floats,
    mean: Floats,
    error: Floats,
    rules: Mapping[str, float],
    chosen: float,
    label: str,
    ax: Axes | None,
) -> Axes:
    """Draw a held-out loss with its standard error, and the strength that each rule takes."""
    ax, order = _axes(ax), np.flatnonzero(np.isfinite(mean))
    order = order[np.argsort(alphas[order], kind="stable")]
    alphas, mean, error = alphas[order], mean[order], np.nan_to_num(error[order])
    _scale_lams(ax, alphas)
    (line,) = ax.plot(alphas, mean, marker="." if len(alphas) <= _MARKED else "", label="mean")
    band: dict[str, Any] = {"color": line.get_color(), "alpha": 0.2, "linewidth": 0}
    ax.fill_between(alphas, mean - error, mean + error, label="± standard error", **band)
    for (rule, alpha), style in zip(rules.items(), ("--", ":"), strict=True):
        colour = "C3" if alpha == chosen else "0.4"
        ax.axvline(alpha, linestyle=style, color=colour, label=f"{rule}: {alpha:.3g}")
    ax.legend()
    ax.xaxis.set_inverted(True)  # as for the coefficients
    ax.set(xlabel="alpha", ylabel=label)
    return ax


def _has_solution(fields: Mapping[str, Any]) -> Any:
    status = fields["status"].astype(str)
    skipped = np.isin(status, ["stopped", "max_time"]) & np.isinf(fields["gap"])
    skipped &= fields["epochs"] == 0
    return ~(skipped | np.isin(status, ["infeasible", "unbounded", "numerical_error"]))


def _scale_lams(ax: Axes, lams: Floats) -> None:
    positive = lams[lams > 0]
    if len(positive) == len(lams) > 0:
        ax.set_xscale("log")
    elif len(positive):
        # Linear from 0 to a power of ten, so that no two ticks crowd.
        ax.set_xscale("symlog", linthresh=10 ** np.floor(np.log10(positive[0])), linscale=0.5)
    else:
        ax.set_xticks([0])


def _note(ax: Axes, text: str) -> None:
    ax.text(0.5, 0.7, text, transform=ax.transAxes, horizontalalignment="center")


def _axes(ax: Axes | None) -> Axes:
    if ax is None:
        ax = require("matplotlib.pyplot", "plot").subplots(layout="constrained")[1]
    elif not hasattr(ax, "set_yscale"):
        raise TypeError(f"ax must be a matplotlib Axes, not {type(ax).__name__}")
    return ax
