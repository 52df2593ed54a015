"""Large problems on a local Dask cluster, beside the same solve in memory and dask-glm."""

from __future__ import annotations

import argparse
import gc
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from importlib.util import find_spec
from typing import Any, NamedTuple
from unittest import mock

import dask.array as da
import numpy as np
import psutil
import scipy.sparse as sp
from dask.delayed import delayed
from distributed import Client, LocalCluster, wait

import cdframe as cd
from bench.cluster_peer import ACCURACY, dask_glm
from bench.data import Floats, evenly_sparse, lambda_max, stored_bytes
from bench.kinds import lasso_problem
from cdframe.matrix import _dask

_CHUNKS, _SUPPORT = 32, 50


class Case(NamedTuple):
    rows: int
    columns: int
    per_row: int | None  # entries, if sparse; the loss is then logistic

    @property
    def axis(self) -> int:
        """Along which the chunks follow each other."""
        return int(self.columns > self.rows)

    @property
    def chunk_shape(self) -> tuple[int, int]:
        rows, columns = self.rows, self.columns
        return (rows, columns // _CHUNKS) if self.axis else (rows // _CHUNKS, columns)

    def chunk(self, seed: int) -> Any:
        rng, (rows, columns) = np.random.default_rng(seed), self.chunk_shape
        if self.per_row is not None:
            return evenly_sparse(rng, columns, rows, self.per_row).T
        # A factor that all columns share gives them a correlation of 0.2.
        shared = np.random.default_rng([1, 0 if self.axis else seed]).standard_normal((rows, 1))
        X = rng.standard_normal((rows, columns))
        X += 0.5 * shared
        return X

    def on_cluster(self) -> Any:
        meta = np.empty((0, 0)) if self.per_row is None else sp.csr_array((0, 0))
        chunks = [delayed(self.chunk)(seed) for seed in range(_CHUNKS)]
        parts = [da.from_delayed(chunk, self.chunk_shape, meta=meta) for chunk in chunks]
        X = da.concatenate(parts, self.axis).persist()
        wait(X)
        return X

    def in_memory(self) -> Any:
        chunks = [self.chunk(seed) for seed in range(_CHUNKS)]
        return np.concatenate(chunks, self.axis) if self.per_row is None else sp.vstack(chunks)


CASES = {
    "tall-lasso": Case(512_000, 1000, None),
    "wide-lasso": Case(2000, 256_000, None),
    "sparse-logistic": Case(1_728_000, 20_000, 200),
}


class Task(NamedTuple):
    """Least squares on y or, with labels y of 0 and 1, logistic regression; at λ_max / 20."""

    y: Floats
    weight: float
    logistic: bool

    @classmethod
    def of(cls, X: Any) -> Task:
        rng, (rows, columns) = np.random.default_rng(0), X.shape
        truth = np.zeros(columns)
        truth[rng.choice(columns, min(_SUPPORT, columns), replace=False)] = 1
        y, logistic = X @ truth + rng.logistic(size=rows), sp.issparse(X)
        y = 1.0 * (y > 0) if logistic else y
        return cls(y, lambda_max(X, y - 0.5 * logistic) / 20, logistic)

    def problem(self, X: Any, pull: Floats) -> cd.Problem:
        """`pull` is X'y."""
        if self.logistic:
            return cd.Problem(f="log1pexp", Af=X, q=-pull, g="abs", cg=self.weight)
        return lasso_problem(X, self.y, self.weight)

    def objective(self, X: Any, x: Floats) -> float:
        z = X @ x
        losses = np.logaddexp(0, z) - self.y * z if self.logistic else (z - self.y) ** 2 / 2
        return float(losses.sum() + self.weight * np.abs(x).sum())


@contextmanager
def _watched() -> Iterator[dict[str, float]]:
    """Seconds, passes, bytes through the loopback interface and this process's extra bytes."""
    gc.collect()
    process, done, figures = psutil.Process(), threading.Event(), dict[str, float]()
    before = peak = process.memory_info().rss

    def sample() -> None:
        nonlocal peak
        while not done.wait(0.01):
            peak = max(peak, process.memory_info().rss)

    def moved() -> int:
        counters = psutil.net_io_counters(pernic=True)
        return int(sum(c.bytes_sent for name, c in counters.items() if name.startswith("lo")))

    sampler, sent, start = threading.Thread(target=sample), moved(), time.perf_counter()
    sampler.start()
    try:
        with mock.patch.object(_dask, "_computed", _counting(figures)):
            yield figures
    finally:
        done.set()
        sampler.join()
    figures.update(seconds=time.perf_counter() - start, moved=moved() - sent, extra=peak - before)


def _counting(figures: dict[str, float]) -> Callable[[list[Any]], list[Any]]:
    computed, figures["passes"] = _dask._computed, 0

    def counted(tasks: list[Any]) -> list[Any]:
        figures["passes"] += 1
        return computed(tasks)

    return counted


def _report(name: str, case: Case, cap: float) -> bool:
    local = case.in_memory()
    task, size = Task.of(local), stored_bytes(local)
    pull, X = local.T @ task.y, case.on_cluster()
    with _watched() as figures:  # first, while this process has no freed memory to use again
        result = cd.solve(task.problem(X, pull))
    start = time.perf_counter()
    reference = cd.solve(task.problem(local, pull))
    seconds, best = time.perf_counter() - start, task.objective(local, reference.x)

    def error(x: Floats) -> float:
        return task.objective(local, x) / best - 1

    print(
        f"{name}: {case.rows} x {case.columns}, {size / 1e9:.2f} GB, "
        f"{np.count_nonzero(result.x)} non-zeros in the solution\n"
        f"  in memory: {seconds:.3g} s\n"
        f"  on Dask: {result.status} after {figures['seconds']:.3g} s, objective off by "
        f"{error(result.x):.0e}, {figures['passes']} passes, "
        f"{figures['moved'] / 1e6:.0f} MB moved, "
        f"driver's extra memory {figures['extra'] / 1e6:.0f} MB ({figures['extra'] / size:.1%})",
        flush=True,
    )
    for line in dask_glm(X, *task, error, cap) if cap and find_spec("dask_glm") else ():
        print(f"  {line}", flush=True)
    return result.status == "optimal" and abs(error(result.x)) <= ACCURACY


def main(argv: Sequence[str] | None = None) -> int:
    """Return 1 if a solve missed the in-memory objective."""
    parser = argparse.ArgumentParser("python -m bench.cluster", description=__doc__)
    add = parser.add_argument
    add("cases", nargs="*", help=f"of {', '.join(CASES)}; by default all")
    add("--workers", type=int, default=2, metavar="N", help="processes, of one thread each")
    add("--cap", type=float, default=120, metavar="SECONDS", help="for dask-glm; 0 leaves it out")
    add("--quick", action="store_true", help="small arrays, only to see that it works")
    args = parser.parse_args(argv)
    if unknown := set(args.cases) - set(CASES):
        parser.error(f"no case is named {unknown.pop()!r}; choose from {', '.join(CASES)}")
    if args.workers < 1 or not 0 <= args.cap <= 86_400:
        parser.error("--workers must be at least 1, and --cap from 0 seconds to a day")
    reached = []
    for name in args.cases or CASES:
        case = CASES[name]
        if args.quick:
            case = case._replace(rows=case.rows // 100, columns=case.columns // 100)
        cluster = LocalCluster(
            n_workers=args.workers, threads_per_worker=1, host="127.0.0.1", dashboard_address=None
        )
        with cluster, Client(cluster):
            reached.append(_report(name, case, args.cap))
    return int(not all(reached))


if __name__ == "__main__":
    raise SystemExit(main())
