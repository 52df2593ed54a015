"""Linear and quadratic programs from .mps, .qps or .npz files, beside Clarabel."""

from __future__ import annotations

import bench.one_thread  # noqa: F401

# isort: split
import argparse
import time
import warnings
from collections.abc import Sequence
from pathlib import Path
from statistics import geometric_mean
from typing import Any, NamedTuple

import clarabel
import numpy as np
import scipy.sparse as sp

import cdframe as cd
from bench.data import Floats
from bench.table import Table

_SHIFT = (
    0.01  # seconds added to each time in the mean, so that the smallest programs do not rule it
)
_ANSWERS = {"Solved": "optimal", "PrimalInfeasible": "infeasible", "DualInfeasible": "unbounded"}


class Program(NamedTuple):
    """Minimise x'Px / 2 + q'x with l <= Ax <= u and lb <= x <= ub."""

    P: Any
    q: Floats
    A: Any
    l: Floats  # noqa: E741
    u: Floats
    lb: Floats
    ub: Floats


class Outcome(NamedTuple):
    status: str
    objective: float
    seconds: float


def _from_npz(file: Path) -> Program:
    with np.load(file) as arrays:
        size = len(arrays["q"])

        def matrix(name: str, rows: int) -> Any:
            parts = tuple(arrays[f"{name}_{part}"] for part in ("data", "indices", "indptr"))
            return sp.csc_array(parts, shape=(rows, size))

        P, A = matrix("P", size) if "P_data" in arrays else None, matrix("A", len(arrays["l"]))
        return Program(P, arrays["q"], A, *(arrays[name] for name in ("l", "u", "lb", "ub")))


def _from_mps(file: Path) -> Program:
    import highspy

    reader = highspy.Highs()
    reader.setOptionValue("output_flag", False)
    if reader.readModel(str(file)) == highspy.HighsStatus.kError:
        raise ValueError("HiGHS cannot read it")
    lp, half = reader.getModel().lp_, reader.getModel().hessian_
    sign, size, stored = 1.0 if lp.sense_ == highspy.ObjSense.kMinimize else -1.0, lp.num_col_, None
    if half.dim_:
        stored = sp.csc_array((half.value_, half.index_, half.start_), shape=(size, size))
        stored = sp.csc_array(sign * (stored + sp.tril(stored, -1).T))
    a = lp.a_matrix_
    A = sp.csc_array((a.value_, a.index_, a.start_), shape=(lp.num_row_, size))
    bounds = lp.row_lower_, lp.row_upper_, lp.col_lower_, lp.col_upper_
    return Program(stored, sign * np.array(lp.col_cost_), A, *map(np.array, bounds))


def _cdframe(p: Program, cap: float) -> tuple[str, float]:
    g, h = cd.atoms.box(lower=p.lb, upper=p.ub), cd.atoms.box(lower=p.l, upper=p.u)
    with warnings.catch_warnings(action="ignore", category=cd.ConvergenceWarning):
        result = cd.solve(cd.Problem(Q=p.P, q=p.q, g=g, h=h, Ah=p.A), max_time=cap, threads=1)
    return str(result.status), result.objective


def _clarabel(p: Program, cap: float) -> tuple[str, float]:
    size = len(p.q)
    G, low, high = sp.vstack([p.A, sp.eye_array(size)], "csr"), np.r_[p.l, p.lb], np.r_[p.u, p.ub]
    fixed = low == high
    above, below = ~fixed & (high < np.inf), ~fixed & (low > -np.inf)
    settings = clarabel.DefaultSettings()
    settings.verbose, settings.max_threads, settings.time_limit = False, 1, cap
    found = clarabel.DefaultSolver(
        sp.csc_array((size, size)) if p.P is None else sp.triu(p.P, format="csc"),
        p.q,
        sp.vstack([G[fixed], G[above], -G[below]], "csc"),
        np.r_[high[fixed], high[above], -low[below]],
        [clarabel.ZeroConeT(fixed.sum()), clarabel.NonnegativeConeT(above.sum() + below.sum())],
        settings,
    ).solve()
    return _ANSWERS.get(str(found.status), str(found.status)), found.obj_val


def _outcomes(program: Program, cap: float) -> list[Outcome]:
    """A solve without an answer counts for the whole cap."""
    outcomes = []
    for solver in _cdframe, _clarabel:
        start = time.perf_counter()
        status, objective = solver(program, cap)
        seconds = time.perf_counter() - start if status in _ANSWERS.values() else cap
        outcomes.append(Outcome(status, objective, seconds))
    return outcomes


def main(argv: Sequence[str] | None = None) -> int:
    parser = argparse.ArgumentParser("python -m bench.programs", description=__doc__)
    parser.add_argument("files", nargs="+", type=Path, help="programs, or folders of them")
    parser.add_argument("--cap", type=float, default=10.0, help="seconds for each solve")
    args = parser.parse_args(argv)
    files = [
        f for path in args.files for f in (sorted(path.iterdir()) if path.is_dir() else [path])
    ]
    if not files:
        parser.error("there are no files")
    table = Table(["program", "cdframe", "objective", "s", "Clarabel", "its objective", "its s"])
    results = []
    for file in files:
        try:
            program = _from_npz(file) if file.suffix == ".npz" else _from_mps(file)
        except (OSError, KeyError, ValueError) as error:
            parser.error(f"{file} is not a program: {error}")
        results.append(_outcomes(program, args.cap))
        cells = [(o.status, f"{o.objective:.8g}", f"{o.seconds:.2g}") for o in results[-1]]
        table.row(file.stem, *cells[0], *cells[1])
    print()
    for name, own in zip(("cdframe", "Clarabel"), zip(*results, strict=True), strict=True):
        answered = sum(outcome.status in _ANSWERS.values() for outcome in own)
        mean = geometric_mean(outcome.seconds + _SHIFT for outcome in own) - _SHIFT
        print(f"{name}: {answered} of {len(own)} answered, shifted geometric mean {mean:.3g} s")
    return 0


if __name__ == "__main__":
    raise SystemExit(main())
