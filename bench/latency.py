"""How soon each method's loop ends after `max_time`, and after Ctrl-C."""

from __future__ import annotations

import bench.one_thread  # noqa: F401

# isort: split
import argparse
import signal
import threading
import time
from collections.abc import Sequence
from contextlib import suppress
from typing import Any

import numpy as np
import scipy.sparse as sp

import cdframe as cd
from bench.table import Table

# Whether the problem has h, the method, and its options.
_LOOPS: list[tuple[bool, str, dict[str, Any]]] = [
    (False, "auto", {}),
    (False, "cd", {}),
    (False, "cd", {"selection": "greedy"}),
    (False, "anderson", {}),
    (False, "accelerated", {}),
    (True, "pdcd", {}),
    (True, "smart", {}),
    (True, "alm", {}),
]
_ENDLESS: dict[str, Any] = {"tol": 0, "max_epochs": 10**12, "check_every": 10**12}


def _chain(size: int, with_h: bool) -> cd.Problem:
    Q = sp.diags_array([-1.0, 2, -1], offsets=[-1, 0, 1], shape=(size, size))
    if with_h:
        return cd.Problem(Q=Q, q=-1, h="abs", Ah=Q, bh=np.cos(np.arange(size)))
    return cd.Problem(Q=Q, q=-1)


def _after_deadline(problem: cd.Problem, seconds: float, options: dict[str, Any]) -> float:
    start = time.perf_counter()
    cd.solve(problem, max_time=seconds, **options)
    return time.perf_counter() - start - seconds


def _after_ctrl_c(problem: cd.Problem, seconds: float, options: dict[str, Any]) -> float:
    timer = threading.Timer(seconds, signal.raise_signal, [signal.SIGINT])
    start = time.perf_counter()
    with suppress(KeyboardInterrupt):
        timer.start()
        cd.solve(problem, **options)
    timer.cancel()
    timer.join()
    return time.perf_counter() - start - seconds


def main(argv: Sequence[str] | None = None) -> int:
    parser = argparse.ArgumentParser("python -m bench.latency", description=__doc__)
    parser.add_argument("--quick", action="store_true", help="only to see that it works")
    size, seconds = (2000, 0.02) if parser.parse_args(argv).quick else (20_000, 0.3)
    # A shell starts a job in the background with Ctrl-C ignored.
    signal.signal(signal.SIGINT, signal.default_int_handler)
    table = Table(["method", "ms after max_time", "ms after Ctrl-C"])
    for with_h, method, own in _LOOPS:
        problem, options = _chain(size, with_h), {"method": method, **own, **_ENDLESS}
        delays = [after(problem, seconds, options) for after in (_after_deadline, _after_ctrl_c)]
        table.row(", ".join([method, *own.values()]), *(f"{1e3 * delay:.0f}" for delay in delays))
    return 0


if __name__ == "__main__":
    raise SystemExit(main())
