"""What the estimators that choose their own strength share: their folds, scorer and routing."""

from __future__ import annotations

import inspect
import numbers
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from sklearn import get_config
from sklearn.base import is_classifier
from sklearn.metrics import get_scorer
from sklearn.model_selection import PredefinedSplit, check_cv
from sklearn.utils.metadata_routing import MetadataRouter, MethodMapping, process_routing

from cdframe.base._types import Indices, Mask
from cdframe.runtime._threads import insulated
from cdframe.sklearn.data._inputs import given_data, source
from cdframe.sklearn.data._samples import Samples
from cdframe.sklearn.models._base import LinearModel
from cdframe.sklearn.models._estimator import Estimator
from cdframe.sklearn.models._training import warn
from cdframe.sklearn.selection._folds import Fold, Scorer


def _indices(chosen: Any, rows: int) -> Indices:
    """A splitter's indices or mask, as indices that are not negative."""
    try:
        indices: Indices = np.arange(rows)[
            chosen if isinstance(chosen, slice) else np.ravel(chosen)
        ]
    except IndexError as error:
        if np.size(chosen):
            raise ValueError(
                f"cv gives a fold that does not index {rows} samples: {error}"
            ) from None
        indices = np.arange(0)
    if not len(indices):
        raise ValueError("cv gives an empty fold")
    return indices


def _takes_weights(scorer: Any) -> bool:
    """A scorer of scikit-learn's takes any keyword, and hands it to its metric."""
    parameters = inspect.signature(getattr(scorer, "_score_func", scorer)).parameters.values()
    return any(p.name == "sample_weight" or p.kind is p.VAR_KEYWORD for p in parameters)


class Selecting(Estimator):
    def _scorer(self) -> Any:
        """None for the model's own loss."""
        return None

    def _params_for(self, model: Any, alpha: float) -> dict[str, Any]:
        return {"alphas": [alpha]}

    def _folds(
        self,
        samples: Samples,
        y: Any,
        sample_weight: Any,
        groups: Any,
        params: Any,
        events: Mask | None = None,
    ) -> tuple[list[Fold], Scorer | None]:
        """y and the rest are the arguments of `fit`, which the samples were read from. A number
        of folds takes the `events` in turn, and then the other samples."""
        y, rows, scorer = np.asarray(y), len(samples.y), self._scorer()
        splitting, scoring = self._routed("fit", sample_weight, groups=groups, **params)
        splitter = check_cv(self.cv, y, classifier=is_classifier(self))
        counted = self.cv is None or isinstance(self.cv, numbers.Integral)
        if events is not None and counted and splitter.n_splits <= rows:
            turns = np.argsort(np.argsort(~events, kind="stable"))
            splitter, splitting = PredefinedSplit(turns % splitter.n_splits), {}
        folds = [
            (_indices(train, rows), _indices(test, rows))
            for train, test in splitter.split(source(samples.X), y, **splitting)
        ]
        if not folds:
            raise ValueError("cv gives no folds")
        return folds, None if scorer is None else Scorer(scorer, y, scoring)

    def _routed(self, method: str, weights: Any, **params: Any) -> tuple[Any, Any]:
        """The keywords of the splitter and of the scorer."""
        scorer = self._scorer()
        params, weighted = given_data(**params), given_data(sample_weight=weights)
        if get_config()["enable_metadata_routing"]:
            routed = process_routing(self, method, **params, **weighted)
            splitting = routed.splitter.split if method == "fit" else {}
            return splitting, {} if scorer is None else routed.scorer.score
        if others := sorted(params.keys() - {"groups"}):
            raise ValueError(
                f"passing {others} to {method} is only supported if enable_metadata_routing=True"
            )
        return params, weighted if scorer is not None and _takes_weights(scorer) else {}

    def get_metadata_routing(self) -> Any:
        """The splitter and the scorer get what they request."""
        own = self._get_metadata_request().__sklearn_clone__()
        if own.fit.requests.get("groups", False) is None:
            own.fit.add_request(param="groups", alias=False)
        router = MetadataRouter(owner=self).add_self_request(own)
        splitter = self.cv if hasattr(self.cv, "split") else None
        router.add(
            splitter=splitter, method_mapping=MethodMapping().add(caller="fit", callee="split")
        )
        if (scorer := self._scorer()) is not None:
            mapping = MethodMapping().add(caller="fit", callee="score")
            router.add(scorer=scorer, method_mapping=self._scorer_calls(mapping))
        return router

    def _scorer_calls(self, mapping: Any) -> Any:
        return mapping


def read_scoring(scoring: Any) -> Any:
    if not (scoring is None or isinstance(scoring, str) or callable(scoring)):
        raise TypeError(f"scoring must be a name or a function, not {type(scoring).__name__}")
    return get_scorer(scoring)


@dataclass(eq=False, repr=False, kw_only=True)
class Preset(Selecting, LinearModel):
    """One of scikit-learn's CV classes, which has a model for each of its l1 ratios."""

    cv: Any = None
    n_jobs: int | None = None
    verbose: int = 0
    random_state: Any = None

    @insulated
    def fit(
        self,
        X: Any,
        y: Any,
        sample_weight: Any = None,
        *,
        offset: Any = None,
        groups: Any = None,
        **params: Any,
    ) -> Self:
        """Choose the penalty, and refit on all the data. `groups` goes to the splitter."""
        models = self._models()
        samples = self._checked(models[0]._read(X, y, sample_weight, offset))
        folds, scorer = self._folds(samples, y, sample_weight, groups, params)
        if not all(models[0]._judges(samples, *fold).all() for fold in folds):
            warn("cv gives a fold whose training samples lack a class, so its scores can mislead")
        self._choose(models, samples, folds, scorer)
        return self

    def _checked(self, samples: Samples) -> Samples:
        return samples

    def _models(self) -> list[LinearModel]:
        raise NotImplementedError

    def _choose(
        self, models: list[LinearModel], samples: Samples, folds: list[Fold], scorer: Any
    ) -> None:
        """Set the fitted attributes. The first model has read the samples."""
        raise NotImplementedError

    def _like_this(self, kind: type[LinearModel], **own: Any) -> LinearModel:
        """A model with this estimator's values of those parameters that both have."""
        names = kind._get_param_names()
        return kind(**{name: getattr(self, name) for name in names if hasattr(self, name)} | own)

    def _new_model(self) -> LinearModel:
        if len(models := self._models()) > 1:
            raise ValueError(f"a path has one l1_ratio, but there are {len(models)}")
        return models[0]
