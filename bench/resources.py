"""A gradient pass against the memory bandwidth, and a solve's extra memory against its matrix."""

from __future__ import annotations

import bench.one_thread  # noqa: F401

# isort: split
import argparse
import math
import tracemalloc
from collections.abc import Callable, Sequence
from functools import partial
from timeit import timeit

import numpy as np

import cdframe as cd
from bench.arguments import add_data_options, available_sets, chosen_sets, refusing
from bench.data import Data, Floats, generate, stored_bytes
from bench.kinds import Lasso, lasso_problem
from bench.table import Table
from cdframe.objective._composite import Composite

# Rows, columns and density: each is larger than a cache.
_SHAPES = {"dense": (1000, 30_000, 1.0), "sparse": (20_000, 100_000, 0.005)}
_TITLES = [
    "data set",
    "shape",
    "matrix MB",
    "pass GB/s",
    "memory GB/s",
    "of bandwidth",
    "non-zeros",
    "extra MB",
    "of matrix",
]


def _problem(lasso: Lasso) -> cd.Problem:
    return lasso_problem(lasso.X, lasso.y, lasso.lam)


def rates(lasso: Lasso, stream: Floats) -> tuple[float, float]:
    """Bytes a second of a full gradient pass, and of the fastest plain read of `stream`."""
    problem = Composite.of(_problem(lasso)._parts)  # no public call makes just one pass
    point, ones = problem.at(np.zeros(lasso.columns)), np.ones(1024)
    # BLAS reads several rows of a matrix at once, which one core can need to fill the bus.
    reads: list[Callable[[], object]] = [
        stream.max,
        lambda: stream @ stream,
        lambda: stream.reshape(-1, len(ones)) @ ones,
    ]
    read = gradient = math.inf
    for _ in range(7):  # in turn, so that the reads push the matrix out of the cache
        read = min(read, *(timeit(work, number=1) for work in reads))
        fresh = point.with_values(point.smooth, point.penalty)  # or its gradient is remembered
        gradient = min(gradient, timeit(partial(problem.gradient, fresh), number=1))
    return stored_bytes(lasso.X) / gradient, stream.nbytes / read


def extra_memory(lasso: Lasso) -> tuple[int, cd.Result]:
    """The peak bytes allocated while the problem is built and solved."""
    tracemalloc.start()
    try:
        result = cd.solve(_problem(lasso), threads=1)
        return tracemalloc.get_traced_memory()[1], result
    finally:
        tracemalloc.stop()


def _generated(name: str, quick: bool) -> Data:
    (rows, columns, density), shrink = _SHAPES[name], 10 if quick else 1
    return generate(rows // shrink, columns // shrink, density)


def main(argv: Sequence[str] | None = None) -> int:
    """Return 1 if a solve was not certified. Bad input exits with 2."""
    parser = argparse.ArgumentParser("python -m bench.resources", description=__doc__)
    add = parser.add_argument
    add("sets", nargs="*", help="data sets; by default all")
    add_data_options(parser, quick="small arrays, only to see that it works")
    add("--divisor", type=float, default=10, metavar="N", help="solve the Lasso at λ_max / N")
    args = parser.parse_intermixed_args(argv)
    if not 0 < args.divisor < math.inf:
        parser.error("--divisor must be a positive number")
    stream, missed = np.ones(2**20 if args.quick else 2**26), False
    table = Table(_TITLES, [18, 15])
    with refusing(parser):
        large = {name: partial(_generated, name, args.quick) for name in _SHAPES}
        available = available_sets(args.data, args.quick) if args.data else large
        for name, data in chosen_sets(args.sets, available):
            lasso, size = Lasso(data.X, data.targets["values"], args.divisor), stored_bytes(data.X)
            ours, memory = rates(lasso, stream)
            peak, result = extra_memory(lasso)
            solved = result.status == "optimal"
            matrix = [name, f"{lasso.rows} x {lasso.columns}", f"{size / 1e6:.1f}"]
            speed = [f"{ours / 1e9:.1f}", f"{memory / 1e9:.1f}", f"{ours / memory:.0%}"]
            support = str(np.count_nonzero(result.x) if solved else result.status)
            table.row(*matrix, *speed, support, f"{peak / 1e6:.1f}", f"{peak / size:.1%}")
            missed |= not solved
    return int(missed)


if __name__ == "__main__":
    raise SystemExit(main())
