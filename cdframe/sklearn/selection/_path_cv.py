"""Any estimator, at the strength that cross-validation chooses."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Self

import numpy as np
from sklearn.base import is_classifier
from sklearn.utils.validation import check_is_fitted

from cdframe.base import _options
from cdframe.base._types import Floats
from cdframe.results._plot import validation_curve
from cdframe.runtime._threads import insulated
from cdframe.sklearn.data._inputs import given_data
from cdframe.sklearn.data._samples import Samples
from cdframe.sklearn.models._base import LinearModel, model_of
from cdframe.sklearn.models._training import Training, warn
from cdframe.sklearn.selection._fit_path import read_alphas
from cdframe.sklearn.selection._folds import CrossValidation, Fold, Outcome
from cdframe.sklearn.selection._reweighted import Reweighted
from cdframe.sklearn.selection._selecting import Selecting, read_scoring
from cdframe.sklearn.selection._wrapper import Wrapper

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_GROWTH, _MOST_GROWTHS = 10, 12  # a default grid grows by this factor at a time, so many times
_SLIGHT = 1e-4  # a gain below this share of the loss is not followed
_NOISE = 1e-12  # of all that the loss has fallen: what is left of an exact fit


@dataclass(eq=False, repr=False)
class PathCV(Wrapper, Selecting):
    """Cross-validates an estimator's path, and refits it on all the data at the chosen strength.

    Args:
        estimator: Any estimator of `cdframe.sklearn`. Its own `alpha` or `C` is ignored.
        alphas: As for `fit_path`. A count gives one grid, from all the data, for all folds. It
            grows while the best value is at its end.
        cv: A number of folds, a splitter, or pairs of indices, as in scikit-learn.
        rule: "min" takes the alpha of least mean loss, and "1se" the largest within one standard
            error of that loss.
        scoring: A scorer or its name, whose negative is then the loss. By default it is the
            estimator's own mean loss.
        n_jobs: How many folds joblib fits at a time.

    Attributes:
        alphas_: The strengths.
        loss_path_: The held-out loss, by strength and fold.
        loss_mean_, loss_se_: Its mean over the folds, each by the weight of its test samples, and
            the standard error of that.
        alpha_: The chosen strength, against the mean loss.
        best_estimator_: The refitted estimator, whose fitted attributes this has too.
    """

    estimator: Any
    alphas: Any = 100
    cv: Any = 5
    rule: str = "min"
    scoring: Any = None
    n_jobs: int | None = None

    _fitted_name = "best_estimator_"

    @insulated
    def fit(
        self,
        X: Any,
        y: Any,
        sample_weight: Any = None,
        *,
        offset: Any = None,
        strata: Any = None,
        groups: Any = None,
        **params: Any,
    ) -> Self:
        """The arguments are the estimator's, but for `groups`, which goes to the splitter."""
        rule, alphas = _options.choice("rule", self.rule, ["min", "1se"]), read_alphas(self.alphas)
        model = self._new_model()
        samples = model._read(X, y, sample_weight, offset, **given_data(strata=strata))
        folds, scorer = self._folds(
            samples, y, sample_weight, groups, params, model._events(samples)
        )
        folds = _telling(model, samples, folds)
        if rule == "1se" and len(folds) < 2:
            raise ValueError("rule='1se' needs a standard error, but cv gives only one fold")

        def validated(grid: Floats) -> Outcome:
            return CrossValidation([model], grid[None], scorer).run(samples, folds, self.n_jobs, 0)

        def moves_above(alpha: float) -> bool:
            resting = Training(model, samples).resting
            return resting is None or (resting > alpha and not math.isclose(resting, alpha))

        grid = Training(model, samples).grid(alphas)
        outcome, growths = validated(grid), _MOST_GROWTHS * isinstance(alphas, int)
        # The loss of classes that are separated falls for ever, with no change of a prediction.
        losses, floor = outcome.losses[:, 0], _SLIGHT if is_classifier(self) else _NOISE
        for growth in range(growths + 1):
            mean = _mean_and_error(losses, outcome.weights)[0]
            more = _beyond(grid, mean, moves_above, None if growth == 0 < growths else floor)
            if not len(more):
                break
            if growth == growths:
                side = "smaller" if more[0] < grid.min() else "larger"
                warn(f"the held-out loss still falls at the end of alphas: add {side} ones")
                break
            grid, losses = np.append(grid, more), np.hstack([losses, validated(more).losses[:, 0]])
            grid, losses = -np.sort(-grid), losses[:, np.argsort(-grid)]
        mean, error = _mean_and_error(losses, outcome.weights)
        alpha = _choices(grid, mean, error)[rule]
        setattr(model, model._strength_name, model._strength(alpha, samples))
        self._copy_fitted(model._fit(outcome.samples))
        self.best_estimator_: Any = model
        if (reweighting := model._reweighting) is not None:
            wrapper = Reweighted(model._new_model(), reweighting.name, reweighting.gamma)
            self.best_estimator_ = wrapper._hold(model)
        self.alphas_, self.loss_path_, self.alpha_ = grid, losses.T, alpha
        self.loss_mean_, self.loss_se_ = mean, error
        return self

    @property
    def best_params_(self) -> dict[str, Any]:
        """What `estimator.set_params` needs to fit the chosen model again, such as its `C`."""
        best = self._fitted()
        model = best.estimator_ if isinstance(best, Reweighted) else best
        params: dict[str, Any] = self.estimator._params_for(model, self.alpha_)
        return params

    def plot(self, ax: Axes | None = None) -> Axes:
        """Draw the held-out loss and its standard error against `alphas_`, and return the axes."""
        check_is_fitted(self)
        curve = self.alphas_, self.loss_mean_, self.loss_se_
        name = self.scoring if isinstance(self.scoring, str) else "score"
        label = "held-out loss" if self.scoring is None else f"minus the held-out {name}"
        return validation_curve(*curve, _choices(*curve), self.alpha_, label, ax)

    def _new_model(self) -> LinearModel:
        return model_of(self.estimator)

    def _scorer(self) -> Any:
        return read_scoring(self.scoring)


def _telling(model: LinearModel, samples: Samples, folds: list[Fold]) -> list[Fold]:
    """The folds, without the test samples that say nothing of the strength."""
    judged = [(train, test[model._judges(samples, train, test)]) for train, test in folds]
    kept = [(train, test) for train, test in judged if len(test)]
    cause = "whose training samples have no event, one class, or no class of the test samples"
    if not kept:
        raise ValueError(f"cv gives only folds {cause}: shuffle or stratify them")
    if len(kept) < len(folds):
        warn(f"cv gives folds {cause}: {len(folds) - len(kept)} of {len(folds)} are left out")
    return kept


def _beyond(
    grid: Floats, mean: Floats, moves_above: Callable[[float], bool], floor: float | None
) -> Floats:
    """The next strengths, if the least loss is at an end of the grid. With a `floor`, which is a
    share of the loss's whole fall, it must still be falling there by an amount that matters."""
    best = _choices(grid, mean, 0 * grid)["min"]
    values, places = np.unique(grid, return_index=True)
    if len(values) < 2 or best == 0 or values[0] < best < values[-1]:
        return np.zeros(0)
    if upwards := best == values[-1]:
        values, places = values[::-1], places[::-1]
    with np.errstate(divide="ignore"):
        distances = np.abs(np.log(values[1:] / best))
    count = int(np.abs(distances - math.log(_GROWTH)).argmin()) + 1
    least, fall = mean[places[0]], np.ptp(mean[np.isfinite(mean)])
    slight = -1 if floor is None else max(_SLIGHT * min(abs(least), fall), floor * fall)
    if mean[places[count]] - least <= slight or (upwards and not moves_above(best)):
        return np.zeros(0)
    return np.asarray(best * np.exp(distances[:count] * (1 if upwards else -1)))


def _mean_and_error(losses: Floats, weights: Any) -> tuple[Floats, Floats]:
    with np.errstate(invalid="ignore", divide="ignore"):  # an infinite loss, or a single fold
        mean = np.average(losses, axis=0, weights=weights)
        spread = np.average((losses - mean) ** 2, axis=0, weights=weights)
        return mean, np.sqrt(spread / (len(losses) - 1))


def _choices(alphas: Floats, mean: Floats, error: Floats) -> dict[str, float]:
    """The strength that each rule takes. Among equals it is the largest."""
    if not np.isfinite(mean).any():
        raise ValueError("the held-out loss is infinite or NaN at every one of alphas")
    least = np.nanmin(mean)
    best = np.where(mean == least, alphas, -1).argmax()
    within = mean <= least + np.nan_to_num(error[best])
    return {"min": float(alphas[best]), "1se": float(alphas[within].max())}
