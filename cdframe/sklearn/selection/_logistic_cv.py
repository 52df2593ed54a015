"""scikit-learn's preset of cross-validated logistic regression."""

from __future__ import annotations

import inspect
from copy import copy
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
from sklearn.utils.metadata_routing import UNUSED

from cdframe.base import _options
from cdframe.base._types import Floats
from cdframe.base._validate import real_vector
from cdframe.runtime._memory import VECTORS, require_room
from cdframe.sklearn.data._inputs import given_data, sample_weights
from cdframe.sklearn.data._samples import Samples
from cdframe.sklearn.models._base import LinearModel
from cdframe.sklearn.models._logistic import L1_RATIOS, LogisticRegression, Probabilistic
from cdframe.sklearn.models._training import Fit
from cdframe.sklearn.selection._fit_path import read_alphas
from cdframe.sklearn.selection._folds import CrossValidation, Fold, Scorer
from cdframe.sklearn.selection._selecting import Preset, read_scoring

_EXPONENTS = -4, 4  # of the least and the largest C, if they are given as a count


@dataclass(eq=False, repr=False, kw_only=True)
class LogisticRegressionCV(Preset, Probabilistic):
    """A `LogisticRegression` at the `C` and `l1_ratio` of best cross-validated score.

    The parameters and attributes are scikit-learn's, with `penalty_factors`, `bounds` and
    `standardize` added. By default the score is the accuracy, the penalty has no l1 part, and the
    attributes have their legacy shapes. `alphas`, as in scikit-learn 1.10, stand for 1 / Cs.
    """

    Cs: Any = 10
    l1_ratios: Any = None
    penalty: str = "deprecated"
    scoring: Any = None
    refit: bool = True
    intercept_scaling: float = 1.0
    use_legacy_attributes: bool = True
    alphas: Any = None

    __metadata_request__score: ClassVar[Any] = {"sample_weight": UNUSED}  # the scorer decides

    def _choose(
        self, models: list[LinearModel], samples: Samples, folds: list[Fold], scorer: Any
    ) -> None:
        model, Cs, refit = models[0], self._Cs(), _options.flag("refit", self.refit)
        judge: dict[str, Any] = {"scorer": _knowing_classes(scorer, model.classes_)}
        if self.scoring == "neg_log_loss":  # the model's own loss, which is much the quicker
            weights = scorer.keywords.get("sample_weight")
            judge = {"test_weights": sample_weights(weights, len(samples.y))}
        grids = np.tile(1 / Cs, (len(models), 1))
        validation = CrossValidation(models, grids, summed=True, keeps_fits=True, **judge)
        losses, _, fits, _ = validation.run(samples, folds, self.n_jobs, self.verbose)

        # The best of each fold, or of their sum. Among equals, the first C wins.
        totals = (losses.sum(axis=0, keepdims=True) if refit else losses).transpose(0, 2, 1)
        steps, best = np.divmod(totals.reshape(len(totals), -1).argmin(axis=1), len(models))
        ratios = np.array([each.l1_ratio for each in models])
        C, ratio = float(Cs[steps].mean()), float(ratios[best].mean())
        if refit:
            model.set_params(C=C, l1_ratio=ratio)._fit(samples)
        else:
            chosen = zip(fits, best, steps, strict=True)
            model._adopt(_mean(Fit.in_a_row([fold[j].row(k) for fold, j, k in chosen])), samples)
        self._copy_fitted(model)
        self.Cs_, self.alphas_, self.l1_ratios_ = Cs, 1 / Cs, ratios
        self.C_: Any = C
        self.alpha_: Any = 1 / C
        self.l1_ratio_: Any = ratio
        self._keep_paths(-losses, fits)

    def _Cs(self) -> Floats:
        if self.alphas is None:
            return _read_Cs(self.Cs)
        if np.ndim(self.Cs) or self.Cs != 10:
            raise ValueError("give alphas or Cs, which are 1 / alphas, but not both")
        alphas = read_alphas(self.alphas)
        with np.errstate(divide="ignore"):
            return _read_Cs(alphas if isinstance(alphas, int) else 1 / alphas)

    def _keep_paths(self, scores: Floats, fits: list[list[Fit]]) -> None:
        def whole(fit: Fit) -> Floats:
            return np.dstack([fit.coef, fit.intercept]) if self.fit_intercept else fit.coef

        self.scores_: Any = scores
        self.coefs_paths_: Any = np.array([[whole(fit) for fit in fold] for fold in fits])
        self.n_iter_ = np.array([[fit.rounds[:, 0] for fit in fold] for fold in fits])
        if not _options.flag("use_legacy_attributes", self.use_legacy_attributes):
            return

        def legacy(by_ratio: Any) -> Any:
            return by_ratio[:, 0] if self.l1_ratios is None else by_ratio.swapaxes(1, 2)

        classes = self.classes_[-len(self.coef_) :]
        paths = np.moveaxis(legacy(self.coefs_paths_), -2, 0)
        self.scores_ = {label: legacy(scores) for label in classes}
        self.coefs_paths_ = dict(zip(classes, paths, strict=True))
        self.n_iter_ = legacy(self.n_iter_)[None]
        chosen = self.C_, self.alpha_, self.l1_ratio_
        self.C_, self.alpha_, self.l1_ratio_ = (np.full(len(classes), v) for v in chosen)

    def score(
        self, X: Any, y: Any, sample_weight: Any = None, *, offset: Any = None, **params: Any
    ) -> float:
        """By `scoring`."""
        judged, keywords = copy(self), self._routed("score", sample_weight, **params)[1]
        judged._held_out = given_data(offset=offset)
        return float(self._scorer()(judged, X, y, **keywords))

    def _scorer(self) -> Any:
        return read_scoring("accuracy" if self.scoring is None else self.scoring)

    def _scorer_calls(self, mapping: Any) -> Any:
        return mapping.add(caller="score", callee="score")

    def _models(self) -> list[LinearModel]:
        name = _options.choice("penalty", self.penalty, [*L1_RATIOS, "elasticnet", "deprecated"])
        if name == "elasticnet" and self.l1_ratios is None:
            raise ValueError("penalty='elasticnet' needs l1_ratios")
        given = L1_RATIOS.get(name, 0.0 if self.l1_ratios is None else self.l1_ratios)
        ratios = real_vector("l1_ratios", given)
        if not (len(ratios) and 0 <= ratios.min() <= ratios.max() <= 1):
            raise ValueError(f"l1_ratios must be numbers between 0 and 1, not {self.l1_ratios!r}")
        own = {"penalty": "deprecated", "verbose": 0}  # `verbose` reports on the folds
        return [self._like_this(LogisticRegression, l1_ratio=r, **own) for r in ratios.tolist()]

    def _params_for(self, model: Any, alpha: float) -> dict[str, Any]:
        return {"Cs": [model.C]} if self.alphas is None else {"alphas": [1 / model.C]}


def _read_Cs(Cs: Any) -> Floats:
    if np.ndim(Cs) == 0:
        count = _options.whole("Cs", Cs, 1)
        require_room(f"Cs is {count}", count, VECTORS)
        return np.logspace(*_EXPONENTS, count)
    values = real_vector("Cs", Cs, allow_infinite=True).copy()
    if not len(values) or values.min() <= 0:
        raise ValueError("Cs must hold at least one value, and only positive ones")
    return values


def _mean(fit: Fit) -> Fit:
    coef, intercept = (part.mean(axis=0, keepdims=True) for part in (fit.coef, fit.intercept))
    return fit._replace(coef=coef, intercept=intercept)


def _knowing_classes(scorer: Scorer, classes: Any) -> Scorer:
    """A fold may lack a class, so a metric that can be told of them all is."""
    metric = getattr(scorer.function, "_score_func", None)
    names = inspect.signature(metric).parameters if metric else {}
    if "labels" not in names:
        return scorer
    known = {"labels": classes} | ({"pos_label": classes[-1]} if len(classes) == 2 else {})
    known = {k: v for k, v in known.items() if k in names and k not in scorer.function._kwargs}
    told = copy(scorer.function)
    told._kwargs = known | told._kwargs
    return scorer._replace(function=told)
