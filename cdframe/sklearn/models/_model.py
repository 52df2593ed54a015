"""What a linear model says of its data, its loss and its penalty."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, ClassVar, TypeAlias

import numpy as np

from cdframe import atoms
from cdframe.base import _options
from cdframe.base._frames import labels_of
from cdframe.base._types import Floats, Indices, Mask
from cdframe.runtime._memory import VECTORS, require_room
from cdframe.sklearn.data._design import Design, as_table
from cdframe.sklearn.data._inputs import features, offsets, sample_weights, targets
from cdframe.sklearn.data._penalties import elastic_net
from cdframe.sklearn.data._penalty import Penalty
from cdframe.sklearn.data._samples import Samples
from cdframe.sklearn.models._estimator import Estimator
from cdframe.sklearn.models._tasks import Loss

Responses: TypeAlias = tuple[Floats, Floats, dict[str, Floats]]  # y, weights and params of Samples

# The bytes for each entry of scores that are fitted one by one: y, offsets, scores and a temporary.
_APART = 4 * 8


@dataclass(eq=False, repr=False, kw_only=True)
class Model(Estimator):
    """A subclass gives `_loss`, and `_penalty` unless that is an elastic net of its `l1_ratio`.
    Fits, paths, standardising, reweighting and cross-validation are made of those."""

    fit_intercept: bool = True
    max_iter: int | None = None
    tol: float | None = None
    penalty_factors: Any = None
    bounds: Any = None
    standardize: bool = False

    _further_data: ClassVar[tuple[str, ...]] = ()  # the other keywords of `fit`
    _multinomial: ClassVar[bool] = False  # or else each of several scores has its own loss
    _joint: ClassVar[bool] = False  # all scores make one problem
    _invariant: ClassVar[bool] = False  # a number added to all scores changes no loss
    _saturates: ClassVar[bool] = False  # the loss is minus the logarithm of a probability
    # `Reweighted` sets this on its own copy of the model.
    _reweighting: Any = field(default=None, init=False)

    @property
    def _squares(self) -> bool:
        """Whether the loss is half the squared error."""
        return False

    @property
    def _separable(self) -> bool:
        """Whether the loss is a sum over the samples."""
        return True

    def _read(
        self, X: Any, y: Any, sample_weight: Any = None, offset: Any = None, **further: Any
    ) -> Samples:
        """Check the arguments of `fit`, and set what describes the data, such as `classes_`."""
        for name in further:
            known = "sample_weight", "offset", *self._further_data
            _options.choice("argument of fit", name, known)
        matrix = features(self, X, reset=True)
        weights = sample_weights(sample_weight, matrix.shape[0])
        y, weights, params = self._responses(y, weights, **further)
        if y.size > len(y):
            self._require_room(len(y), y.shape[1], "targets")
        known_part = offsets(offset, y.shape)
        self.needs_offset_ = offset is not None and bool(known_part.any())
        return Samples(matrix, y, weights, known_part, params, labels_of(X, 1))

    def _require_room(self, rows: int, scores: int, kind: str) -> None:
        for count, unit in (rows, "samples"), (self.n_features_in_, "features"):
            fact = f"y has {scores} {kind} for {count} {unit}"
            require_room(fact, count * scores, VECTORS if self._joint else _APART)

    def _responses(self, y: Any, weights: Floats, **further: Any) -> Responses:
        return targets(y, len(weights)), weights, {}

    def _penalty(self, samples: Samples) -> Penalty:
        """At unit strength."""
        return elastic_net(self, samples, self.l1_ratio)

    def _loss(self, samples: Samples) -> Loss:
        return Loss(atoms.square, samples.y)

    def _level(self, samples: Samples) -> Any:
        """A first intercept for each score. The problems find only the rest of it."""
        if not self._squares:
            return 0.0
        # In C order the sums are pairwise, so that a constant target leaves next to nothing.
        weighted = np.multiply((samples.y - samples.offset).T, samples.weights, order="C")
        return weighted.sum(axis=-1) / samples.weights.sum()

    def _losses(self, samples: Samples, scores: Floats) -> Floats:
        """The weighted sum of each model's losses. The scores are by sample, model and score."""
        if not self._squares:
            return self._loss(samples).totals(scores, samples.weights)
        misses = scores - samples.y.reshape(len(scores), 1, -1)
        misses *= misses
        totals: Floats = samples.weights @ misses.reshape(len(scores), -1)
        return np.asarray(totals.reshape(scores.shape[1:]).sum(axis=1) / 2)

    def _arranged(self, samples: Samples) -> Samples:
        """In the order that suits the loss."""
        return samples

    def _bias(self, samples: Samples) -> float:
        """If the intercept is penalised, the constant feature whose coefficient gives it."""
        return 0.0

    def _design(self, samples: Samples, intercept: bool, path: bool) -> Design:
        shares = samples.weights / ((1 + self._squares) * float(samples.weights.sum()))
        copy = path and not samples.moments
        X = samples.X if self._squares else as_table(samples.X)
        return Design(X, shares, intercept, squares=self._squares, copy=copy)

    def _keywords_of(self, samples: Samples, rows: Indices) -> dict[str, Any]:
        """What `score` needs of these rows, beside X, y and the weights."""
        return {"offset": samples.offset[rows]}

    def _events(self, samples: Samples) -> Mask | None:
        """The samples that a number of folds must share out evenly, if there are such."""
        return None

    def _judges(self, samples: Samples, train: Indices, test: Indices) -> Mask:
        """Mark the test samples whose loss says something of a fit to the training ones."""
        events = self._events(samples)
        return np.full(len(test), events is None or events[train].any())

    def _fold_weights(self, samples: Samples, tests: Sequence[Indices]) -> Floats:
        """What the summed loss of each of these test sets is divided by."""
        return np.array([samples.weights[test].sum() for test in tests])
