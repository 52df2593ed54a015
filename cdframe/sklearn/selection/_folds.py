"""Cross-validation of paths. Every estimator that chooses its own strength goes through here."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from copy import copy
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from joblib import effective_n_jobs
from sklearn.utils.parallel import Parallel, delayed

from cdframe.base._types import Floats, Indices
from cdframe.runtime._memory import require_room
from cdframe.runtime._threads import insulated
from cdframe.sklearn.data._inputs import source
from cdframe.sklearn.data._moments import held_out_moments
from cdframe.sklearn.data._samples import Samples
from cdframe.sklearn.models._base import LinearModel
from cdframe.sklearn.models._training import PATH_ENTRY, Fit, Training

_SCORES = 1 << 18  # held-out scores in memory at a time

Fold: TypeAlias = tuple[Indices, Indices]  # the samples for training, and those for the test


class Scorer(NamedTuple):
    """One of scikit-learn's, with the y that it takes and its keywords."""

    function: Any
    y: Any
    keywords: Mapping[str, Any]


class Outcome(NamedTuple):
    losses: Floats  # by fold, model and strength
    weights: Floats  # of the folds
    fits: list[list[Fit]]  # by fold and model, if they are kept
    samples: Samples  # with the moments that the folds have found


@dataclass(frozen=True)
class CrossValidation:
    """The models differ only in their penalties, and each has its row of `grids`.

    With `summed`, the strengths weigh the penalty against the sum of a fold's losses, not the mean.
    Without a scorer, a fold is judged by the model's own mean loss, under the `test_weights`.
    """

    models: Sequence[LinearModel]
    grids: Floats
    scorer: Scorer | None = None
    summed: bool = False
    keeps_fits: bool = False
    test_weights: Floats | None = None

    def run(self, samples: Samples, folds: Sequence[Fold], n_jobs: Any, verbose: Any) -> Outcome:
        model, known = self.models[0], []
        if self.keeps_fits:
            shape = len(folds), *self.grids.shape, samples.scores, samples.X.shape[1]
            require_room("coefs_paths_", shape, PATH_ENTRY)
        if model._squares and samples.scores == 1:
            known = held_out_moments(samples, model.fit_intercept, folds, self.grids.shape[1])
        jobs = (
            (replace(samples, moments=known[:k] + known[k + 1 :]), fold)
            for k, fold in enumerate(folds)
        )
        if samples.X.distributed:  # its passes already use all of the cluster
            n_jobs = 1
        if verbose or n_jobs not in (None, 1) or effective_n_jobs(n_jobs) != 1:
            found = Parallel(n_jobs, verbose=verbose)(delayed(self._fold)(*job) for job in jobs)
        else:  # scikit-learn's `delayed` swaps the warning filters of all threads while a job runs
            found = [self._fold(*job) for job in jobs]
        totals, fits = zip(*found, strict=True)
        weights = model._fold_weights(self._judged(samples), [test for _, test in folds])
        losses = np.array(totals) / (weights[:, None, None] if self.scorer is None else 1.0)
        return Outcome(losses, weights, list(fits), replace(samples, moments=known))

    def _judged(self, samples: Samples) -> Samples:
        return samples if self.test_weights is None else replace(samples, weights=self.test_weights)

    @insulated  # a worker is outside the hold of the fit
    def _fold(self, samples: Samples, fold: Fold) -> tuple[list[Floats], list[Fit]]:
        train, test = fold
        seen, losses, fits = samples.subset(train, samples.moments), [], []
        samples = self._judged(samples)
        for model, grid in zip(self.models, self.grids, strict=True):
            alphas = grid / seen.weights.sum() if self.summed else grid
            fit = Training(model, seen, path=True).along(alphas, fold=True)
            if self.scorer is None:
                losses.append(_held_out_losses(model, fit, samples, seen, test))
            else:
                losses.append(-_held_out_scores(model, fit, samples, seen, test, self.scorer))
            fits += [fit] * self.keeps_fits
        return losses, fits


def _held_out_losses(
    model: LinearModel, fit: Fit, samples: Samples, seen: Samples, test: Indices
) -> Floats:
    """Summed. A loss that is no sum over samples gives what the test samples add to those of
    training (Verweij and van Houwelingen, 1993)."""
    unseen = samples.subset(test)
    if model._separable:
        return _losses(model, fit, unseen)
    return _losses(model, fit, samples) - _losses(model, fit, seen)


def _losses(model: LinearModel, fit: Fit, samples: Samples) -> Floats:
    used, rows = np.flatnonzero(fit.coef.any(axis=(0, 1))), len(samples.y)
    columns, height = samples.X.take(used), 1 + _SCORES // samples.y.size
    totals = []
    for part in (slice(first, first + height) for first in range(0, len(fit.coef), height)):
        intercept = fit.intercept[part]
        coef = fit.coef[part][..., used].reshape(intercept.size, len(used))
        scores = columns.matmat(coef.T).reshape(rows, *intercept.shape)
        scores += intercept
        if samples.offset.any():
            scores += samples.offset.reshape(rows, 1, -1)
        totals.append(model._losses(samples, scores))
    return np.concatenate(totals)


def _held_out_scores(
    model: LinearModel, fit: Fit, samples: Samples, seen: Samples, test: Indices, scorer: Scorer
) -> Floats:
    X, y, judged = source(samples.X)[test], scorer.y[test], copy(model)
    judged.__dict__.pop("feature_names_in_", None)
    judged._held_out = model._keywords_of(samples, test)
    keywords = {
        name: array[test] if (array := np.asarray(value)).shape[:1] == scorer.y.shape[:1] else value
        for name, value in scorer.keywords.items()
    }
    models = (judged._adopt(fit.row(k), seen) for k in range(len(fit.coef)))
    return np.array([scorer.function(each, X, y, **keywords) for each in models], float)
