"""Linear models with any loss and any penalty."""

from __future__ import annotations

from contextlib import suppress
from typing import Any, Self

import numpy as np

from cdframe.atoms._atom import Atom
from cdframe.base import _options
from cdframe.base._types import Floats, Indices
from cdframe.model._choice import read_atom
from cdframe.sklearn._base import Classifier, LinearModel, Regressor
from cdframe.sklearn._fitting import Fit
from cdframe.sklearn._inputs import features, offsets, require_parameters, sample_weights, targets
from cdframe.sklearn._penalty import Penalty, grouped
from cdframe.sklearn._several import one_against_rest

_NESTED = "loss__", "penalty__"


class _WithAtoms(LinearModel):
    """The parameters of the atoms are the estimator's too, as `loss__delta`."""

    def get_params(self, deep: bool = True) -> dict[str, Any]:
        params: dict[str, Any] = super().get_params(deep)
        for role in ("loss", "penalty") if deep else ():
            with suppress(TypeError, ValueError):  # fit refuses what is no atom
                given = read_atom(role, params[role])._given()
                params |= {f"{role}__{name}": value for name, value in given.items()}
        return params

    def set_params(self, **params: Any) -> Self:
        """An atom is immutable, so one with the new values takes its place."""
        super().set_params(**{k: v for k, v in params.items() if not k.startswith(_NESTED)})
        for prefix in _NESTED:
            if own := {
                k.removeprefix(prefix): v for k, v in params.items() if k.startswith(prefix)
            }:
                role = prefix.rstrip("_")
                atom = read_atom(role, getattr(self, role))
                if unknown := own.keys() - atom.params.keys():
                    raise ValueError(
                        f"Invalid parameter {prefix}{min(unknown)}: there are {[*atom.params]}"
                    )
                setattr(self, role, atom(**own))
        return self


class AtomRegressor(_WithAtoms, Regressor):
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

    def _models(
        self, X: Any, y: Any, sample_weight: Any, offset: Any, alphas: int | Floats | None
    ) -> Fit:
        X = features(self, X, reset=True)
        rows, size = X.shape
        y, weights = targets(y, rows), sample_weights(sample_weight, rows)
        penalty, order = _penalty(self, size)
        fitter = self._fitter(
            X, weights / weights.sum(), self._at_alpha(penalty, alphas), alphas, order=order
        )
        matrix, shift = fitter.design.matrix(np.full(rows, -1.0)), offsets(offset, (rows,)) - y
        loss = _loss(self.loss, rows)
        level = _level(loss, -shift) if self.fit_intercept else 0.0
        return fitter.fit([fitter.task(loss, matrix, shift + level, level=level)])


class AtomClassifier(_WithAtoms, Classifier):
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

    def _models(
        self, X: Any, y: Any, sample_weight: Any, offset: Any, alphas: int | Floats | None
    ) -> Fit:
        X = features(self, X, reset=True)
        signs, weights = self._read_classes(y, sample_weight, X.shape[0])
        penalty, order = _penalty(self, X.shape[1])
        fitter = self._fitter(
            X,
            weights / weights.sum(),
            self._at_alpha(penalty, alphas),
            alphas,
            signs.shape[1],
            order,
        )
        loss, margin = _loss(self.loss, len(signs)), _options.number("margin", self.margin)
        return fitter.fit(one_against_rest(fitter, loss, signs, offset, margin))


def _loss(value: object, rows: int) -> Atom:
    loss = read_atom("loss", value)
    if not (loss.smooth or loss.proximable):
        raise ValueError(f"loss needs a gradient or a prox: {loss._why_not_smooth()}")
    require_parameters("loss", loss, rows, None if loss.elementwise else np.array([0, rows]))
    return loss


def _level(loss: Atom, target: Floats) -> float:
    """What to take off a target that lies far from zero, whose rounding would swamp the gap.

    Nothing, if the loss has a domain: it may need the start that the target gives it.
    """
    middle = float(np.median(target))
    distant = 0 < np.ptp(target) < abs(middle)
    return middle if distant and "finite" in loss._over(len(target)).atoms.traits else 0.0


def _penalty(estimator: Any, size: int) -> tuple[Penalty, Indices | None]:
    atom = read_atom("penalty", estimator.penalty)
    if not atom.proximable:
        raise ValueError(f"penalty needs a prox, and the atom {atom.name!r} has none")
    return grouped(estimator, size, atom)
