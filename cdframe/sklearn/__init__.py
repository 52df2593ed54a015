"""Estimators with scikit-learn's interface. Each builds a `Problem` and solves it."""

from cdframe.base._extras import require as _require

_require("sklearn", "sklearn")

from cdframe.sklearn._atoms import AtomClassifier, AtomRegressor  # noqa: E402
from cdframe.sklearn._cv import ElasticNetCV, LassoCV  # noqa: E402
from cdframe.sklearn._fit_path import EstimatorPath, fit_path  # noqa: E402, F401
from cdframe.sklearn._least_squares import ElasticNet, GroupLasso, Lasso  # noqa: E402
from cdframe.sklearn._logistic import LogisticRegression  # noqa: E402
from cdframe.sklearn._quantile import QuantileRegressor  # noqa: E402
from cdframe.sklearn._svm import LinearSVC  # noqa: E402

__all__ = [
    "AtomClassifier",
    "AtomRegressor",
    "ElasticNet",
    "ElasticNetCV",
    "GroupLasso",
    "Lasso",
    "LassoCV",
    "LinearSVC",
    "LogisticRegression",
    "QuantileRegressor",
    "fit_path",
]


def __dir__() -> list[str]:
    # `EstimatorPath` is here for its pickles to name; only `fit_path` makes one.
    return [name for name in globals() if name in __all__ or name.startswith("__")]
