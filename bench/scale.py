"""How a sparse Lasso scales: with threads, and with the number of non-zeros."""

from __future__ import annotations

import argparse
import time
import tracemalloc
from collections.abc import Sequence
from functools import partial
from pathlib import Path
from statistics import median
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

import cdframe as cd
from bench import files
from bench.data import SHAPES, Floats, evenly_sparse, generated, stored_bytes

_PER_ROW, _PER_COLUMN = 200, 20


def _lasso(X: Any, y: Floats, weight: float, threads: int) -> tuple[float, float]:
    """The seconds to build and solve it, and to solve it."""
    with threadpool_limits(threads):  # building a problem makes a pass too
        start = time.perf_counter()
        problem = cd.Problem(f="square", Af=X, bf=y, cf=0.5, g="abs", cg=weight)
        result = cd.solve(problem, threads=threads)
        seconds = time.perf_counter() - start
    if result.status != "optimal":
        raise RuntimeError(f"the Lasso ended {result.status}")
    return seconds, result.time


def _threads(name: str, X: Any, y: Floats, threads: int, repeats: int) -> None:
    weight = float(np.abs(X.T @ y).max()) / 20
    pairs = np.array([[_lasso(X, y, weight, k) for k in (1, threads)] for _ in range(repeats)])
    one, many = np.median(pairs[:, :, 0], axis=0)
    whole, solving = np.median(pairs[:, 0] / pairs[:, 1], axis=0)
    print(f"| {name} | {one:.3g} | {many:.3g} | {whole:.2f} | {solving:.2f} |", flush=True)


def _growth(sizes: Sequence[int], rows: int | None, repeats: int) -> None:
    print(
        "| non-zeros | shape | seconds | times | MB, with the matrix | times |\n"
        + "| --- " * 6
        + "|"
    )
    last = None
    for nnz in sizes:
        rng = np.random.default_rng(0)
        X = evenly_sparse(rng, rows or nnz // _PER_ROW, nnz // _PER_COLUMN, _PER_COLUMN)
        y = X[:, : nnz // 100_000 + 5].sum(axis=1) + 0.1 * rng.standard_normal(X.shape[0])
        weight = float(np.abs(X.T @ y).max()) / 20
        seconds = median(_lasso(X, y, weight, 1)[0] for _ in range(repeats))
        tracemalloc.start()
        _lasso(X, y, weight, 1)
        megabytes = (stored_bytes(X) + tracemalloc.get_traced_memory()[1]) / 1e6
        tracemalloc.stop()
        time_ratio, memory_ratio = (
            (f"{seconds / last[0]:.1f}", f"{megabytes / last[1]:.1f}") if last else ("", "")
        )
        cells = f"{seconds:.3g} | {time_ratio} | {megabytes:.0f} | {memory_ratio}"
        print(f"| {X.nnz:,} | {X.shape[0]} x {X.shape[1]} | {cells} |", flush=True)
        last = seconds, megabytes


def main(argv: Sequence[str] | None = None) -> int:
    parser = argparse.ArgumentParser("python -m bench.scale", description=__doc__)
    add = parser.add_argument
    add("what", choices=["threads", "growth"])
    add("names", nargs="*", help="data sets for `threads`; by default all")
    add("--data", type=Path, metavar="DIR", help="use the files in this folder")
    add("--threads", type=int, default=2, metavar="N", help="compare N threads with one")
    add("--rows", type=int, metavar="N", help="for `growth`: so many rows at every size")
    add("--quick", action="store_true", help="small arrays, only to see that it works")
    args = parser.parse_intermixed_args(argv)
    if args.threads < 1 or (args.rows is not None and args.rows < _PER_COLUMN):
        parser.error(f"--threads must be at least 1, and --rows at least {_PER_COLUMN}")
    if args.what == "growth":
        _growth(
            [10**k for k in ((4, 5) if args.quick else (6, 7, 8))],
            args.rows,
            1 if args.quick else 7,
        )
        return 0
    print(f"| data set | 1 thread, s | {args.threads} threads, s | ratio | of the solve alone |")
    print("| --- " * 5 + "|")
    try:
        made = {name: partial(generated, name, args.quick) for name in SHAPES}
        for name, data in files.regression_sets(args.names, args.data, made):
            _threads(name, data.X, data.targets["values"], args.threads, 1 if args.quick else 31)
    except files.DataError as error:
        parser.exit(2, f"error: {error}\n")
    return 0


if __name__ == "__main__":
    raise SystemExit(main())
