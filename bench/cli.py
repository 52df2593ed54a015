"""The command line."""

from __future__ import annotations

import argparse
import sys
import warnings
from collections.abc import Sequence
from importlib.util import find_spec
from pathlib import Path

from bench.arguments import add_data_options, refusing
from bench.cases import Case, all_cases, problems, select
from bench.peers import CDFRAME, PEERS, Entrant, installed
from bench.plot import draw
from bench.report import Report
from bench.timing import Limits, compare


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        "python -m bench", description="Time cdframe beside the installed peers at equal accuracy."
    )
    add = parser.add_argument
    add("cases", nargs="*", help="cases, kinds, data sets or patterns; 'lasso@100' is λ_max / 100")
    add_data_options(parser, quick="smaller generated data, fewer repeats, a lower cap")
    add("--peers", metavar="A,B", help="only these peers; by default all that are installed")
    add("--cap", type=float, metavar="SECONDS", help="the limit on one solve: 20, or 2 if quick")
    add("--plot", type=Path, metavar="DIR", help="draw error against time for each case, in DIR")
    add("--list", action="store_true", help="name the cases and stop")
    return parser


def main(argv: Sequence[str] | None = None) -> int:
    """Return 1 if cdframe missed the accuracy in some case. Bad input exits with 2."""
    parser = _parser()
    args = parser.parse_intermixed_args(argv)
    limits = Limits(cap=2.0, repeats=3) if args.quick else Limits(cap=20.0, repeats=5)
    if args.cap is not None:
        if not 0 < args.cap <= 86_400:
            parser.error("--cap must be more than 0 seconds, and at most a day")
        limits = limits._replace(cap=args.cap)
    peers = _peers(parser, args.peers)
    with refusing(parser, ValueError):
        cases = select(all_cases(args.data, args.quick), args.cases)
        # Reading every file now reports a bad one before the long part.
        usable = [name for name, _ in problems(cases)]
    if not usable:
        parser.error("the data lack the labels that these cases need; --list names the others")
    if args.list:
        print(*usable, sep="\n")
        return 0
    if args.plot is not None:
        _prepare_plots(parser, args.plot)
    cases = [case for case in cases if case.name in usable]
    return _run(cases, [CDFRAME, *peers], limits, args.plot)


def _prepare_plots(parser: argparse.ArgumentParser, folder: Path) -> None:
    if find_spec("matplotlib") is None:
        parser.error("--plot needs matplotlib")
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        parser.error(f"--plot needs a folder: {error}")


def _peers(parser: argparse.ArgumentParser, names: str | None) -> list[Entrant]:
    present = {peer.name: peer for peer in PEERS if installed(peer)}
    if names is None:
        if absent := [peer.name for peer in PEERS if peer.name not in present]:
            print(f"Not installed: {', '.join(absent)}", file=sys.stderr)
        return list(present.values())
    wanted = dict.fromkeys(filter(None, names.split(",")))
    for name in wanted.keys() - present.keys():
        parser.error(f"{name!r} is not an installed peer; choose from {', '.join(present)}")
    return [present[name] for name in wanted]


def _run(
    cases: Sequence[Case], entrants: Sequence[Entrant], limits: Limits, plots: Path | None
) -> int:
    report, missed = Report(entrants, [case.name for case in cases], limits.cap), False
    for name, problem in problems(cases):
        with warnings.catch_warnings(action="ignore"):  # the objective judges convergence
            outcomes = compare(problem, entrants, limits)
        report.add(name, problem.X.shape, outcomes)
        if plots is not None:
            draw(name, outcomes, problem.accuracy, plots / f"{name}.png")
        missed |= outcomes[CDFRAME.name].seconds is None
    report.finish()
    return int(missed)
