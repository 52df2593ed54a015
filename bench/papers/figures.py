"""The results as pictures."""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path

from matplotlib.axes import Axes
from matplotlib.figure import Figure
from PIL import Image

from bench.papers.curves import Comparison, Curve, Trace

_STYLES = {
    "screening": "--",
    "online": "--",
    "accelerated": "--",
    "offline": ":",
    "arbitrary parts": ":",
}


def draw(results: Sequence[tuple[Comparison, dict[str, Trace]]], path: Path) -> None:
    """One column for each problem: the error by epochs and, below it, by time."""
    rows = 2 if any(comparison.timed for comparison, _ in results) else 1
    figure = Figure((2.7 * len(results), 2.5 * rows + 0.5), layout="constrained")
    axes = figure.subplots(rows, len(results), squeeze=False)
    for column, (comparison, traces) in zip(axes.T, results, strict=True):
        column[0].set_title(comparison.title.replace(", ", "\n", 1), fontsize=10)
        _panel(column[0], comparison, {k: t.epochs for k, t in traces.items()}, "epochs")
        if comparison.timed:
            _panel(column[1], comparison, {k: t.seconds for k, t in traces.items()}, "CPU seconds")
    for first in axes[:, 0]:
        first.set_ylabel("certified error" if results[0][0].certified else "relative error")
    handles, labels = axes[0, 0].get_legend_handles_labels()
    figure.legend(handles, labels, loc="outside lower center", ncols=4, frameon=False)
    figure.savefig(path, dpi=80)
    with Image.open(path) as picture:
        small = _with_palette(picture)
    small.save(path, optimize=True)


def _with_palette(picture: Image.Image) -> Image.Image:
    """A third of the size, so that the manual can keep it."""
    return picture.convert("RGB").quantize(64, Image.Quantize.MAXCOVERAGE, dither=Image.Dither.NONE)


def _panel(axes: Axes, comparison: Comparison, curves: dict[str, Curve], unit: str) -> None:
    families = list(dict.fromkeys(label.partition(", ")[0] for label in curves))
    for label, curve in curves.items():
        family, _, variant = label.partition(", ")
        colour, style = f"C{families.index(family)}", _STYLES.get(variant, "-")
        axes.plot(curve.work, curve.errors, color=colour, linestyle=style, label=label)
    axes.axhline(comparison.goal, color="0.8", linewidth=0.8, zorder=0)
    axes.locator_params(axis="x", nbins=4)
    axes.set(yscale="log", xlabel=unit)
    axes.set_ylim(bottom=comparison.goal / 10)
    ends = [curve.work[-1] for curve in curves.values()]
    if max(ends) > 30 * min(ends):  # a linear axis would hide the fast methods
        if unit == "epochs":
            axes.set_xscale("symlog", linthresh=1, linscale=0.3)
            axes.set_xlim(left=0)
        else:
            axes.set_xscale("log")
