"""Linear support vector machines."""

from __future__ import annotations

from dataclasses import KW_ONLY, dataclass
from typing import Any

from cdframe import atoms
from cdframe.atoms._registry import find_atom
from cdframe.base import _options
from cdframe.sklearn.data._penalties import elastic_net
from cdframe.sklearn.data._penalty import Penalty
from cdframe.sklearn.data._samples import Samples
from cdframe.sklearn.models._base import Classifier, Regressor, WeightedByC
from cdframe.sklearn.models._logistic import L1_RATIOS
from cdframe.sklearn.models._tasks import Loss
from cdframe.sklearn.models._training import Fit

_HINGES = {"hinge": "max0x", "squared_hinge": "squared_hinge"}
_TUBES = "epsilon_insensitive", "squared_epsilon_insensitive"


@dataclass(eq=False, repr=False)
class LinearSVC(Classifier, WeightedByC):
    """Minimises C · Σ loss(1 − y (x'w + b)) + ‖w‖² / 2, or + ‖w‖₁, each class against the rest.

    The intercept is not penalised, as in `SVC(kernel="linear")`, unless `intercept_scaling` is set
    to another value than 1: then b is that times one more penalised coefficient. The parameters are
    scikit-learn's, with `penalty_factors`, `bounds`, `standardize` and `warm_start` added. `tol` is
    a relative duality gap. `dual` has no effect.
    """

    penalty: str = "l2"
    loss: str = "squared_hinge"
    _: KW_ONLY
    dual: Any = "auto"
    multi_class: str = "ovr"

    def _loss(self, samples: Samples) -> Loss:
        _options.choice("multi_class", self.multi_class, ["ovr"])
        hinge = find_atom(_HINGES[_options.choice("loss", self.loss, _HINGES)])
        return Loss(hinge, -1.0, -samples.y)

    def _penalty(self, samples: Samples) -> Penalty:
        ratio = L1_RATIOS[_options.choice("penalty", self.penalty, L1_RATIOS)]
        return elastic_net(self, samples, ratio)

    def _bias(self, samples: Samples) -> float:
        return 0.0 if self.intercept_scaling == 1 else super()._bias(samples)


@dataclass(eq=False, repr=False, kw_only=True)
class LinearSVR(Regressor, WeightedByC):
    """Minimises C · Σ max(0, |y − x'w − b| − epsilon), or its square, + ‖w‖² / 2.

    As in scikit-learn, b is `intercept_scaling` times one more penalised coefficient. The
    parameters are scikit-learn's, with `penalty_factors`, `bounds`, `standardize` and `warm_start`
    added. `tol` is a relative duality gap. `dual` has no effect.
    """

    epsilon: float = 0.0
    loss: str = "epsilon_insensitive"
    intercept_scaling: float = 1.0
    dual: Any = "auto"

    def _loss(self, samples: Samples) -> Loss:
        name = _options.choice("loss", self.loss, _TUBES)
        if epsilon := _options.number("epsilon", self.epsilon):
            return Loss(find_atom(name)(epsilon=epsilon), samples.y)
        # Without a tube, these atoms are the same functions and declare more traits.
        return Loss(atoms.abs if name == _TUBES[0] else atoms.square, samples.y)

    def _penalty(self, samples: Samples) -> Penalty:
        return elastic_net(self, samples, 0.0)

    def _shaped(self, fit: Fit, samples: Samples) -> tuple[Any, Any]:
        """As in scikit-learn, an intercept is an array of one entry."""
        coef, intercept = super()._shaped(fit, samples)
        return coef, intercept[:, None] if self.fit_intercept else intercept
