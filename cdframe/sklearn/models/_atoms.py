"""Linear models with any loss and any penalty."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import suppress
from dataclasses import KW_ONLY, dataclass
from typing import Any, Self

import numpy as np

from cdframe.atoms._atom import Atom
from cdframe.base import _options
from cdframe.base._types import Floats
from cdframe.base._validate import real_vector
from cdframe.model._choice import read_atom
from cdframe.sklearn.data._inputs import require_parameters
from cdframe.sklearn.data._penalties import grouped
from cdframe.sklearn.data._penalty import Penalty
from cdframe.sklearn.data._samples import Samples
from cdframe.sklearn.models._base import Classifier, LinearModel, Regressor
from cdframe.sklearn.models._model import Responses
from cdframe.sklearn.models._tasks import Loss

_NESTED = "loss__", "penalty__"
_STEPS = 1e-6, 1e-3, 1.0, 1e3  # at which a loss is tried, to see which way it falls


@dataclass(eq=False, repr=False, kw_only=True)
class _WithAtoms(LinearModel):
    """The parameters of the atoms are the estimator's too, as `loss__delta`."""

    alpha: float = 0.01
    groups: Any = None
    warm_start: bool = False
    random_state: Any = None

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

    def _responses(self, y: Any, weights: Floats, **further: Any) -> Responses:
        """A parameter of the loss with a value for each sample follows it into the folds."""
        y, weights, _ = super()._responses(y, weights)
        params, rows = read_atom("loss", self.loss).params.items(), len(y)
        return y, weights, {k: v for k, v in params if isinstance(v, np.ndarray) and len(v) == rows}

    def _loss_atom(self, samples: Samples) -> Atom:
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


@dataclass(eq=False, repr=False)
class AtomRegressor(_WithAtoms, Regressor):
    """Minimises the mean of loss(y − Xw − b), plus alpha · penalty(w).

    `loss` and `penalty` are atoms or their names. A penalty that is not elementwise acts on each
    of `groups`, which are as in `GroupLasso`, or by default on all the coefficients at once.

    A loss with a parameter `y` is loss(Xw + b; y) instead, and is given the targets. `predict`
    applies `inverse_link`, if there is one.
    """

    loss: str | Atom = "square"
    penalty: str | Atom = "abs"
    _: KW_ONLY
    inverse_link: Callable[[Any], Any] | None = None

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

    def _responses(self, y: Any, weights: Floats, **further: Any) -> Responses:
        if not (self.inverse_link is None or callable(self.inverse_link)):
            kind = type(self.inverse_link).__name__
            raise TypeError(f"inverse_link must be a function, such as np.exp, not {kind}")
        y, weights, params = super()._responses(y, weights)
        if not self._sees_y:
            return y, weights, params
        bound = read_atom("loss", self.loss).params["y"]
        if isinstance(bound, np.ndarray) and not np.array_equal(bound, y):
            raise ValueError("loss has other values bound to y than the targets: leave y to fit")
        return y, weights, params | {"y": y}

    @property
    def _sees_y(self) -> bool:
        return "y" in read_atom("loss", self.loss).params

    def _loss(self, samples: Samples) -> Loss:
        atom = self._loss_atom(samples)
        return Loss(atom) if self._sees_y else Loss(atom, -samples.y, np.full(len(samples.y), -1.0))

    def _level(self, samples: Samples) -> float:
        """The median of a target that lies far from zero, whose rounding would swamp the gap.

        A loss with a domain gets none, since it may need the start that the target gives it.
        """
        target = samples.y - samples.offset
        if self._sees_y or not 0 < np.ptp(target) < abs(middle := float(np.median(target))):
            return 0.0
        finite = "finite" in self._loss_atom(samples)._over(len(target)).atoms.traits
        return middle if finite else 0.0


@dataclass(eq=False, repr=False)
class AtomClassifier(_WithAtoms, Classifier):
    """Minimises the mean of loss(margin − y (x'w + b)) for y = ±1, plus alpha · penalty(w).

    The hinge is `loss="max0x"` with `margin=1`. A loss that falls as its argument rises, such as
    max(0, 1 − m), is a function of m = y (x'w + b) − margin instead. With more than two classes,
    each is fitted against the rest. The other parameters are those of `AtomRegressor`, and
    `class_weight`.
    """

    loss: str | Atom = "log1pexp"
    penalty: str | Atom = "square"
    _: KW_ONLY
    margin: float = 0.0

    def _loss(self, samples: Samples) -> Loss:
        """With the signs that make it reward a score on the right side."""
        loss, margin = self._loss_atom(samples), _options.number("margin", self.margin)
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
                return Loss(loss, -sign * margin, -sign * samples.y)
        raise ValueError(
            f"the loss {loss.name} is already least at margin={margin:g}, so no model would beat "
            "a score of zero: give a larger margin, such as 1"
        )


def _aims_at_y(loss: str | Atom, targets: Any) -> bool:
    """Whether the score y is best for the target y, for any of them: others may be censored."""
    atom, y = read_atom("loss", loss), real_vector("y", targets)
    shared = {name: np.ravel(value)[0] for name, value in atom._given().items()}
    terms, step = atom(**shared | {"y": y})._over(len(y)), _STEPS[1] * (np.abs(y).max() or 1.0)
    below, at, above = (terms.values(y + move) for move in (-step, 0.0, step))
    return bool(((at <= np.minimum(below, above)) & np.isfinite(at)).any())
