"""Lasso and LassoCV with an intercept, beside scikit-learn's and celer's, in CPU time."""

from __future__ import annotations

import bench.one_thread  # noqa: F401

# isort: split
import argparse
import warnings
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from importlib import import_module
from importlib.util import find_spec
from inspect import signature
from typing import Any

import numpy as np

from bench.arguments import add_data_options, available_sets, chosen_sets, refusing
from bench.data import Floats, lambda_max
from bench.table import Table
from bench.timing import best_time

_MODULES = {"cdframe": "cdframe.sklearn", "sklearn": "sklearn.linear_model", "celer": "celer"}
_TOLERANCES = [10.0**-k for k in range(2, 13)]
# How near each must come: in the Lasso's objective, and in LassoCV's mean error at every alpha.
_ACCURACY = {"Lasso": 1e-6, "LassoCV": 1e-3}


def _outcome(model: Any, X: Any, y: Floats) -> Any:
    if hasattr(model, "mse_path_"):
        return model.mse_path_.mean(axis=-1)
    return np.mean((y - model.predict(X)) ** 2) / 2 + model.alpha * np.abs(model.coef_).sum()


def _compare(
    kind: str, options: dict[str, Any], X: Any, y: Floats, peers: list[str]
) -> Iterator[tuple[str, ...]]:
    """For each library: the time and error by default, and the time at equal accuracy."""
    exact = _outcome(_maker("cdframe", kind, options)(tol=1e-10).fit(X, y), X, y)

    def run(model: Any) -> tuple[float, float]:
        seconds = best_time(partial(model.fit, X, y))
        return seconds, float(np.abs(_outcome(model, X, y) / exact - 1).max())

    for library in ["cdframe", *filter(find_spec, peers)]:
        make = _maker(library, kind, options)
        seconds, error = run(make())
        equal = "never"
        for tol in _TOLERANCES:
            tight, miss = run(make(tol=tol, max_iter=100_000))
            if miss <= _ACCURACY[kind]:
                equal = f"{tight:.3g} (tol {tol:.0e})"
                break
        yield library, f"{seconds:.3g}", f"{error:.0e}", equal


def _maker(library: str, kind: str, options: dict[str, Any]) -> Callable[..., Any]:
    make = getattr(import_module(_MODULES[library]), kind)
    if (library, kind) == ("celer", "LassoCV"):
        make = partial(_without_constructor, make)
    return partial(make, **options)


def _without_constructor(kind: Any, **options: Any) -> Any:
    """The constructor of celer 0.7's LassoCV passes `n_alphas`, which scikit-learn 1.9 refuses."""
    model = kind.__new__(kind)
    defaults = {name: p.default for name, p in signature(kind).parameters.items()}
    vars(model).update(_maker("sklearn", "LassoCV", {})().get_params() | defaults | options)
    return model


def _rows(X: Any, y: Floats, count: int, peers: list[str]) -> Iterator[tuple[str, ...]]:
    top = lambda_max(X, y - y.mean()) / len(y)
    grid = top * np.geomspace(1, 0.01, count)
    models: dict[str, dict[str, Any]] = {"Lasso": {"alpha": top / 20}, "LassoCV": {"alphas": grid}}
    for kind, options in models.items():
        with warnings.catch_warnings(action="ignore"):  # the error judges convergence
            for cells in _compare(kind, options, X, y, peers):
                yield kind, *cells


def main(argv: Sequence[str] | None = None) -> int:
    parser = argparse.ArgumentParser("python -m bench.estimators", description=__doc__)
    parser.add_argument("names", nargs="*", help="data sets; by default all")
    add_data_options(parser, quick="smaller generated data, fewer alphas")
    parser.add_argument("--peers", default="sklearn,celer", metavar="A,B", help="only these peers")
    args = parser.parse_intermixed_args(argv)
    peers = list(filter(None, args.peers.split(",")))
    if not set(peers) <= {"sklearn", "celer"}:
        parser.error("--peers takes sklearn and celer")
    titles = ["data set", "model", "library", "default s", "its error", "s at equal accuracy"]
    table, count = Table(titles), 3 if args.quick else 30
    with refusing(parser):
        for name, data in chosen_sets(args.names, available_sets(args.data, args.quick)):
            for cells in _rows(data.X, data.targets["values"] + 1, count, peers):
                table.row(name, *cells)
    return 0


if __name__ == "__main__":
    raise SystemExit(main())
