"""The multipliers of the constraints of a formula, from a solution of its problem."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from cdframe.base._types import Floats
from cdframe.objective._parts import Parts
from cdframe.results._result import Result, Status

# Plain data, for pickles: (source, base, key, entries, below, above, norm). The last five are those
# of a `Dual`. Its rows have the multipliers y[source] − base, where y has those of h and then g's.
Rows = tuple[Any, ...]


def multipliers(
    parts: Parts, shapes: Mapping[str, tuple[int, ...]], rows: Sequence[Rows], result: Result
) -> dict[str, Floats]:
    """By each constraint's key. Those of an infeasible problem are its Farkas certificate."""
    found = {key: np.zeros(math.prod(shape)) for key, shape in shapes.items()}
    solved = result.status != Status.INFEASIBLE
    with np.errstate(all="ignore"):
        y = np.concatenate([result.y, _subgradient(parts, result, solved)])
        for source, base, key, entries, below, above, norm in rows:
            own, total = y[source] - solved * base, found[key]
            shares = below * np.maximum(-own, 0) + above * np.maximum(own, 0)
            if norm == math.inf:
                np.maximum.at(largest := np.zeros(len(total)), entries, shares)
                total += largest
            else:
                total += np.bincount(entries, shares**norm, len(total)) ** (1 / norm)
    return {key: found[key].reshape(shape) for key, shape in shapes.items()}


def _subgradient(parts: Parts, result: Result, with_objective: bool) -> Floats:
    """That of g, which balances the rest of the Lagrangian's gradient."""
    total = np.zeros(parts.size) if parts.h is None else parts.h.matrix.rmatvec(result.y)
    return -(total + parts.smooth_gradient(result.x)) if with_objective else -total
