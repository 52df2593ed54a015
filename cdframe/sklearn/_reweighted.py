"""MCP, SCAD and adaptive penalties for any estimator with an l1 or group penalty."""

from __future__ import annotations

from typing import Any, Self

from cdframe.runtime._threads import insulated
from cdframe.sklearn._base import Learner, learner_of
from cdframe.sklearn._inputs import given_data
from cdframe.sklearn._reweighting import Reweighting
from cdframe.sklearn._selecting import Selecting
from cdframe.sklearn._wrapper import Wrapper


class Reweighted(Wrapper):
    """An estimator whose l1 or group penalty gives way to one that shrinks large effects less.

    It is fitted as it is, and then again under weights that depend on the last fit. For MCP and
    SCAD that ends at a stationary point, which need not be the optimum.

    Args:
        estimator: Any estimator of `cdframe.sklearn` with such a penalty, at a fixed strength. The
            squares of an elastic net stay as they are.
        penalty: "mcp", "scad", or "adaptive": one more fit, with the weights 1 / size ** gamma.
        gamma: By default 3, 3.7 or 1.

    Attributes:
        estimator_: The fitted estimator, whose fitted attributes this has too.
    """

    __module__ = "cdframe.sklearn"
    _fitted_name = "estimator_"

    def __init__(self, estimator: Any, penalty: str = "mcp", gamma: float | None = None) -> None:
        self._keep(locals())

    @insulated
    def fit(
        self, X: Any, y: Any, sample_weight: Any = None, *, offset: Any = None, strata: Any = None
    ) -> Self:
        """Fit the model. The arguments are those of the estimator's `fit`."""
        model, reweighting = self._learner()
        data = given_data(sample_weight=sample_weight, offset=offset, strata=strata)
        return self._hold(model._fit(model._read(X, y=y, **data), reweighting))

    def _hold(self, model: Any) -> Self:
        self._copy_fitted(model)
        self.estimator_ = model
        return self

    def _params_for(self, model: Any, alpha: float) -> dict[str, Any]:
        own = self.estimator._params_for(model, alpha)
        return {f"estimator__{name}": value for name, value in own.items()}

    def _learner(self) -> Learner:
        if isinstance(self.estimator, (Selecting, Reweighted)):
            raise TypeError(
                f"estimator must have a fixed convex penalty, and {type(self.estimator).__name__} "
                "has not: to choose the strength, use PathCV(Reweighted(...))"
            )
        return Learner(learner_of(self.estimator).model, Reweighting.of(self.penalty, self.gamma))
