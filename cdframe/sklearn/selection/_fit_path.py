"""An estimator along a path of strengths."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from cdframe.base import _options
from cdframe.base._stored import StoredFields
from cdframe.base._types import Floats
from cdframe.base._validate import real_vector
from cdframe.results._plot import path_lines
from cdframe.runtime._memory import VECTORS, require_room
from cdframe.runtime._threads import insulated
from cdframe.sklearn.models._base import model_of
from cdframe.sklearn.models._training import Training

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@dataclass(frozen=True, eq=False)
class EstimatorPath(StoredFields):
    """What `fit_path` returns. Each array has one row or entry per value of `alphas`.

    Attributes:
        alphas: The weights of the penalty, against the mean loss.
        coef: The coefficients, each row in the shape of the estimator's `coef_`.
        intercept: The intercepts, likewise.
        feature_names: Those of the columns of a data frame, or None.
    """

    __module__ = "cdframe.sklearn"

    alphas: Floats
    coef: Floats
    intercept: Floats
    feature_names: list[str] | None = None

    def plot(self, ax: Axes | None = None) -> Axes:
        """Draw the coefficients that are ever non-zero, against `alphas`, and return the axes."""
        x, shape = self.coef.reshape(len(self.alphas), -1), self.coef.shape[1:]

        def label(column: int) -> str:
            row, j = divmod(column, shape[-1])
            several = x.shape[1] > shape[-1]
            if self.feature_names is None:
                return f"coef[{row}, {j}]" if several else f"coef[{j}]"
            name = self.feature_names[j].replace("$", r"\$")  # or it would be a formula
            return f"coef[{row}, {name}]" if several else f"coef[{name}]"

        return path_lines(self.alphas, x, np.arange(len(x)), ax, "alpha", label)


def read_alphas(alphas: Any) -> int | Floats:
    """A count, or the values."""
    if np.ndim(alphas) == 0:
        count = _options.whole("alphas", alphas, 1)
        require_room(f"alphas is {count}", count, VECTORS)
        return count
    values = real_vector("alphas", alphas).copy()
    if not len(values) or values.min() < 0:
        raise ValueError("alphas must hold at least one value, and no negative one")
    return values


@insulated
def fit_path(estimator: Any, X: Any, y: Any, alphas: Any = 100, **fit_params: Any) -> EstimatorPath:
    """Fit an estimator at each of several strengths, each from the solution before it.

    Args:
        estimator: Any estimator of `cdframe.sklearn`. It is not changed, and its own `alpha` or `C`
            is ignored.
        X, y: As for its `fit`.
        alphas: The weights of the penalty against the mean loss, with C = 1 / (alpha · Σ weights);
            or how many to take. These fall evenly in the logarithm, from the least at which no
            penalised coefficient moves to a thousandth of that, or a hundredth if X is wide.
            Under a penalty that is no norm, they go on until the model is hardly shrunk.
        **fit_params: Its other arguments, such as `sample_weight` and `offset`.

    Returns:
        The models, in the order of `alphas`.
    """
    model, alphas = model_of(estimator), read_alphas(alphas)
    samples = model._read(X, y, **fit_params)
    training = Training(model, samples, path=True)
    grid = training.grid(alphas)
    names = list(model.feature_names_in_) if hasattr(model, "feature_names_in_") else None
    return EstimatorPath(grid, *model._shaped(training.along(grid), samples), names)
