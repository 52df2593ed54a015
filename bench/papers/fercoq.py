"""Fercoq's Table 7: Algorithms 1 and 2, with and without screening."""

from __future__ import annotations

from collections.abc import Iterator

from bench.papers import problems
from bench.papers.curves import Comparison, Options
from bench.papers.sets import Sets

PLAIN: dict[str, Options] = {"pdcd": {"method": "pdcd"}, "smart": {"method": "smart"}}
SCREENED = {f"{label}, screening": {**plain, "screening": True} for label, plain in PLAIN.items()}


def comparisons(sets: Sets) -> Iterator[Comparison]:
    for role in ("small", "wide", "sparse"):
        name, X, y = sets[role]
        problem = problems.lasso(X, y, 10)
        yield Comparison(f"Lasso, {name}", problem, PLAIN | SCREENED, 1e-6, certified=True)
    # Screening needs a problem without h.
    for role in ("tall", "wide"):
        name, X, y = sets[role]
        problem = problems.svm_with_intercept(X, y)
        yield Comparison(f"SVM with intercept, {name}", problem, PLAIN, 1e-4, certified=True)
    problem = problems.tv_regression(sets.size(1024))
    yield Comparison("TV + l1 regression, generated", problem, PLAIN, 1e-4, certified=True)
