"""Linear models with any loss and any penalty."""

from __future__ import annotations

from typing import Any, Self

import numpy as np

from cdframe import _options
from cdframe._types import Floats, Indices
from cdframe.atoms._atom import Atom
from cdframe.atoms._registry import find_atom
from cdframe.sklearn._base import Classifier, Regressor, one_against_rest
from cdframe.sklearn._inputs import features, offsets, sample_weights, targets
from cdframe.sklearn._penalty import Penalty, grouped


class AtomRegressor(Regressor):
    """Minimises the mean of loss(y − Xw − b), plus alpha · penalty(w).

    `loss` and `penalty` are atoms or their names. A penalty that is not elementwise acts on each
    of `groups`, which are as in `GroupLasso`, or by default on all the coefficients at once.
    """

    __module__ = "cdframe.sklearn"

    def __init__(
        self,
        loss: str | Atom = "square",
        penalty: str | Atom = "abs",
        *,
        alpha: float = 0.01,
        groups: Any = None,
        fit_intercept: bool = True,
        max_iter: int | None = None,
        tol: float | None = None,
        warm_start: bool = False,
        random_state: Any = None,
        penalty_factors: Any = None,
        bounds: Any = None,
    ) -> None:
        self._keep(locals())

    def fit(self, X: Any, y: Any, sample_weight: Any = None, *, offset: Any = None) -> Self:
        """Fit the model. `offset` is a known part of each sample's score."""
        X = features(self, X, reset=True)
        rows, size = X.shape
        y, weights = targets(y, rows), sample_weights(sample_weight, rows)
        penalty, order = _penalty(self, size)
        fitter = self._fitter(X, weights / weights.sum(), penalty, order=order)
        matrix, shift = fitter.design.matrix(np.full(rows, -1.0)), offsets(offset, (rows,)) - y
        loss = _atom("loss", self.loss)
        level = _level(loss, -shift) if self.fit_intercept else 0.0
        return self._adopt(fitter.fit(loss, matrix, shift + level, level=level), order)


class AtomClassifier(Classifier):
    """Minimises the mean of loss(margin − y (x'w + b)) for y = ±1, plus alpha · penalty(w).

    With more than two classes, each is fitted against the rest. The hinge is `loss="max0x"` with
    `margin=1`. The other parameters are those of `AtomRegressor`, and `class_weight`.
    """

    __module__ = "cdframe.sklearn"

    def __init__(
        self,
        loss: str | Atom = "log1pexp",
        penalty: str | Atom = "square",
        *,
        alpha: float = 0.01,
        margin: float = 0.0,
        groups: Any = None,
        fit_intercept: bool = True,
        class_weight: Any = None,
        max_iter: int | None = None,
        tol: float | None = None,
        warm_start: bool = False,
        random_state: Any = None,
        penalty_factors: Any = None,
        bounds: Any = None,
    ) -> None:
        self._keep(locals())

    def fit(self, X: Any, y: Any, sample_weight: Any = None, *, offset: Any = None) -> Self:
        """Fit the model. `offset` is a known part of each sample's score."""
        X = features(self, X, reset=True)
        signs, weights = self._read_classes(y, sample_weight, X.shape[0])
        penalty, order = _penalty(self, X.shape[1])
        fitter = self._fitter(X, weights / weights.sum(), penalty, signs.shape[1], order)
        loss, margin = _atom("loss", self.loss), _options.number("margin", self.margin)
        return self._adopt(one_against_rest(fitter, loss, signs, offset, margin), order)


def _atom(name: str, value: object) -> Atom:
    if isinstance(value, Atom):
        return value
    if not isinstance(value, str):
        raise TypeError(f"{name} must be an Atom or an atom's name, not {type(value).__name__}")
    try:
        return find_atom(value)
    except ValueError as error:
        raise ValueError(f"{name}: {error}") from None


def _level(loss: Atom, target: Floats) -> float:
    """What to take off a target that lies far from zero, whose rounding would swamp the gap.

    Nothing, if the loss has a domain: it may need the start that the target gives it.
    """
    middle = float(np.median(target))
    distant = 0 < np.ptp(target) < abs(middle)
    return middle if distant and "finite" in loss._over(len(target)).atoms.traits else 0.0


def _penalty(estimator: Any, size: int) -> tuple[Penalty, Indices | None]:
    penalty, order = grouped(estimator, size, _atom("penalty", estimator.penalty))
    return penalty.times(_options.number("alpha", estimator.alpha)), order
