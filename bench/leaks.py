"""Whether memory grows over many small solves, and whether each frees its arrays at once."""

from __future__ import annotations

import bench.one_thread  # noqa: F401

# isort: split
import argparse
import gc
import resource
import sys
import tracemalloc
import warnings
from collections.abc import Callable, Sequence
from functools import partial
from itertools import cycle, islice
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

import cdframe as cd

Job = Callable[[], object]

# What caches and the allocator explain. One object lost by one job in 10,000 solves exceeds it.
_SLACK = {"objects": 200, "resident": 1_000_000, "traced": 50_000}


class _Abandoned(Exception):
    pass


def _abandon(record: object) -> None:
    raise _Abandoned


def _refused(error: type[Exception], job: Job) -> None:
    try:
        job()
    except error:
        return
    raise AssertionError(f"{error.__name__} was not raised")


def jobs() -> dict[str, Job]:
    """Each builds its problem from new arrays, so that a reference kept to one would show."""
    rng = np.random.default_rng(0)
    A, b = rng.standard_normal((12, 8)), rng.standard_normal(12)
    lasso = {"f": "square", "Af": A, "bf": b, "cf": 0.5, "g": "abs", "cg": 1.0}
    smooth = lasso | {"g": None, "cg": None}
    coupled = lasso | {"h": "eq_const", "Ah": np.ones((1, 8)), "bh": 1.0}
    groups = lasso | {"blocks": [0, 4, 8]}
    cone = {"g": "ineq_const", "h": "eq_const", "Ah": np.array([[1.0, -1.0]])}

    def build(terms: dict[str, Any]) -> cd.Problem:
        return cd.Problem(**{k: v.copy() if hasattr(v, "copy") else v for k, v in terms.items()})

    def solving(terms: dict[str, Any], method: str = "auto", **options: Any) -> Job:
        return lambda: cd.solve(build(terms), method, **options)

    def formula() -> object:
        x = cd.Variable(8)
        return cd.solve(cd.minimize(cd.atoms.square(A.copy() @ x - b), [x >= 0]))

    brief: dict[str, Any] = {"max_epochs": 5}
    return {
        "lasso": solving(lasso),
        "csc": solving(lasso | {"Af": sp.csc_array(A)}),
        "csr": solving(lasso | {"Af": sp.csr_array(A, dtype=np.float32)}),
        "logistic": solving(lasso | {"f": "log1pexp", "cg": 0.1}),
        "wide ridge": solving(lasso | {"Af": A.T[:3], "bf": b[:3], "g": "square"}),
        "quadratic": solving({"Q": A.T @ A, "q": b[:8], "g": "box_zero_one"}),
        "groups": solving(groups | {"g": "norm2"}),
        # These two atoms call malloc, which only the resident size shows.
        "tv1d": solving(groups | {"g": "tv1d", "cg": 0.1}),
        "sorted_l1": solving(groups | {"g": cd.atoms.sorted_l1(weights=1.0)}),
        "h": solving(coupled, tol=1e-2),
        "infeasible": solving(cone | {"Ah": np.ones((1, 2)), "bh": -1.0}),
        "unbounded": solving(cone | {"q": -1.0}),
        "formula": formula,
        "path": lambda: cd.path(build(lasso), [2.0, 1.0]),
        "cd": solving(lasso, "cd", screening=True, **brief),
        "greedy": solving(lasso, "cd", selection="greedy", **brief),
        "anderson": solving(lasso, "anderson", **brief),
        "accelerated": solving(smooth, "accelerated", selection="hybrid", parts=2, **brief),
        **{name: solving(lasso, name, **brief) for name in ("pdcd", "smart")},
        **{f"{name}, h": solving(coupled, name, **brief) for name in ("pdcd", "smart", "alm")},
        "limit": solving(lasso, max_epochs=0),
        "stopped": solving(lasso, callback=lambda _: True),
        "raising callback": partial(_refused, _Abandoned, solving(lasso, callback=_abandon)),
        "raising callback, h": partial(_refused, _Abandoned, solving(coupled, callback=_abandon)),
        "bad matrix": partial(_refused, ValueError, solving(lasso | {"Af": A * np.nan})),
        "bad method": partial(_refused, ValueError, solving(coupled, "cd")),
    }


def arrays_in_cycles(job: Job) -> int:
    """How many arrays that the job made are freed only by the cycle collector."""

    def alive() -> int:
        arrays = tracemalloc.DomainFilter(True, np.lib.tracemalloc_domain)
        return len(tracemalloc.take_snapshot().filter_traces([arrays]).traces)

    gc.disable()
    tracemalloc.start()
    try:
        job()
        before = alive()
        gc.collect(0)  # with the collector off, all that the job made is in the young generation
        return before - alive()
    finally:
        tracemalloc.stop()
        gc.enable()


class Usage(NamedTuple):
    objects: int  # Python's allocated blocks
    resident: int  # bytes, at the peak
    traced: int  # bytes


def _usage() -> Usage:
    gc.collect()
    sys._clear_type_cache()  # it holds up to 4096 names
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    resident = peak * (1 if sys.platform == "darwin" else 1024)
    return Usage(sys.getallocatedblocks(), resident, tracemalloc.get_traced_memory()[0])


def growth(mix: Sequence[Job], solves: int) -> Usage:
    """Over so many solves, after a tenth more that fill the caches.

    Tracing makes a solve four times slower, so it has a tenth of its own, at the end.
    """

    def usage_after(count: int) -> Usage:
        for job in islice(cycle(mix), count):
            job()
        return _usage()

    tenth = max(solves // 10, len(mix))
    before, after = usage_after(tenth), usage_after(solves)
    tracemalloc.start()
    try:
        traced = usage_after(tenth).traced
    finally:
        tracemalloc.stop()
    return Usage(after.objects - before.objects, after.resident - before.resident, traced)


def main(argv: Sequence[str] | None = None) -> int:
    """Return 1 if memory grew or arrays waited for the collector. Bad input exits with 2."""
    parser = argparse.ArgumentParser("python -m bench.leaks", description=__doc__)
    parser.add_argument("--solves", type=int, default=10_000, metavar="N", help="10000 by default")
    args = parser.parse_args(argv)
    if args.solves < 1:
        parser.error("--solves must be 1 or more")
    mix = jobs()
    with warnings.catch_warnings(action="ignore", category=cd.ConvergenceWarning):
        for job in mix.values():  # the first call imports modules
            job()
        waiting = [name for name, job in mix.items() if arrays_in_cycles(job)]
        print(
            f"Arrays that wait for the cycle collector: {'; '.join(waiting) or 'none'}", flush=True
        )
        grown = growth(list(mix.values()), args.solves)
    print(f"Growth over {args.solves} solves: {grown.objects} objects, ", end="")
    print(f"{grown.resident / 1e3:.0f} kB resident")
    print(f"Still traced after a tenth more: {grown.traced / 1e3:.0f} kB")
    return int(bool(waiting) or any(getattr(grown, name) > _SLACK[name] for name in _SLACK))


if __name__ == "__main__":
    raise SystemExit(main())
