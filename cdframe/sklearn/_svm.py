"""Linear support vector machines."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

from cdframe import atoms
from cdframe.atoms._atom import Atom
from cdframe.atoms._registry import find_atom
from cdframe.base import _options
from cdframe.base._types import Floats
from cdframe.sklearn._base import Classifier, Regressor, WeightedByC, summed_losses
from cdframe.sklearn._fitting import Fit, Fitter, Task
from cdframe.sklearn._logistic import L1_RATIOS
from cdframe.sklearn._penalties import constant_feature, elastic_net
from cdframe.sklearn._penalty import Penalty
from cdframe.sklearn._samples import Samples
from cdframe.sklearn._several import one_against_rest

_HINGES = {"hinge": "max0x", "squared_hinge": "squared_hinge"}
_TUBES = "epsilon_insensitive", "squared_epsilon_insensitive"


class LinearSVC(Classifier, WeightedByC):
    """Minimises C · Σ loss(1 − y (x'w + b)) + ‖w‖² / 2, or + ‖w‖₁, each class against the rest.

    The intercept is not penalised, as in `SVC(kernel="linear")`, unless `intercept_scaling` is set
    to another value than 1: then b is that times one more penalised coefficient. The parameters are
    scikit-learn's, with `penalty_factors`, `bounds`, `standardize` and `warm_start` added. `tol` is
    a relative duality gap. `dual` has no effect.
    """

    __module__ = "cdframe.sklearn"

    def __init__(
        self,
        penalty: str = "l2",
        loss: str = "squared_hinge",
        *,
        dual: Any = "auto",
        C: float = 1.0,
        multi_class: str = "ovr",
        fit_intercept: bool = True,
        intercept_scaling: float = 1,
        class_weight: Any = None,
        verbose: int = 0,
        random_state: Any = None,
        max_iter: int | None = None,
        tol: float | None = None,
        warm_start: bool = False,
        penalty_factors: Any = None,
        bounds: Any = None,
        standardize: bool = False,
    ) -> None:
        self._keep(locals())

    def _loss(self) -> Atom:
        _options.choice("multi_class", self.multi_class, ["ovr"])
        return find_atom(_HINGES[_options.choice("loss", self.loss, _HINGES)])

    def _penalty(self, samples: Samples) -> Penalty:
        ratio = L1_RATIOS[_options.choice("penalty", self.penalty, L1_RATIOS)]
        return elastic_net(self, samples, ratio)

    def _bias(self, samples: Samples) -> float:
        return 0.0 if self.intercept_scaling == 1 else constant_feature(self)

    def _tasks(self, fitter: Fitter, samples: Samples) -> Iterator[Task]:
        return one_against_rest(fitter, self._loss(), samples, 1.0)

    def _losses(self, samples: Samples, scores: Floats) -> Floats:
        return summed_losses(self._loss(), 1 - samples.y[:, None] * scores, samples.weights)


class LinearSVR(Regressor, WeightedByC):
    """Minimises C · Σ max(0, |y − x'w − b| − epsilon), or its square, + ‖w‖² / 2.

    As in scikit-learn, b is `intercept_scaling` times one more penalised coefficient. The
    parameters are scikit-learn's, with `penalty_factors`, `bounds`, `standardize` and `warm_start`
    added. `tol` is a relative duality gap. `dual` has no effect.
    """

    __module__ = "cdframe.sklearn"

    def __init__(
        self,
        *,
        epsilon: float = 0.0,
        tol: float | None = None,
        C: float = 1.0,
        loss: str = "epsilon_insensitive",
        fit_intercept: bool = True,
        intercept_scaling: float = 1.0,
        dual: Any = "auto",
        verbose: int = 0,
        random_state: Any = None,
        max_iter: int | None = None,
        warm_start: bool = False,
        penalty_factors: Any = None,
        bounds: Any = None,
        standardize: bool = False,
    ) -> None:
        self._keep(locals())

    def _loss(self) -> Atom:
        name = _options.choice("loss", self.loss, _TUBES)
        if epsilon := _options.number("epsilon", self.epsilon):
            return find_atom(name)(epsilon=epsilon)
        return atoms.abs if name == _TUBES[0] else atoms.square  # these declare more traits

    def _penalty(self, samples: Samples) -> Penalty:
        return elastic_net(self, samples, 0.0)

    def _bias(self, samples: Samples) -> float:
        return constant_feature(self)

    def _tasks(self, fitter: Fitter, samples: Samples) -> list[Task]:
        return [fitter.task(self._loss(), fitter.design.matrix(), samples.y - samples.offset)]

    def _losses(self, samples: Samples, scores: Floats) -> Floats:
        return summed_losses(self._loss(), scores - samples.y[:, None, None], samples.weights)

    def _shaped(self, fit: Fit) -> tuple[Any, Any]:
        return super()._shaped(fit._replace(column=True))
