"""Estimators with scikit-learn's interface. Each builds a `Problem` and solves it."""

# ruff: noqa: E402
from cdframe.base._extras import require as _require

_require("sklearn", "sklearn")

from cdframe.sklearn.data._survival import StepFunction  # noqa: F401
from cdframe.sklearn.models._atoms import AtomClassifier, AtomRegressor
from cdframe.sklearn.models._cox import CoxRegressor
from cdframe.sklearn.models._glm import GammaRegressor, PoissonRegressor, TweedieRegressor
from cdframe.sklearn.models._least_squares import (
    ElasticNet,
    GroupLasso,
    Lasso,
    MultiTaskElasticNet,
    MultiTaskLasso,
)
from cdframe.sklearn.models._logistic import LogisticRegression
from cdframe.sklearn.models._quantile import QuantileRegressor
from cdframe.sklearn.models._svm import LinearSVC, LinearSVR
from cdframe.sklearn.models._training import ConvergenceWarning  # noqa: F401
from cdframe.sklearn.selection._elastic_net import (
    ElasticNetCV,
    LassoCV,
    MultiTaskElasticNetCV,
    MultiTaskLassoCV,
    enet_path,
    lasso_path,
)
from cdframe.sklearn.selection._fit_path import EstimatorPath, fit_path  # noqa: F401
from cdframe.sklearn.selection._logistic_cv import LogisticRegressionCV
from cdframe.sklearn.selection._path_cv import PathCV
from cdframe.sklearn.selection._reweighted import Reweighted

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


def _publish(kind: type) -> None:
    kind.__module__ = __name__  # pickles name the public path, so private modules can move
    # An estimator takes only its constructor from `dataclass`. Dask would hash and copy a dataclass
    # by its fields alone, and so lose the fit.
    for base in kind.__mro__:
        if "__dataclass_fields__" in vars(base):
            delattr(base, "__dataclass_fields__")


for _name in filter(lambda name: name[0].isupper(), __all__):
    _publish(globals()[_name])


def __dir__() -> list[str]:
    # The other classes are here for their pickles to name; only the estimators make them.
    return [name for name in globals() if name in __all__ or name.startswith("__")]
