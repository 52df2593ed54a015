"""An estimator whose predictions are those of another that it has fitted."""

from __future__ import annotations

from collections.abc import Callable
from copy import deepcopy
from typing import Any, ClassVar

from sklearn.base import MetaEstimatorMixin
from sklearn.utils import get_tags
from sklearn.utils.metaestimators import available_if
from sklearn.utils.validation import check_is_fitted

from cdframe.sklearn.data._inputs import given_data
from cdframe.sklearn.models._estimator import Estimator


def _offers(method: str) -> Callable[[Any], Any]:
    decorator: Callable[[Any], Any] = available_if(lambda self: hasattr(self.estimator, method))
    return decorator


class Wrapper(MetaEstimatorMixin, Estimator):
    __metadata_request__fit: ClassVar[Any] = {"strata": True}
    __metadata_request__score: ClassVar[Any] = {"strata": True}
    _fitted_name: ClassVar[str]

    def _fitted(self) -> Any:
        check_is_fitted(self)
        return getattr(self, self._fitted_name)

    def predict(self, X: Any, *, offset: Any = None) -> Any:
        """That of the fitted estimator."""
        return self._fitted().predict(X, offset=offset)

    def score(
        self, X: Any, y: Any, sample_weight: Any = None, *, offset: Any = None, strata: Any = None
    ) -> Any:
        """That of the fitted estimator."""
        return self._fitted().score(X, y, sample_weight, **given_data(offset=offset, strata=strata))

    @_offers("decision_function")
    def decision_function(self, X: Any, *, offset: Any = None) -> Any:
        """That of the fitted estimator."""
        return self._fitted().decision_function(X, offset=offset)

    @_offers("predict_proba")
    def predict_proba(self, X: Any, *, offset: Any = None) -> Any:
        """That of the fitted estimator."""
        return self._fitted().predict_proba(X, offset=offset)

    @_offers("predict_log_proba")
    def predict_log_proba(self, X: Any, *, offset: Any = None) -> Any:
        """That of the fitted estimator."""
        return self._fitted().predict_log_proba(X, offset=offset)

    @_offers("predict_survival_function")
    def predict_survival_function(self, X: Any, times: Any = None, **options: Any) -> Any:
        """That of the fitted estimator."""
        return self._fitted().predict_survival_function(X, times, **options)

    def __sklearn_tags__(self) -> Any:
        own = isinstance(self.estimator, Estimator)
        return deepcopy(get_tags(self.estimator)) if own else super().__sklearn_tags__()
