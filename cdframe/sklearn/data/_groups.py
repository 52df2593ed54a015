"""The forms that groups of features may take."""

from __future__ import annotations

import numbers
from collections.abc import Iterator, Mapping, Set
from typing import Any

import numpy as np

from cdframe.base import _options
from cdframe.base._types import Indices

_FORMS = "a size, a list of sizes, a list of lists of features, or a label for each feature"


def read_groups(groups: Any, size: int, elementwise: bool) -> tuple[Indices | None, Indices | None]:
    """The groups' edges, and the order of the features that makes them contiguous."""
    if groups is None:
        return None if elementwise else np.array([0, size]), None
    if isinstance(groups, numbers.Number):
        step = _options.whole("groups", groups, 1)
        if size % step:
            raise ValueError(f"groups of {step} do not divide the {size} features")
        return np.arange(0, size + 1, step), None
    if isinstance(groups, (str, Mapping, Set, Iterator)) or not np.iterable(groups):
        raise TypeError(f"groups must be {_FORMS}, not {type(groups).__name__}")
    groups, order = list(groups), None
    if are_labels(groups, size):
        groups = _by_label(groups)
    elif not all(map(_is_list, groups)):
        return _edges(groups, size), None
    members = [_options.whole("an index in groups", j, 0) for group in groups for j in group]
    if sorted(members) != list(range(size)):
        raise ValueError(f"groups must hold each of the {size} features exactly once")
    if members != sorted(members):
        order = np.array(members)
    return _edges([len(group) for group in groups], size), order


def are_labels(groups: Any, size: int) -> bool:
    if not _is_list(groups) or len(groups) != size:
        return False
    return not any(map(_is_list, groups)) and not all(map(_is_one, groups))


def _is_list(item: Any) -> bool:
    return bool(np.iterable(item)) and not isinstance(item, (str, bytes))


def _is_one(item: Any) -> bool:
    """Ones alone are sizes, although they could be labels."""
    return isinstance(item, numbers.Real) and item == 1


def _by_label(labels: list[Any]) -> list[list[int]]:
    """The groups, in the order of their sorted labels."""
    members: dict[Any, list[int]] = {}
    try:
        for j, label in enumerate(labels):
            if label is None or label != label:
                raise ValueError(f"groups has no label for feature {j}")
            members.setdefault(label, []).append(j)
        return [members[label] for label in sorted(members)]
    except TypeError as error:
        raise TypeError(f"the labels in groups cannot be sorted: {error}") from None


def _edges(sizes: list[Any], size: int) -> Indices:
    try:
        edges = np.cumsum([0, *(_options.whole("a size in groups", n, 1) for n in sizes)])
        if edges[-1] != size:
            raise ValueError(
                f"the sizes in groups add up to {edges[-1]}, but X has {size} features"
            )
    except (TypeError, ValueError) as error:
        raise type(error)(f"{error}. groups must be {_FORMS}") from None
    return edges
