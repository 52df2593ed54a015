"""The labels of data frames: to align arguments with each other, and to name a faulty column."""

from __future__ import annotations

import re
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from cdframe.base._validate import real_array


def labels_of(value: Any, axis: int = 0) -> Any:
    """Those of a pandas object's rows or columns, or None."""
    pandas = sys.modules.get("pandas")
    if pandas is None or not isinstance(value, (pandas.Series, pandas.DataFrame)):
        return None
    return value.axes[axis] if axis < value.ndim else None


def aligned(value: Any, labels: Any, axis: int = 0) -> Any:
    """The value in the order of these labels, if it has just these; otherwise the value itself."""
    own = None if labels is None else labels_of(value, axis)
    if own is None or own.equals(labels):
        return value
    if not (len(own) == len(labels) and own.nlevels == labels.nlevels):
        return value
    if not (own.is_unique and labels.is_unique):
        return value
    places = own.get_indexer(labels)
    return value.take(places, axis=axis) if (places >= 0).all() else value


@contextmanager
def naming_columns(name: str, value: Any) -> Iterator[None]:
    """Have a refusal of a data frame name the column."""
    try:
        yield
    except (TypeError, ValueError) as error:
        package = type(value).__module__.partition(".")[0]
        if package not in ("pandas", "polars") or not hasattr(value, "columns"):
            raise
        labels = list(value.columns)
        for j, label in enumerate(labels):
            column = value.iloc[:, j] if package == "pandas" else value[label]
            try:
                entries = real_array(f"{name}[{label!r}]", column)
            except (TypeError, ValueError) as own:
                raise own from None
            with np.errstate(over="ignore"):
                if "overflow" in str(error) and np.isinf(entries @ entries):
                    raise ValueError(f"{error} (column {label!r})") from None
        if found := re.search(r"(?<=in column )\d+", str(error)):
            text = str(error)[: found.start()], str(error)[found.end() :]
            raise ValueError(repr(labels[int(found[0])]).join(text)) from None
        raise
