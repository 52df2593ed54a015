"""Linear models with any loss and any penalty."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import replace
from typing import Any, Self

import numpy as np

from cdframe.atoms._atom import Atom
from cdframe.base import _options
from cdframe.base._types import Floats
from cdframe.base._validate import real_vector
from cdframe.model._choice import read_atom
from cdframe.sklearn._base import Classifier, LinearModel, Regressor, summed_losses
from cdframe.sklearn._fitting import Fitter, Task
from cdframe.sklearn._inputs import require_parameters
from cdframe.sklearn._penalties import grouped
from cdframe.sklearn._penalty import Penalty
from cdframe.sklearn._samples import Samples
from cdframe.sklearn._several import one_against_rest

_NESTED = "loss__", "penalty__"
_STEPS = 1e-6, 1e-3, 1.0, 1e3  # at which a loss is tried, to see which way it falls


class _WithAtoms(LinearModel):
    """The parameters of the atoms are the estimator's too, as `loss__delta`."""

    def get_params(self, deep: bool = True) -> dict[str, Any]:
        params: dict[str, Any] = super().get_params(deep)
        for role in ("loss", "penalty") if deep else ():
            with suppress(TypeError, ValueError):  # fit refuses what is no atom
                given = read_atom(role, params[role])._labelled()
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

    def __getstate__(self) -> dict[str, Any]:
        """Only an installed plugin's name means the same in another process: any other gives way
        to its atom."""
        state = super().__getstate__()
        for role in ("loss", "penalty"):
            with suppress(TypeError, ValueError):  # fit refuses what is no atom
                atom = read_atom(role, state[role])
                if atom._definition.origin.get("kind") != "plugin" or atom.name != state[role]:
                    state[role] = atom
        return state

    def _responses(
        self, rows: int, given: dict[str, Any]
    ) -> tuple[Floats, Floats, dict[str, Floats]]:
        """A parameter of the loss with a value for each sample follows it into the folds."""
        y, weights, _ = super()._responses(rows, given)
        params = read_atom("loss", self.loss).params.items()
        return y, weights, {k: v for k, v in params if isinstance(v, np.ndarray) and len(v) == rows}

    def _loss(self, samples: Samples) -> Atom:
        loss, rows = read_atom("loss", self.loss), len(samples.y)
        loss = loss(**samples.params) if samples.params else loss
        if not (loss.smooth or loss.proximable):
            raise ValueError(f"loss needs a gradient or a prox: {loss._why_not_smooth()}")
        require_parameters("loss", loss, rows, None if loss.elementwise else np.array([0, rows]))
        return loss

    @property
    def _separable(self) -> bool:
        return read_atom("loss", self.loss).elementwise

    def _penalty(self, samples: Samples) -> Penalty:
        atom = read_atom("penalty", self.penalty)
        if not atom.proximable:
            raise ValueError(f"penalty needs a prox, and {atom._why_not_proximable()}")
        return grouped(self, samples, atom)


class AtomRegressor(_WithAtoms, Regressor):
    """Minimises the mean of loss(y − Xw − b), plus alpha · penalty(w).

    `loss` and `penalty` are atoms or their names. A penalty that is not elementwise acts on each
    of `groups`, which are as in `GroupLasso`, or by default on all the coefficients at once.

    A loss with a parameter `y` is loss(Xw + b; y) instead, and is given the targets. `predict`
    applies `inverse_link`, if there is one.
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
        standardize: bool = False,
        inverse_link: Callable[[Any], Any] | None = None,
    ) -> None:
        self._keep(locals())

    def predict(self, X: Any, *, offset: Any = None) -> Any:
        """The inverse link of X coef' + intercept + offset."""
        scores = self._scores(X, offset)
        return scores if self.inverse_link is None else self.inverse_link(scores)

    def score(self, X: Any, y: Any, sample_weight: Any = None, *, offset: Any = None) -> float:
        """The R² of the prediction, which for a likelihood with a link needs `inverse_link`."""
        if self._sees_y and self.inverse_link is None and not _aims_at_y(self.loss, y):
            raise ValueError(
                "the loss is not least where the score equals y, so R² would compare y with "
                "another quantity: give inverse_link, such as np.exp"
            )
        return super().score(X, y, sample_weight, offset=offset)

    def _responses(
        self, rows: int, given: dict[str, Any]
    ) -> tuple[Floats, Floats, dict[str, Floats]]:
        if not (self.inverse_link is None or callable(self.inverse_link)):
            kind = type(self.inverse_link).__name__
            raise TypeError(f"inverse_link must be a function, such as np.exp, not {kind}")
        y, weights, params = super()._responses(rows, given)
        if not self._sees_y:
            return y, weights, params
        bound = read_atom("loss", self.loss).params["y"]
        if isinstance(bound, np.ndarray) and not np.array_equal(bound, y):
            raise ValueError("loss has other values bound to y than the targets: leave y to fit")
        return y, weights, params | {"y": y}

    @property
    def _sees_y(self) -> bool:
        return "y" in read_atom("loss", self.loss).params

    def _tasks(self, fitter: Fitter, samples: Samples) -> list[Task]:
        loss, design = self._loss(samples), fitter.design
        if self._sees_y:
            return [fitter.task(loss, design.matrix(), -samples.offset)]
        target = samples.y - samples.offset
        level = _level(loss, target) if self.fit_intercept else 0.0
        negated = design.matrix(np.full(len(target), -1.0))
        return [fitter.task(loss, negated, level - target, level=level)]

    def _losses(self, samples: Samples, scores: Floats) -> Floats:
        arguments = scores if self._sees_y else samples.y[:, None, None] - scores
        return summed_losses(self._loss(samples), arguments, samples.weights)


class AtomClassifier(_WithAtoms, Classifier):
    """Minimises the mean of loss(margin − y (x'w + b)) for y = ±1, plus alpha · penalty(w).

    The hinge is `loss="max0x"` with `margin=1`. A loss that falls as its argument rises, such as
    max(0, 1 − m), is a function of m = y (x'w + b) − margin instead. With more than two classes,
    each is fitted against the rest. The other parameters are those of `AtomRegressor`, and
    `class_weight`.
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
        standardize: bool = False,
    ) -> None:
        self._keep(locals())

    def _oriented(self, samples: Samples) -> tuple[Atom, Floats, float]:
        """The loss, and the signs and margin with which loss(margin − sign · score) rewards a score
        on the right side."""
        loss, margin = self._loss(samples), _options.number("margin", self.margin)
        if "y" in loss.params:
            raise ValueError(
                "loss has a parameter y, but a classifier's loss is a function of the score times "
                "the label ±1 alone. For a likelihood of the score and y, use AtomRegressor"
            )
        size = 1 if loss.elementwise and not samples.params else len(samples.y)
        value = loss._over(size).value
        for sign in (1.0, -1.0):
            level = value(np.full(size, sign * margin))
            if any(value(np.full(size, sign * (margin - step))) < level for step in _STEPS):
                return loss, sign * samples.y, sign * margin
        raise ValueError(
            f"the loss {loss.name} is already least at margin={margin:g}, so no model would beat "
            "a score of zero: give a larger margin, such as 1"
        )

    def _tasks(self, fitter: Fitter, samples: Samples) -> Iterator[Task]:
        loss, signs, margin = self._oriented(samples)
        return one_against_rest(fitter, loss, replace(samples, y=signs), margin)

    def _losses(self, samples: Samples, scores: Floats) -> Floats:
        loss, signs, margin = self._oriented(samples)
        return summed_losses(loss, margin - signs[:, None] * scores, samples.weights)


def _aims_at_y(loss: str | Atom, targets: Any) -> bool:
    """Whether the score y is best for the target y, for any of them: others may be censored."""
    atom, y = read_atom("loss", loss), real_vector("y", targets)
    shared = {name: np.ravel(value)[0] for name, value in atom._given().items()}
    terms, step = atom(**shared | {"y": y})._over(len(y)), _STEPS[1] * (np.abs(y).max() or 1.0)
    below, at, above = (terms.values(y + move) for move in (-step, 0.0, step))
    return bool(((at <= np.minimum(below, above)) & np.isfinite(at)).any())


def _level(loss: Atom, target: Floats) -> float:
    """What to take off a target that lies far from zero, whose rounding would swamp the gap.

    Nothing, if the loss has a domain: it may need the start that the target gives it.
    """
    middle = float(np.median(target))
    distant = 0 < np.ptp(target) < abs(middle)
    return middle if distant and "finite" in loss._over(len(target)).atoms.traits else 0.0
