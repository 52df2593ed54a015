"""Large problems on a local Dask cluster, beside the same solve in memory and dask-glm."""

from __future__ import annotations

import argparse
import gc
import math
import signal
import threading
import time
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from importlib import import_module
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
from bench.data import Floats, evenly_sparse, stored_bytes
from cdframe.matrix import _dask

_CHUNKS, _SUPPORT, _ACCURACY = 32, 50, 1e-6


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
        return cls(y, float(np.abs(X.T @ (y - 0.5 * logistic)).max()) / 20, logistic)

    def problem(self, X: Any, pull: Floats) -> cd.Problem:
        """`pull` is X'y."""
        if self.logistic:
            return cd.Problem(f="log1pexp", Af=X, q=-pull, g="abs", cg=self.weight)
        return cd.Problem(f="square", Af=X, bf=self.y, cf=0.5, g="abs", cg=self.weight)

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


def _dask_glm(X: Any, task: Task, error: Callable[[Floats], float], cap: float) -> Iterator[str]:
    """For each of its l1 solvers, the first accurate iterate, or the best within the cap."""
    glm, families = import_module("dask_glm.algorithms"), import_module("dask_glm.families")
    if task.logistic:  # it takes sparse chunks only from the package `sparse`
        convert = import_module("sparse").GCXS.from_scipy_sparse
        X = X.map_blocks(convert, meta=convert(sp.csr_array((0, 0)))).persist()
        wait(X)
    y = da.from_array(task.y, X.chunks[:1]).persist()
    options = {
        "family": families.Logistic if task.logistic else families.Normal,
        "lamduh": task.weight * (1 if task.logistic else 2),  # its squares are not halved
        "max_iter": 10**6,
        "normalize": False,
    }
    # ADMM's penalty is set to a chunk's mean curvature; its default of 1 is far too small.
    density = X.blocks[0, 0].compute().nnz / math.prod(X.chunksize) if task.logistic else 1
    rho = X.chunksize[0] * density * (0.25 if task.logistic else 2)
    solvers = {"admm": {"abstol": 0, "reltol": 0, "rho": rho}, "proximal_grad": {"tol": 0}}
    for name, own in solvers.items():
        watcher = _Iterates(error, cap)
        with suppress(_Enough), warnings.catch_warnings(action="ignore"):
            getattr(glm, name)(X, y, regularizer=watcher.regularizer(), **options, **own)
        signal.alarm(0)
        yield f"dask-glm {name}: error {watcher.best:.0e} after {watcher.seconds:.3g} s"


class _Enough(BaseException):
    """Ends dask-glm's loop, whatever it catches."""


class _Iterates:
    """Judges each iterate of dask-glm as it leaves the prox, with the clock stopped."""

    def __init__(self, error: Callable[[Floats], float], cap: float) -> None:
        self._error, self._cap = error, cap
        self.best, self.seconds = math.inf, 0.0
        signal.signal(signal.SIGALRM, self._time_out)
        self._resume()

    def _resume(self) -> None:
        self._since = time.perf_counter()
        signal.alarm(max(1, math.ceil(self._cap - self.seconds)))

    def _time_out(self, *_: object) -> None:
        self.seconds += time.perf_counter() - self._since
        raise _Enough

    def regularizer(self) -> Any:
        l1 = import_module("dask_glm.regularizers").L1()
        prox = l1.proximal_operator
        l1.proximal_operator = lambda v, step: self._seen(np.asarray(prox(v, step)))
        return l1

    def _seen(self, x: Floats) -> Floats:
        signal.alarm(0)
        self.seconds += time.perf_counter() - self._since
        self.best = min(self.best, self._error(x))
        if self.best <= _ACCURACY or self.seconds > self._cap:
            raise _Enough
        self._resume()
        return x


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
    for line in _dask_glm(X, task, error, cap) if cap and find_spec("dask_glm") else ():
        print(f"  {line}", flush=True)
    return result.status == "optimal" and abs(error(result.x)) <= _ACCURACY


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
