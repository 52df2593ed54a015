"""The command line."""

from __future__ import annotations

import argparse
import importlib.util
from collections.abc import Sequence
from pathlib import Path

from bench.arguments import add_data_options, refusing
from bench.papers import anderson, curves, fercoq, genericity, hybrid, tables
from bench.papers.sets import Sets

COMPARISONS = {
    "fercoq": fercoq.comparisons,
    "anderson": anderson.comparisons,
    "hybrid": hybrid.comparisons,
}
EXPERIMENTS = [*COMPARISONS, "genericity"]


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        "python -m bench.papers", description="Repeat and draw the experiments of the three papers."
    )
    add = parser.add_argument
    add("experiments", nargs="*", help=f"some of {', '.join(EXPERIMENTS)}; by default all")
    add_data_options(parser, quick="tiny generated data")
    add("--out", type=Path, metavar="DIR", default="build/papers", help="where the pictures go")
    add("--cap", type=float, metavar="SECONDS", default=5.0, help="the CPU limit on one solve: 5")
    return parser


def main(argv: Sequence[str] | None = None) -> int:
    """Bad input exits with 2."""
    parser = _parser()
    args = parser.parse_intermixed_args(argv)
    chosen = list(dict.fromkeys(args.experiments or EXPERIMENTS))
    for name in set(chosen).difference(EXPERIMENTS):
        parser.error(f"unknown experiment {name!r}; choose from {', '.join(EXPERIMENTS)}")
    if not args.cap > 0:
        parser.error("--cap must be more than 0 seconds")
    with refusing(parser, OSError):
        sets = Sets(args.data, args.quick)
        for name in chosen:
            print(f"## {name}\n")
            if name in COMPARISONS:
                _compare(name, sets, args.cap, args.out)
            else:
                wide = sets["wide"]
                print(tables.price_line(wide.name, genericity.measure(wide.X, wide.y, 15)), "\n")
    return 0


def _compare(name: str, sets: Sets, cap: float, folder: Path) -> None:
    folder.mkdir(parents=True, exist_ok=True)
    results = []
    for comparison in COMPARISONS[name](sets):
        results.append((comparison, curves.measure(comparison, cap)))
        tables.print_comparison(*results[-1])
    if importlib.util.find_spec("matplotlib") is None:
        print("No picture: it needs matplotlib.\n")
        return
    from bench.papers.figures import draw

    draw(results, path := folder / f"{name}.png")
    print(f"Drawn in {path}\n")
