"""Arguments that are a scalar or a vector: shifts, weights, scales and block edges."""

from __future__ import annotations

import sys
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from cdframe.base._types import Floats, Indices
from cdframe.base._validate import real_array, real_vector
from cdframe.matrix import StoredMatrix
from cdframe.matrix._sparse import compressed, is_sparse
from cdframe.runtime._memory import VECTORS, require_room, shape_of

Values = float | Floats | None  # a scalar stays a scalar; None is an absent argument

_LARGEST = sys.float_info.max

# Shared by every problem that leaves an argument out.
ONE, ZERO = np.ones(1), np.zeros(1)


class Extent(NamedTuple):
    """A length, and the fact that fixes it."""

    size: int
    origin: str


def read_values(name: str, value: Any) -> Values:
    """Return a finite scalar, or a private copy of a finite vector."""
    if value is None:
        return None
    if isinstance(value, (float, int)) and -_LARGEST <= value <= _LARGEST:
        return float(value)
    require_room(name, shape_of(value))
    vector = real_vector(name, value)
    return float(vector[0]) if len(vector) == 1 and np.ndim(value) == 0 else vector.copy()


def read_weights(name: str, value: object) -> Values:
    weights = read_values(name, value)
    if weights is None:
        return None
    least = weights if isinstance(weights, float) else weights.min(initial=0.0)
    if least < 0:
        raise ValueError(
            f"{name} has a negative weight, {least:g}: weights must be >= 0 for a convex problem"
        )
    return weights


def read_scale(value: Any) -> tuple[Values, bool]:
    """Return the values of Dg, and whether they were the diagonal of a matrix."""
    if isinstance(value, (list, tuple)):
        value = real_array("Dg", value)
    shape: Any = getattr(value, "shape", ())
    is_matrix = len(shape) == 2 and (shape[0] == shape[1] or 1 not in shape)
    scale = read_values("Dg", _diagonal(value) if is_matrix else value)
    if scale is not None and not (scale if isinstance(scale, float) else scale.all()):
        raise ValueError("Dg has a zero, and must be invertible: use cg=0 to switch a term off")
    return scale, is_matrix


def scale_per_block(diagonal: Floats, edges: Indices) -> Floats:
    """Reduce a Dg of one value per entry to one value per block."""
    scale = diagonal[edges[:-1]]
    differs = np.flatnonzero(np.repeat(scale, np.diff(edges)) != diagonal)
    if len(differs):
        block = np.searchsorted(edges, differs[0], side="right") - 1
        raise ValueError(f"Dg must be equal within each block, but varies within block {block}")
    return scale


def read_edges(name: str, value: object) -> Indices | None:
    """Return block edges that rise from 0. Where they must end is not known yet."""
    edges = read_values(name, value)
    if edges is None:
        return None
    rule = f"{name} must be block edges that rise strictly from 0 to the size"
    if isinstance(edges, float) or not len(edges):
        raise ValueError(f"{rule}, such as [0, 2, 5], not {value!r}")
    if edges[0] != 0:
        raise ValueError(f"{rule}, but starts at {edges[0]:.15g}")
    rises = edges[1:] > edges[:-1]
    if not rises.all():
        k = np.argmin(rises)
        raise ValueError(f"{rule}, but {edges[k]:.15g} is followed by {edges[k + 1]:.15g}")
    require_room(f"{name} ends at {edges[-1]}", int(edges[-1]), VECTORS)
    whole = edges.astype(np.int64)
    if (whole != edges).any():
        raise ValueError(f"{name} must hold integers, but has {edges[whole != edges][0]}")
    return whole


def require_length(name: str, values: Values, extent: Extent) -> None:
    if isinstance(values, np.ndarray) and len(values) != extent.size:
        raise ValueError(
            f"{name} has shape {values.shape}, but must be a scalar or have shape "
            f"({extent.size},), because {extent.origin}"
        )


def as_array(values: Values, default: Floats) -> Floats:
    """The form that the engine takes, in which a scalar has length 1."""
    if values is None:
        return default
    return np.array((values,)) if isinstance(values, float) else values


def _diagonal(value: Any) -> NDArray[Any]:
    if value.shape[0] != value.shape[1]:
        raise ValueError(f"Dg must be a square diagonal matrix, but has shape {value.shape}")
    if is_sparse(value):
        matrix = compressed("Dg", value)
        StoredMatrix(matrix, "Dg", allow_faint=True)  # checks the indices, which SciPy trusts
        diagonal = matrix.diagonal()
        filled = matrix.copy().count_nonzero()  # sums duplicates in place
    else:
        require_room("Dg", value.shape)
        dense = real_array("Dg", value)
        diagonal, filled = dense.diagonal(), np.count_nonzero(dense)
    if filled > np.count_nonzero(diagonal):
        raise ValueError("Dg must be diagonal: for any other matrix, write the term as h with Ah")
    return np.asarray(diagonal)
