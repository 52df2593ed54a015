"""How a sparse Lasso scales: with threads, and with the number of non-zeros."""

from __future__ import annotations

import argparse
import time
import tracemalloc
from collections.abc import Sequence
from statistics import median
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

import cdframe as cd
from bench.arguments import add_data_options, available_sets, chosen_sets, refusing
from bench.data import Floats, evenly_sparse, lambda_max, stored_bytes
from bench.kinds import lasso_problem
from bench.table import Table

_PER_ROW, _PER_COLUMN = 200, 20


def _lasso(X: Any, y: Floats, weight: float, threads: int) -> tuple[float, float]:
    """The seconds to build and solve it, and to solve it."""
    with threadpool_limits(threads):  # building a problem makes a pass too
        start = time.perf_counter()
        result = cd.solve(lasso_problem(X, y, weight), threads=threads)
        seconds = time.perf_counter() - start
    if result.status != "optimal":
        raise RuntimeError(f"the Lasso ended {result.status}")
    return seconds, result.time


def _threads(args: argparse.Namespace) -> None:
    titles = ["data set", "1 thread, s", f"{args.threads} threads, s"]
    table, repeats = Table([*titles, "ratio", "of the solve alone"], [18]), 1 if args.quick else 31
    for name, data in chosen_sets(args.names, available_sets(args.data, args.quick)):
        X, y = data.X, data.targets["values"]
        weight, counts = lambda_max(X, y) / 20, (1, args.threads)
        pairs = np.array([[_lasso(X, y, weight, k) for k in counts] for _ in range(repeats)])
        one, many = np.median(pairs[:, :, 0], axis=0)
        whole, solving = np.median(pairs[:, 0] / pairs[:, 1], axis=0)
        table.row(name, f"{one:.3g}", f"{many:.3g}", f"{whole:.2f}", f"{solving:.2f}")


def _growth(args: argparse.Namespace) -> None:
    titles = ["non-zeros", "shape", "seconds", "times", "MB, with the matrix", "times"]
    table, last = Table(titles, [11, 16]), None
    sizes, repeats = ((10**4, 10**5), 1) if args.quick else ((10**6, 10**7, 10**8), 7)
    for nnz in sizes:
        rng = np.random.default_rng(0)
        X = evenly_sparse(rng, args.rows or nnz // _PER_ROW, nnz // _PER_COLUMN, _PER_COLUMN)
        y = X[:, : nnz // 100_000 + 5].sum(axis=1) + 0.1 * rng.standard_normal(X.shape[0])
        weight = lambda_max(X, y) / 20
        seconds = median(_lasso(X, y, weight, 1)[0] for _ in range(repeats))
        tracemalloc.start()
        _lasso(X, y, weight, 1)
        megabytes = (stored_bytes(X) + tracemalloc.get_traced_memory()[1]) / 1e6
        tracemalloc.stop()
        time_ratio, memory_ratio = (
            (f"{seconds / last[0]:.1f}", f"{megabytes / last[1]:.1f}") if last else ("", "")
        )
        matrix = f"{X.nnz:,}", "{} x {}".format(*X.shape)
        table.row(*matrix, f"{seconds:.3g}", time_ratio, f"{megabytes:.0f}", memory_ratio)
        last = seconds, megabytes


def main(argv: Sequence[str] | None = None) -> int:
    """Bad input exits with 2."""
    parser = argparse.ArgumentParser("python -m bench.scale", description=__doc__)
    add = parser.add_argument
    add("what", choices=["threads", "growth"])
    add("names", nargs="*", help="data sets for `threads`; by default all")
    add_data_options(parser, quick="small arrays, only to see that it works")
    add("--threads", type=int, default=2, metavar="N", help="for `threads`: compare N with one")
    add("--rows", type=int, metavar="N", help="for `growth`: so many rows at every size")
    args = parser.parse_intermixed_args(argv)
    if args.threads < 1 or (args.rows is not None and args.rows < _PER_COLUMN):
        parser.error(f"--threads must be at least 1, and --rows at least {_PER_COLUMN}")
    if args.what == "growth" and (args.names or args.data):
        parser.error("`growth` generates its data, and takes no data sets")
    if args.what == "threads" and args.rows:
        parser.error("--rows is for `growth`")
    with refusing(parser):
        (_growth if args.what == "growth" else _threads)(args)
    return 0


if __name__ == "__main__":
    raise SystemExit(main())
