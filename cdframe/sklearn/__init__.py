"""Estimators with scikit-learn's interface. Each builds a `Problem` and solves it."""

# ruff: noqa: E402
from cdframe.base._extras import require as _require

_require("sklearn", "sklearn")

from cdframe.sklearn._atoms import AtomClassifier, AtomRegressor
from cdframe.sklearn._cox import CoxRegressor
from cdframe.sklearn._fit_path import EstimatorPath, fit_path  # noqa: F401
from cdframe.sklearn._glm import GammaRegressor, PoissonRegressor, TweedieRegressor
from cdframe.sklearn._least_squares import ElasticNet, GroupLasso, Lasso
from cdframe.sklearn._logistic import LogisticRegression
from cdframe.sklearn._logistic_cv import LogisticRegressionCV
from cdframe.sklearn._multi_task import MultiTaskElasticNet, MultiTaskLasso
from cdframe.sklearn._net_path import enet_path, lasso_path
from cdframe.sklearn._path_cv import PathCV
from cdframe.sklearn._quantile import QuantileRegressor
from cdframe.sklearn._reweighted import Reweighted
from cdframe.sklearn._squares_cv import (
    ElasticNetCV,
    LassoCV,
    MultiTaskElasticNetCV,
    MultiTaskLassoCV,
)
from cdframe.sklearn._survival import StepFunction  # noqa: F401
from cdframe.sklearn._svm import LinearSVC, LinearSVR
from cdframe.sklearn._warnings import ConvergenceWarning  # noqa: F401

__all__ = [
    "AtomClassifier",
    "AtomRegressor",
    "CoxRegressor",
    "ElasticNet",
    "ElasticNetCV",
    "GammaRegressor",
    "GroupLasso",
    "Lasso",
    "LassoCV",
    "LinearSVC",
    "LinearSVR",
    "LogisticRegression",
    "LogisticRegressionCV",
    "MultiTaskElasticNet",
    "MultiTaskElasticNetCV",
    "MultiTaskLasso",
    "MultiTaskLassoCV",
    "PathCV",
    "PoissonRegressor",
    "QuantileRegressor",
    "Reweighted",
    "TweedieRegressor",
    "enet_path",
    "fit_path",
    "lasso_path",
]


def __dir__() -> list[str]:
    # The other classes are here for their pickles to name; only the estimators make them.
    return [name for name in globals() if name in __all__ or name.startswith("__")]
