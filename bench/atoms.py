"""What users' own atoms cost: `python -m bench.atoms`."""

from __future__ import annotations

import bench.one_thread  # noqa: F401

# isort: split
import argparse
import os
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

import cdframe as cd
from bench.arguments import add_data_options, available_sets, chosen_sets, refusing
from bench.data import Data
from bench.kinds import LogisticL1, scale_rows
from cdframe.objective._atom_checks import AtomChecks

LOSS = "double value(double z) { return fmax(z, 0) + log1p(exp(-fabs(z))); }"
LIKELIHOOD = LOSS.replace("double z", "double z, double y").replace("; }", " - y * z; }")
_CHECKED_SHAPES = (100_000, 3), (20_000, 20), (5_000, 500), (100, 20_000)
PENALTY = """
double value(double x) { return fabs(x); }
double prox(double x, double step) {
    return x > step ? x - step : x < -step ? x + step : 0;
}
"""
_FRESH = """
import os, sys, time
import numpy, scipy.sparse

def clock():
    return time.process_time() + sum(os.times()[2:4]) if {cpu} else time.perf_counter()

{setup}
start = clock()
{timed}
print(clock() - start)
"""


class Figure(NamedTuple):
    name: str
    value: float
    limit: float
    unit: str
    note: str = ""


def start_up(repeats: int, cpu: bool) -> Iterator[Figure]:
    """Medians over new processes."""
    with tempfile.TemporaryDirectory() as scratch:
        # An installed package has its bytecode, which a source folder may lack.
        env = os.environ | {"PYTHONPYCACHEPREFIX": scratch, "PYTHONDONTWRITEBYTECODE": ""}
        env["XDG_CACHE_HOME"] = scratch
        if sys.platform == "linux":  # so that finding the default folder is timed too
            env.pop("CDFRAME_CACHE_DIR", None)
        else:
            env["CDFRAME_CACHE_DIR"] = scratch

        def seconds(setup: str, timed: str) -> float:
            code = _FRESH.format(cpu=cpu, setup=setup, timed=timed)
            return float(subprocess.check_output([sys.executable, "-c", code], env=env))

        def compiling(k: int) -> float:
            return seconds("import cdframe", f"cdframe.compile_atom('loss{k}', {LOSS!r})")

        compiling(0)
        runs = range(1, repeats + 1)
        yield Figure("first compile", statistics.median(map(compiling, runs)), 1.5, "s")
        yield Figure("cached compile", 1e3 * statistics.median(map(compiling, runs)), 20, "ms")
        extra = statistics.median(seconds("", "import cdframe") for _ in runs)
        yield Figure("import beyond NumPy and scipy.sparse", extra, 0.2, "s")


def logistic(name: str, data: Data, repeats: int, clock: Callable[[], float], role: str) -> Figure:
    """The time with a user's loss or penalty over that with the built-in one, at λ_max / 200."""
    signs = data.targets["signs"]
    A, lam = scale_rows(data.X, -signs), LogisticL1(data.X, signs, 200).lam
    own = cd.compile_atom("own_loss", LOSS), cd.atoms.abs
    if role == "penalty":
        own = cd.atoms.log1pexp, cd.compile_atom("own_penalty", PENALTY)
    best, results = [np.inf, np.inf], {}
    for _ in range(repeats):  # in turn, so that a drift in the machine's speed hits both
        for k, (f, g) in enumerate([(cd.atoms.log1pexp, cd.atoms.abs), own]):
            start = clock()
            results[k] = cd.solve(cd.Problem(f=f, Af=A, g=g, cg=lam), threads=1)
            best[k] = min(best[k], clock() - start)
    agree = abs(results[0].objective - results[1].objective) <= 2e-6 * results[0].objective
    solved = agree and all(result.status == "optimal" for result in results.values())
    note = f"{best[1]:.3g} s against {best[0]:.3g} s" if solved else "no certified answer"
    return Figure(
        f"logistic-{name}, own {role}", best[1] / best[0] if solved else np.inf, 1.25, "x", note
    )


def check_share(rows: int, columns: int, repeats: int) -> Figure:
    """The time of a solve's check of a user's logistic loss and penalty, over that of the rest."""
    rng = np.random.default_rng(0)
    A = np.asfortranarray(rng.standard_normal((rows, columns)))
    y = A[:, :3].sum(axis=1) > rng.logistic(size=rows)
    f = cd.compile_atom("own_likelihood", LIKELIHOOD)(y=y)
    g, lam = cd.compile_atom("own_penalty", PENALTY), np.abs(A.T @ (y - 0.5)).max() / 20
    problem, whole, part = cd.Problem(f=f, Af=A, g=g, cg=lam), np.inf, np.inf
    for _ in range(repeats):
        start = time.perf_counter()
        x, middle = cd.solve(problem, threads=1).x, time.perf_counter()
        checks = AtomChecks(problem._parts, np.inf)
        checks.before()
        checks.after(x)
        whole, part = min(whole, middle - start), min(part, time.perf_counter() - middle)
    note = f"{1e3 * part:.2g} ms of {1e3 * whole:.3g} ms"
    return Figure(f"check, {rows} x {columns}", 100 * part / (whole - part), 10, "%", note)


def _figures(args: argparse.Namespace) -> Iterator[Figure]:
    repeats = 1 if args.quick else 5
    available = available_sets(args.data, args.quick)
    names = [name for name in args.cases if name not in ("start-up", "check")]
    if not args.cases or "start-up" in args.cases:
        yield from start_up(repeats, args.cpu)
    if not args.cases or "check" in args.cases:
        yield from (check_share(*shape, 4 * repeats) for shape in _CHECKED_SHAPES)
    if not args.cases or names:
        clock = time.process_time if args.cpu else time.perf_counter
        for name, data in chosen_sets(names, available, "signs"):
            for role in ("loss", "penalty"):
                yield logistic(name, data, 2 * repeats, clock, role)


def main(argv: Sequence[str] | None = None) -> int:
    """Return 1 if a figure is over its limit. Bad input exits with 2."""
    parser = argparse.ArgumentParser("python -m bench.atoms", description=__doc__)
    add = parser.add_argument
    add("cases", nargs="*", help="'start-up', 'check', or data sets; by default all")
    add_data_options(parser, quick="smaller generated data and fewer repeats")
    add("--cpu", action="store_true", help="measure CPU time, for a machine that is shared")
    missed = False
    with refusing(parser):
        for name, value, limit, unit, note in _figures(parser.parse_intermixed_args(argv)):
            verdict = f"{'within' if value <= limit else 'OVER'} {limit:g} {unit}"
            print(f"{name:38}{value:6.3g} {unit:4}{verdict:16}{note}".rstrip(), flush=True)
            missed |= value > limit
    return int(missed)


if __name__ == "__main__":
    raise SystemExit(main())
