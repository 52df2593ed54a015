"""MCP, SCAD and adaptive penalties for any estimator with an l1 or group penalty."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, Self

from cdframe.runtime._threads import insulated
from cdframe.sklearn.data._inputs import given_data
from cdframe.sklearn.data._reweighting import Reweighting
from cdframe.sklearn.models._base import LinearModel, model_of
from cdframe.sklearn.selection._selecting import Selecting
from cdframe.sklearn.selection._wrapper import Wrapper


@dataclass(eq=False, repr=False)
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

    estimator: Any
    penalty: str = "mcp"
    gamma: float | None = None

    _fitted_name = "estimator_"

    @insulated
    def fit(
        self, X: Any, y: Any, sample_weight: Any = None, *, offset: Any = None, strata: Any = None
    ) -> Self:
        """Fit the model. The arguments are those of the estimator's `fit`."""
        model = self._new_model()
        samples = model._read(X, y, sample_weight, offset, **given_data(strata=strata))
        return self._hold(model._fit(samples))

    def _hold(self, model: Any) -> Self:
        del model._reweighting  # the user gets it as an ordinary estimator
        self._copy_fitted(model)
        self.estimator_ = model
        return self

    def _params_for(self, model: Any, alpha: float) -> dict[str, Any]:
        own = self.estimator._params_for(model, alpha)
        return {f"estimator__{name}": value for name, value in own.items()}

    def _new_model(self) -> LinearModel:
        if isinstance(self.estimator, (Selecting, Reweighted)):
            raise TypeError(
                f"estimator must have a fixed convex penalty, and {type(self.estimator).__name__} "
                "has not: to choose the strength, use PathCV(Reweighted(...))"
            )
        model = model_of(self.estimator)
        model._reweighting = Reweighting.of(self.penalty, self.gamma)
        return model
