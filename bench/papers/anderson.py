"""Bertrand and Massias's Figures 3, 4 and 7: extrapolated against plain sweeps."""

from __future__ import annotations

from collections.abc import Iterator
from functools import partial

import numpy as np

from bench.papers import problems
from bench.papers.curves import Comparison, Options
from bench.papers.sets import Sets

_FORMS: dict[str, Options] = {
    "": {"method": "cd"},
    ", online": {"method": "anderson"},
    ", offline": {"method": "anderson", "online": False},
}
METHODS = {
    selection + form: {**options, "selection": selection}
    for selection in ("cyclic", "symmetric")
    for form, options in _FORMS.items()
}
CYCLIC = {label: options for label, options in METHODS.items() if label.startswith("cyclic")}


def comparisons(sets: Sets) -> Iterator[Comparison]:
    compare = partial(Comparison, goal=1e-8, timed=False)
    name, X, y = sets["wide"]
    yield compare(f"Lasso λmax/10, {name}", problems.lasso(X, y, 10), METHODS, every=10)
    # Symmetric sweeps would only run into the cap here.
    yield compare(f"Lasso λmax/100, {name}", problems.lasso(X, y, 100), CYCLIC, every=100)
    name, X, y = sets["sparse"]
    # The paper takes the first columns too. Those of very rare words are often equal.
    common = np.flatnonzero(np.asarray((X != 0).sum(axis=0)).ravel() >= 5)
    X = X[:, common[: sets.size(1000)]]
    yield compare(f"Least squares, {name}", problems.ridge(X, y, 0.0), METHODS, every=4)
    yield compare(f"Logistic l2, {name}", problems.logistic(X, y, 0.01), METHODS, every=10)
