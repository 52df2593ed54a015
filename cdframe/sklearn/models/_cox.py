"""Cox's proportional hazards model."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass, field
from itertools import pairwise
from typing import Any, ClassVar, Self

import numpy as np
from scipy.special import gammaln, xlogy

from cdframe import atoms
from cdframe.atoms._layout import lay_out
from cdframe.base import _options
from cdframe.base._types import Floats, Indices, Mask
from cdframe.base._validate import real_vector
from cdframe.model._vectors import ONE, ZERO
from cdframe.runtime._memory import require_room
from cdframe.runtime._threads import insulated
from cdframe.sklearn.data._design import Design
from cdframe.sklearn.data._inputs import given_data, sample_weights
from cdframe.sklearn.data._risk_sets import running_logsumexp
from cdframe.sklearn.data._samples import Samples
from cdframe.sklearn.data._survival import (
    StepFunction,
    concordance,
    efron_factors,
    read_strata,
    risk_order,
    tie_starts,
    times_and_events,
)
from cdframe.sklearn.models._base import Regressor
from cdframe.sklearn.models._model import Responses
from cdframe.sklearn.models._tasks import Loss
from cdframe.sklearn.models._training import Fit

_MOST_COUNTED = 2.0**53  # beyond it, every number is whole
_AS_GIVEN = slice(None)


def _order(samples: Samples) -> Indices:
    return risk_order(samples.params["stratum"].astype(np.int64), samples.y)


@dataclass(eq=False, repr=False)
class CoxRegressor(Regressor):
    """Minimises minus the partial log-likelihood over n + alpha · Σ (l1_ratio · |w_j| +
    (1 − l1_ratio) · w_j² / 2).

    `ties` is "efron" or "breslow". y is a structured array (event, time), as in scikit-survival, or
    two columns (time, event), or the times alone if none is censored. The other parameters are
    those of `ElasticNet`.

    Attributes:
        coef_: The logarithms of the hazard ratios. `intercept_` is 0.
        unique_times_: The distinct times of the fit, rising.
        strata_: The distinct strata of the fit, or None.
        baselines_: For each, the times of its events and the logarithm of its cumulative hazard.
    """

    alpha: float = 0.01
    l1_ratio: float = 1.0
    ties: str = "efron"
    _: KW_ONLY
    warm_start: bool = False
    random_state: Any = None
    fit_intercept: bool = field(default=False, init=False)

    __metadata_request__fit: ClassVar[Any] = {"strata": True}
    __metadata_request__score: ClassVar[Any] = {"strata": True}
    _separable = False
    _invariant = _saturates = True
    _further_data = ("strata",)

    @insulated
    def fit(
        self, X: Any, y: Any, sample_weight: Any = None, *, offset: Any = None, strata: Any = None
    ) -> Self:
        """Fit the model. `strata` has a label for each sample, and each has its own baseline."""
        samples = self._read(X, y, sample_weight, offset, strata=strata)
        return self._fit(self._arranged(samples))  # so that the baselines need no second sort

    def _responses(self, y: Any, weights: Floats, **further: Any) -> Responses:
        time, event = times_and_events(y, rows := len(weights))
        if not event @ weights:
            raise ValueError("y has no event of non-zero weight: every time is censored")
        self.strata_, codes = read_strata(further.get("strata"), rows)
        # Whole weights count samples, which Efron's rule takes as tied.
        whole = (weights == weights.round()).all() and weights.max() <= _MOST_COUNTED
        count = np.maximum(weights, 1) if whole else np.ones(rows)
        return time, weights, {"event": event, "count": count, "stratum": codes.astype(float)}

    def _keywords_of(self, samples: Samples, rows: Indices) -> dict[str, Any]:
        codes = samples.params["stratum"][rows].astype(np.int64)
        strata = None if self.strata_ is None else self.strata_[codes]
        return super()._keywords_of(samples, rows) | {"strata": strata}

    def _arranged(self, samples: Samples) -> Samples:
        order = _order(samples)
        return samples if (np.diff(order) > 0).all() else samples.take(order)

    def _events(self, samples: Samples) -> Mask:
        return samples.weights * samples.params["event"] > 0

    def _fold_weights(self, samples: Samples, tests: Sequence[Indices]) -> Floats:
        """A fold's loss grows with its events, whose number would otherwise seem to be noise."""
        failed = samples.weights * samples.params["event"]
        shares: Floats = np.array([failed[test].sum() for test in tests]) / failed.sum()
        if not shares.all():
            return super()._fold_weights(samples, tests)
        return shares * float(samples.weights.sum())

    def _design(self, samples: Samples, intercept: bool, path: bool) -> Design:
        return Design(samples.X, samples.weights, True, invariant=True, copy=path)

    def _loss(self, samples: Samples, order: Indices | slice = _AS_GIVEN) -> Loss:
        """For the samples in that order, with a block for each stratum."""
        efron = _options.choice("ties", self.ties, ["efron", "breslow"]) == "efron"
        event, count, strata = (samples.params[k][order] for k in ("event", "count", "stratum"))
        time, weights = samples.y[order], samples.weights[order]
        loss = atoms.cox(time=time, event=event, weight=weights, count=count, efron=efron)
        return Loss(loss, edges=np.append(tie_starts(strata, strata), len(time)))

    def _losses(self, samples: Samples, scores: Floats) -> Floats:
        order = _order(samples)
        loss = self._loss(samples, order)
        terms = lay_out((loss.atom,), None, loss.edges, len(order), ONE, ONE, ZERO)
        values = [terms.value(z) for z in np.ascontiguousarray(scores[order, :, 0].T)]
        # The atom leaves out the infimum, which differs between a fold and the whole.
        starts = tie_starts(samples.params["stratum"][order], samples.y[order])
        failed = (samples.weights * samples.params["event"])[order]
        weight = np.add.reduceat(failed, starts)
        infimum = xlogy(weight, weight).sum()
        if self.ties == "efron":
            counts = (failed > 0) * samples.params["count"][order]
            count = np.maximum(np.add.reduceat(counts, starts), 1)
            infimum += weight @ (gammaln(count + 1) / count - np.log(count))
        return np.array([value + infimum for value in values])

    def _adopt(self, fit: Fit, samples: Samples) -> Self:
        """Keep each stratum's baseline: the logarithm of its cumulative hazard after each time of
        an event, by the rule for ties that the likelihood has."""
        order = _order(samples)
        scores = samples.X.matvec(fit.coef[0, 0].copy()) + samples.offset
        time, weights = samples.y[order], samples.weights[order]
        event, count, strata = (samples.params[k][order] for k in ("event", "count", "stratum"))
        failed, starts = weights * event, tie_starts(strata, time)
        with np.errstate(divide="ignore"):
            risks = scores[order] + np.log(weights)
        weight, ends = np.add.reduceat(failed, starts), np.append(starts[1:], len(time)) - 1
        steps = np.flatnonzero(weight)[::-1]  # the times rise, and the strata fall
        at_risk = running_logsumexp(risks, strata)[ends[steps]]
        jumps = np.log(weight[steps]) - at_risk
        if self.ties == "efron":
            counts = np.add.reduceat((failed > 0) * count, starts)[steps]
            if (shared := counts > 1).any():
                tied = np.logaddexp.reduceat(np.where(failed > 0, risks, -np.inf), starts)[steps]
                shares = np.exp((tied - at_risk)[shared])
                jumps[shared] += np.log(efron_factors(shares, counts[shared]))
        times, owners = time[starts[steps]], strata[starts[steps]]
        hazards = running_logsumexp(jumps, owners)
        edges = len(steps) - owners[::-1].searchsorted(np.arange(strata[-1] + 2))
        self.baselines_ = [(times[a:b], hazards[a:b]) for b, a in pairwise(edges.tolist())]
        self.unique_times_ = np.unique(time)
        return super()._adopt(fit, samples)

    def predict(self, X: Any, *, offset: Any = None) -> Any:
        """The risk score, X coef' + offset: the logarithm of the hazard ratio."""
        return self._scores(X, offset)

    @insulated
    def score(
        self, X: Any, y: Any, sample_weight: Any = None, *, offset: Any = None, strata: Any = None
    ) -> float:
        """Harrell's concordance of the risk scores with y, among the pairs within a stratum."""
        rows = len(risk := self.predict(X, **given_data(offset=offset)))
        weights = sample_weights(sample_weight, rows)
        _, codes = read_strata(self._strata(strata), rows)
        return concordance(risk, *times_and_events(y, rows), weights, codes)

    @insulated
    def predict_survival_function(
        self,
        X: Any,
        times: Any = None,
        *,
        return_array: bool = False,
        offset: Any = None,
        strata: Any = None,
    ) -> Any:
        """Each sample's probability to outlast a time, under the model's rule for ties.

        Returns:
            With `times`, an array with a row for each sample and a column for each time; with
            `return_array`, the same for `unique_times_`. Otherwise a list of step functions, as in
            scikit-survival: each can be called, and has its steps in `x` and `y`.
        """
        risk = np.asarray(self._scores(X, offset), float)
        grid = self.unique_times_ if times is None else real_vector("times", times)
        require_room("the survival curves", (len(risk), len(grid)))
        codes = self._known_strata(self._strata(strata), len(risk))
        used, codes = np.unique(codes, return_inverse=True)
        baselines = [self.baselines_[k] for k in used]
        logs = np.array(
            [np.append(-np.inf, h)[t.searchsorted(grid, "right")] for t, h in baselines]
        )
        with np.errstate(over="ignore"):
            curves = np.exp(-np.exp(risk[:, None] + logs[codes]))
        if times is not None or _options.flag("return_array", return_array):
            return curves
        return [StepFunction(grid, curve) for curve in curves]

    def _strata(self, strata: Any) -> Any:
        strata = self._held_out.get("strata") if strata is None else strata
        if strata is None and self.strata_ is not None:
            raise ValueError(
                "strata must be given, since the model was fitted with them: a label for each "
                "sample, or one for all. scikit-learn's searches pass them on only after "
                "sklearn.set_config(enable_metadata_routing=True)"
            )
        return strata

    def _known_strata(self, strata: Any, rows: int) -> Indices:
        if strata is not None and self.strata_ is None:
            raise ValueError("strata are given, but the model was fitted without them")
        labels, codes = read_strata(strata, rows)
        if labels is None:
            return codes
        places = {label: k for k, label in enumerate(self.strata_.tolist())}
        if unknown := [label for label in labels.tolist() if label not in places]:
            raise ValueError(f"strata has {unknown[0]!r}, which was not among those of the fit")
        return np.array([places[label] for label in labels.tolist()])[codes]

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.target_tags.positive_only = True
        tags.regressor_tags.poor_score = True  # a risk score predicts no time
        return tags
