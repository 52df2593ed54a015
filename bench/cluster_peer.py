"""dask-glm's l1 solvers, judged at each iterate because they have no certificate to stop on."""

from __future__ import annotations

import math
import signal
import time
import warnings
from collections.abc import Callable, Iterator
from contextlib import suppress
from importlib import import_module
from typing import Any

import dask.array as da
import numpy as np
import scipy.sparse as sp
from distributed import wait

from bench.data import Floats

ACCURACY = 1e-6


def dask_glm(
    X: Any, y: Floats, weight: float, logistic: bool, error: Callable[[Floats], float], cap: float
) -> Iterator[str]:
    """For each of its l1 solvers, the first accurate iterate, or the best within the cap."""
    glm, families = import_module("dask_glm.algorithms"), import_module("dask_glm.families")
    if logistic:  # it takes sparse chunks only from the package `sparse`
        convert = import_module("sparse").GCXS.from_scipy_sparse
        X = X.map_blocks(convert, meta=convert(sp.csr_array((0, 0)))).persist()
        wait(X)
    labels = da.from_array(y, X.chunks[:1]).persist()
    options = {
        "family": families.Logistic if logistic else families.Normal,
        "lamduh": weight * (1 if logistic else 2),  # its squares are not halved
        "max_iter": 10**6,
        "normalize": False,
    }
    # ADMM's penalty is set to a chunk's mean curvature; its default of 1 is far too small.
    density = X.blocks[0, 0].compute().nnz / math.prod(X.chunksize) if logistic else 1
    rho = X.chunksize[0] * density * (0.25 if logistic else 2)
    solvers = {"admm": {"abstol": 0, "reltol": 0, "rho": rho}, "proximal_grad": {"tol": 0}}
    for name, own in solvers.items():
        watcher = _Iterates(error, cap)
        with suppress(_Enough), warnings.catch_warnings(action="ignore"):
            getattr(glm, name)(X, labels, regularizer=watcher.regularizer(), **options, **own)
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
        if self.best <= ACCURACY or self.seconds > self._cap:
            raise _Enough
        self._resume()
        return x
