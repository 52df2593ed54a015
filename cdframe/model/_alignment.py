"""Puts the pandas arguments of a problem in one order, where they have the same labels."""

from __future__ import annotations

import sys
from collections.abc import Mapping
from typing import Any

from cdframe.base._frames import aligned, labels_of

# Each argument and axis that runs over the variables. The first one with labels sets their order.
_VARIABLES = (
    ("Af", 1), ("Ah", 1), ("Q", 1), ("Q", 0), ("q", 0), ("x_init", 0), ("cg", 0), ("Dg", 0),
    ("bg", 0),
)  # fmt: skip
_ROWS = {"Af": ("bf", "cf"), "Ah": ("bh", "ch", "y_init")}


def in_one_order(given: Mapping[str, Any]) -> Mapping[str, Any]:
    if "pandas" not in sys.modules:
        return given
    arguments, variables = dict(given), list(_VARIABLES)
    for matrix, vectors in _ROWS.items():
        rows = [(name, 0) for name in vectors]
        if given[matrix] is None:  # the identity
            variables += rows
        else:
            _align(arguments, [(matrix, 0), *rows])
    _align(arguments, variables)
    return arguments


def _align(arguments: dict[str, Any], axes: list[tuple[str, int]]) -> None:
    labels = None
    for name, axis in axes:
        if (value := arguments[name]) is None:
            continue
        if labels is None:
            labels = labels_of(value, axis)
        else:
            arguments[name] = aligned(value, labels, axis)
