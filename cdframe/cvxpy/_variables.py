"""CVXPY's variables as entries of ours, and their attributes as bounds."""

from __future__ import annotations

import math
from typing import Any

import cvxpy as cp
import numpy as np
import scipy.sparse as sp
from cvxpy.error import SolverError

from cdframe.base._types import Floats, Indices
from cdframe.cvxpy._tree import Tree, Unreadable
from cdframe.model.expressions._constraint import Bounds
from cdframe.model.expressions._form import Form
from cdframe.model.expressions._numbers import Numbers, shrunk
from cdframe.model.expressions._piece import Piece, Unknown

_SIGNS = {"nonneg": 1, "pos": 1, "nonpos": -1, "neg": -1}


def _free_entries(variable: Any) -> tuple[Indices, int]:
    """For each entry, which of the free ones it is, or -1 if it is zero; and their count."""
    attributes, shape = variable.attributes, variable.shape
    if not variable.size or any(attributes[name] for name in ("complex", "imag", "hermitian")):
        raise Unreadable(variable)
    if any(np.size(attributes[name]) != 1 or attributes[name] for name in ("boolean", "integer")):
        raise SolverError(
            f"cdframe solves convex problems only, and the variable {variable.name()} is integer"
        )
    if attributes["PSD"] or attributes["NSD"]:
        raise Unreadable(variable, cp.constraints.PSD(variable))
    if attributes["symmetric"]:
        free: Any = (..., *np.triu_indices(shape[-1]))
    elif attributes["diag"]:
        free = (..., *np.diag_indices(shape[-1]))
    elif (free := variable.sparse_idx) is None:
        return np.arange(variable.size), variable.size
    places = np.full(shape, -1)
    count = places[free].size
    places[free] = np.arange(count).reshape(places[free].shape)
    return np.maximum(places, places.mT if attributes["symmetric"] else -1).ravel(), count


class Variables:
    """They are all parts of one unknown, so that an atom of several can still be in g. The largest
    comes first, as coefficients do before their intercept."""

    def __init__(self, variables: list[Any]) -> None:
        self._places, size = {}, 0
        for variable in sorted(variables, key=lambda variable: -variable.size):
            places, count = _free_entries(variable)
            self._places[variable.id] = variable, np.where(places < 0, -1, size + places)
            size += count
        self.unknown = Unknown.new(max(size, 1))

    def read(self, tree: Tree, variable: Any) -> Form:
        if variable.id in self._places:
            unknown, places = self.unknown, self._places[variable.id][1]
        else:  # one that CVXPY has added
            places, count = _free_entries(variable)
            unknown = Unknown.new(count)
        scale = shrunk((places >= 0).astype(float))
        form = Form(variable.size, (Piece(unknown, np.maximum(places, 0), None, scale),))
        sides: list[tuple[int, Numbers]] = [
            (s, 0.0) for name, s in _SIGNS.items() if variable.attributes[name]
        ]
        for side, bound in zip((1, -1), variable.bounds or (), strict=False):
            if bound is not None:
                constant = cp.Expression.cast(bound)
                sides.append((side, tree.entries(constant, variable.shape)))
        for side, limit in sides:
            bounds = Bounds.on(form, *((limit, math.inf) if side > 0 else (-math.inf, limit)))
            tree.imply([bounds if places.min() >= 0 else bounds.rows(np.flatnonzero(places >= 0))])
        return form

    def values(self, x: Floats) -> dict[int, Any]:
        """By each variable's id, from the unknown's."""
        padded = np.append(x, 0.0)
        found: dict[int, Any] = {}
        for key, (variable, places) in self._places.items():
            found[key] = padded[places].reshape(variable.shape)
            if variable.attributes["diag"]:
                found[key] = sp.diags_array(found[key].diagonal())
        return found
