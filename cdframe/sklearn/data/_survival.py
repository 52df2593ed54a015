"""Censored times: reading them, the concordance of risks with them, and survival curves."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import digamma

from cdframe.base._stored import StoredFields
from cdframe.base._types import Floats, Indices
from cdframe.base._validate import as_ndarray, real_array
from cdframe.linalg._grouping import grouped
from cdframe.sklearn.data._inputs import targets
from cdframe.sklearn.data._risk_sets import weigh_pairs

_SMALL_SHARE = 1e-5  # below it, a difference of digammas has fewer digits than its linear part


def times_and_events(y: Any, rows: int) -> tuple[Floats, Floats]:
    """From a structured array, two columns, or the times alone if none is censored."""
    if names := getattr(getattr(y, "dtype", None), "names", None):
        if len(names) != 2 or y.ndim != 1:
            raise ValueError(f"a structured y must be a vector of (event, time), not {y.dtype}")
        event, time = names[::-1] if y.dtype[1].kind == "b" != y.dtype[0].kind else names
        y = np.column_stack([real_array(f"y[{name!r}]", y[name]) for name in (time, event)])
    array = targets(y, rows, several=True)
    if array.ndim == 2 and array.shape[1] > 2:
        raise ValueError(f"y must have the two columns (time, event), but has {array.shape[1]}")
    time, event = array.T if array.shape[1:] == (2,) else (targets(y, rows), np.ones(rows))
    if len(odd := event[(event != 0) & (event != 1)]):
        raise ValueError(
            f"an event in y must be 0 or 1, not {odd[0]:g}: y is two columns (time, event), or a "
            "structured array (event, time)"
        )
    if time.min() < 0:
        raise ValueError(f"a time in y must not be negative, but there is {time.min():g}")
    return np.ascontiguousarray(time), np.ascontiguousarray(event)


def read_strata(strata: Any, rows: int) -> tuple[Any, Indices]:
    """The distinct labels, and the number of each sample's."""
    if strata is None:
        return None, np.zeros(rows, np.int64)
    array = as_ndarray("strata", strata)
    if not array.ndim:
        array = array.repeat(rows)
    if array.shape not in ((rows,), (rows, 1)):
        raise ValueError(f"strata has shape {array.shape}, but shape ({rows},) is needed")
    try:
        labels, codes = np.unique(array.ravel(), return_inverse=True)
        if (labels != labels).any() or (labels.dtype == object and None in labels):
            raise ValueError("strata has missing labels")
    except TypeError as error:
        raise TypeError(f"the labels in strata cannot be sorted: {error}") from None
    return labels, codes


def _by_stratum(strata: Indices, order: Indices) -> Indices:
    """Within each stratum, the order stays."""
    last = int(strata.max())
    return order[grouped(strata[order], last + 1)[1]] if last else order


def risk_order(strata: Indices, time: Floats) -> Indices:
    """By stratum and falling time, in which each risk set grows by one sample at a time."""
    later = np.diff(strata)
    if ((later > 0) | ((later == 0) & (np.diff(time) <= 0))).all():
        return np.arange(len(time))
    ranks = np.unique(-time, return_inverse=True)[1]  # counting these is quicker than a stable sort
    return _by_stratum(strata, grouped(ranks, len(time))[1])


def tie_starts(strata: Any, time: Floats) -> Indices:
    """Where each run of one stratum and one time starts."""
    return np.flatnonzero(np.append(True, (np.diff(time) != 0) | (np.diff(strata) != 0)))


def efron_factors(shares: Floats, counts: Floats) -> Floats:
    """Efron's step of the hazard over Breslow's, where so many tied events hold this share of the
    risk: the mean of 1 / (1 − share · j / count) for j below the count, which may be huge."""
    large = np.clip(shares, _SMALL_SHARE, 1)
    exact = (digamma(counts / large + 1) - digamma(counts * (1 - large) / large + 1)) / large
    linear = 1 + shares * (counts - 1) / (2 * counts)
    return np.where((shares > _SMALL_SHARE) & (counts > 1), exact, linear)


def concordance(
    risk: Floats, time: Floats, event: Floats, weights: Floats, strata: Indices
) -> float:
    """Harrell's: among pairs of one stratum in which one is known to fail first, the share in which
    that one has the greater risk. Equal risks count half. It takes n log n steps."""
    risk = np.ascontiguousarray(risk, float)
    orders = (_by_stratum(strata, np.argsort(v)) for v in (risk, -time))
    agreeing, comparable = weigh_pairs(risk, time, event, weights, strata, *orders)
    if not comparable > 0:
        raise ValueError("y has no pair of samples of which one is known to fail first")
    return agreeing / comparable


@dataclass(frozen=True, eq=False)
class StepFunction(StoredFields):
    """A survival curve, which is 1 before `x[0]` and `y[k]` from `x[k]` on. As an array it is y."""

    __module__ = "cdframe.sklearn"

    x: Floats
    y: Floats

    def __call__(self, times: Any) -> Any:
        return np.append(1.0, self.y)[self.x.searchsorted(times, "right")]

    def __len__(self) -> int:
        return len(self.y)

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> Any:
        return np.array(self.y, dtype, copy=copy)
