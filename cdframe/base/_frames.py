"""The labels of data frames: to align arguments with each other, and to name a faulty column."""

from __future__ import annotations

import sys
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from cdframe.base._errors import FaintColumnError, HugeEntriesError
from cdframe.base._validate import real_array

# How pandas, polars and Arrow print the types whose values are labels.
_CATEGORICAL = "category", "Categorical", "Enum", "dictionary"


def labels_of(value: Any, axis: int = 0) -> Any:
    """Those of a pandas object's rows or columns, or of a polars frame's columns, or None."""
    if (pandas := sys.modules.get("pandas")) is None or value is None:
        return None
    if isinstance(value, (pandas.Series, pandas.DataFrame)):
        return value.axes[axis] if axis < value.ndim else None
    named = axis and isinstance(value, getattr(sys.modules.get("polars"), "DataFrame", ()))
    return pandas.Index(value.columns) if named else None


def are_positions(labels: Any) -> bool:
    """Whether they are 0, 1, 2, …, which pandas gives to what has no labels."""
    return labels.dtype.kind in "iu" and np.array_equal(labels, np.arange(len(labels)))


def aligned(
    name: str, value: Any, owner: str, labels: Any, axis: int = 0, *, lagged: bool = False
) -> Any:
    """The value in the order of the owner's labels, if it has just these.

    Otherwise it is the value itself, to be taken by position, unless the labels that they share
    contradict that. Rows may be `lagged`: shared labels then need only come in the same order.
    """
    own = None if labels is None else labels_of(value, axis)
    if own is None or own.equals(labels) or own.nlevels != labels.nlevels:
        return value
    if len(own) not in (1, len(labels)):  # the caller refuses any length but one, which may spread
        return value
    shared, found = own.isin(labels), labels.isin(own)
    if found.all() and own.is_unique and labels.is_unique:
        return value.take(own.get_indexer(labels), axis=axis)
    if not shared.any() or are_positions(own) or are_positions(labels):
        return value
    if own[shared].equals(labels[found]) and (lagged or (shared == found).all()):
        return value
    fault = "some repeat" if found.all() else f"it lacks {labels[~found].tolist()[0]!r}"
    raise ValueError(
        f"{name} has labels of {owner} in other places, but cannot be matched by label, since "
        f"{fault}: mend the labels, or pass an array to match by position"
    )


def refuse_categories(name: str, value: Any) -> None:
    """NumPy would read a category's labels as amounts, if they are numbers."""
    if not hasattr(value, "columns"):
        return
    arrow = hasattr(value, "column_names")
    types = value.schema.types if arrow else getattr(value, "dtypes", ())
    if found := {kind for kind in set(types) if str(kind).startswith(_CATEGORICAL)}:
        columns = zip(value.column_names if arrow else value.columns, types, strict=True)
        label = next(label for label, kind in columns if kind in found)
        raise TypeError(
            f"{name}[{label!r}] is categorical, and one slope cannot stand for its levels: give "
            "each a column, as OneHotEncoder does, or cast it to numbers if they are amounts"
        )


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
                if isinstance(error, HugeEntriesError) and np.isinf(entries @ entries):
                    raise ValueError(f"{error} (column {label!r})") from None
        if isinstance(error, FaintColumnError):
            subject, position, more = error.args
            raise ValueError(str(FaintColumnError(subject, labels[position], more))) from None
        raise
