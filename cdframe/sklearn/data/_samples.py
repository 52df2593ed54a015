"""The checked data of a fit."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np

from cdframe.base._types import Floats, Indices
from cdframe.matrix import Matrix, StoredMatrix, _mapped
from cdframe.model._matrices import read_matrix
from cdframe.sklearn.data._inputs import source


class Moments(NamedTuple):
    """Of [X − 1 centre', 1] under the samples' weights. The ones go with the intercept."""

    centre: Floats
    gram: Floats

    def transformed(self, order: Indices | None, factors: Floats | None) -> Moments:
        """Those of X[:, order] · factors."""
        centre, gram = self
        ones = np.arange(len(centre), len(gram))
        if order is not None:
            places = np.append(order, ones)
            centre, gram = centre[order], gram[np.ix_(places, places)]
        if factors is not None:
            scales = np.append(factors, np.ones(len(ones)))
            centre, gram = centre * factors, gram * scales * scales[:, None]
        return Moments(centre, gram)


@dataclass(frozen=True)
class Samples:
    """A classifier's y is ±1, with a column for each score. The offset has the shape of y."""

    X: Matrix
    y: Floats
    weights: Floats
    offset: Floats
    params: Mapping[str, Floats] = field(default_factory=dict)  # what else the loss knows of each
    names: Any = None  # of the features, if X was a frame
    moments: Sequence[Moments] = ()  # of groups that make up the samples, if they are known

    @property
    def scores(self) -> int:
        """How many each sample has."""
        return self.y.size // len(self.y)

    def take(self, rows: Indices) -> Samples:
        """A copy of these rows, in this order."""
        X = read_matrix("X", source(self.X)[rows]).matrix
        params = {name: values[rows] for name, values in self.params.items()}
        return Samples(X, self.y[rows], self.weights[rows], self.offset[rows], params, self.names)

    def subset(self, rows: Indices, moments: Sequence[Moments] = ()) -> Samples:
        """With their moments, or without room for a copy, it is all rows with other weights."""
        if not self.weights[rows].any():
            raise ValueError("sample_weight is zero for every sample of a fold")
        if not moments and self.X.room == np.inf:
            return self.take(rows)
        weights = self.weights * np.bincount(rows, minlength=len(self.y))
        return replace(self, weights=weights, moments=moments)

    def __reduce__(self) -> tuple[Any, ...]:
        # Workers get the array itself, which joblib can share through a memory map.
        rest = {name: value for name, value in vars(self).items() if name != "X"}
        return _restored, (self.X.data, self.X.room < np.inf, rest)


def _restored(data: Any, mapped: bool, rest: dict[str, Any]) -> Samples:
    X = StoredMatrix.trusted(data)
    return Samples(_mapped.in_place(X) if mapped else X, **rest)
