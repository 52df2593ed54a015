"""Ordinary fits and paths with everyone at their defaults, beside scikit-learn and R's glmnet."""

from __future__ import annotations

import bench.one_thread  # noqa: F401

# isort: split
import argparse
import warnings
from collections.abc import Iterator, Sequence
from functools import partial
from statistics import geometric_mean
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp
from scipy.special import logsumexp, xlogy
from sklearn import linear_model, svm

import cdframe.sklearn as cs
from bench import glmnet
from bench.arguments import add_data_options, available_sets, chosen_sets, refusing
from bench.data import Data, Floats, generate
from bench.table import Table
from bench.timing import best_time


class Comparison(NamedTuple):
    fit: str
    seconds: float
    peer: str
    peer_seconds: float
    excess: float  # of the peer's objective over cdframe's, as a share


def _loss(family: str, X: Any, y: Any, coef: Floats, intercept: Any) -> float:
    """Summed over the samples, whose classes count from 0."""
    z = X @ np.atleast_2d(coef).T + intercept
    if family == "gaussian":
        return float(((y - z[:, 0]) ** 2).sum() / 2)
    if family == "poisson":
        return float((np.exp(z[:, 0]) - y * z[:, 0] + xlogy(y, y) - y).sum())
    if family == "cox":  # no time is censored or tied
        latest_first = z[np.argsort(-y), 0]
        return float((np.logaddexp.accumulate(latest_first) - latest_first).sum())
    if family == "multinomial":
        return float((logsumexp(z, axis=1) - z[np.arange(len(y)), y]).sum())
    margin = (2 * y - 1) * z[:, 0]
    losses = np.logaddexp(0, -margin) if family == "binomial" else np.maximum(1 - margin, 0) ** 2
    return float(losses.sum())


def _targets(data: Data) -> dict[str, Any]:
    found: dict[str, Any] = {"gaussian": data.targets["values"]}
    rng, values = np.random.default_rng(0), data.targets["values"]
    rates = np.exp((values - values.mean()) / values.std() / 2)
    found |= {"poisson": rng.poisson(rates).astype(float), "cox": rng.exponential(1 / rates)}
    if "signs" in data.targets:
        found["binomial"] = found["svc"] = (data.targets["signs"] > 0).astype(int)
    if "classes" in data.targets:
        found["multinomial"] = data.targets["classes"].argmax(axis=1)
    return found


def _fit(X: Any, y: Any, family: str) -> Comparison:
    """A classifier as it comes, or `LassoCV`, which is judged by its least held-out error."""
    name = {"gaussian": "LassoCV", "svc": "LinearSVC"}.get(family, "LogisticRegression")
    seconds, values = [], []
    for module in cs, svm if family == "svc" else linear_model:
        model = getattr(module, name)()
        seconds.append(best_time(partial(model.fit, X, y)))
        if family == "gaussian":
            values.append(model.mse_path_.mean(axis=-1).min())
        else:
            penalty = (model.coef_**2).sum() / 2
            values.append(_loss(family, X, y, model.coef_, model.intercept_) + penalty)
    title = "multinomial" if family == "multinomial" else name
    return Comparison(title, seconds[0], "scikit-learn", seconds[1], values[1] / values[0] - 1)


def _path(X: Any, y: Any, family: str, count: int) -> Comparison:
    """An l1 path, judged at its last value."""
    kinds = {"gaussian": cs.ElasticNet, "poisson": cs.PoissonRegressor, "cox": cs.CoxRegressor}
    model = kinds.get(family, cs.LogisticRegression)(l1_ratio=1)
    path = cs.fit_path(model, X, y, count)
    seconds = best_time(lambda: cs.fit_path(model, X, y, path.alphas))
    peer_seconds, *theirs = glmnet.l1_path(X, y, family, path.alphas)
    ours, peer = (
        _loss(family, X, y, coef, intercept) / len(y) + path.alphas[-1] * np.abs(coef).sum()
        for coef, intercept in [(path.coef[-1], path.intercept[-1]), theirs]
    )
    return Comparison(f"{family} path", seconds, "glmnet", peer_seconds, peer / ours - 1)


def _comparisons(data: Data, quick: bool) -> Iterator[Comparison]:
    X = np.ascontiguousarray(data.X) if isinstance(data.X, np.ndarray) else data.X.tocsr()
    for family, y in _targets(data).items():
        with warnings.catch_warnings(action="ignore"):  # the excess judges convergence
            slow = family == "gaussian" and sp.issparse(X)  # the peer takes minutes
            if not (slow or family in ("poisson", "cox")):
                yield _fit(X, y, family)
            if family != "svc" and glmnet.is_installed():
                yield _path(X, y, family, 5 if quick else 100)


def main(argv: Sequence[str] | None = None) -> int:
    parser = argparse.ArgumentParser("python -m bench.defaults", description=__doc__)
    parser.add_argument("names", nargs="*", help="data sets; by default all")
    add_data_options(parser, quick="smaller generated data, shorter paths")
    args = parser.parse_intermixed_args(argv)
    table = Table(["data set", "fit", "cdframe, s", "peer", "its s", "its excess", "ratio"])
    ratios = []
    with refusing(parser):
        sets = available_sets(args.data, args.quick)
        if args.data is None:
            sets = {"tiny": partial(generate, 400, 20, 1.0)} | sets
        for name, data in chosen_sets(args.names, sets):
            for fit, seconds, peer, peer_seconds, excess in _comparisons(data, args.quick):
                ratios.append(peer_seconds / seconds)
                theirs = peer, f"{peer_seconds:.2g}", f"{excess:.0e}"
                table.row(name, fit, f"{seconds:.2g}", *theirs, f"{ratios[-1]:.2f}")
    if ratios:
        print(f"\nGeometric mean of the ratios: {geometric_mean(ratios):.2f}")
    return 0


if __name__ == "__main__":
    raise SystemExit(main())
