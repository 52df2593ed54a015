"""Checks on scalar options, and hints for misspelt names."""

import difflib
import math
import numbers
from collections.abc import Collection
from typing import Any

import numpy as np


def _scalar(value: Any) -> Any:
    return value.item() if isinstance(value, np.ndarray) and value.ndim == 0 else value


def number(name: str, value: Any, *, allow_infinite: bool = False) -> float:
    """A real number that is not negative."""
    value = _scalar(value)
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        raise TypeError(f"{name} must be a number, not {type(value).__name__}")
    try:
        result = float(value)
    except OverflowError:
        raise ValueError(f"{name} is beyond the range of a float") from None
    if not result >= 0 or (result == math.inf and not allow_infinite):
        kind = "a" if allow_infinite else "a finite"
        raise ValueError(f"{name} must be {kind} number that is not negative, not {value}")
    return result


def whole(name: str, value: Any, least: int) -> int:
    """A whole number, which may be written as a float like 1e6."""
    value = _scalar(value)
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        raise TypeError(f"{name} must be a whole number, not {type(value).__name__}")
    exact: Any = value
    if not (least <= exact < math.inf and exact == int(exact)):
        raise ValueError(f"{name} must be a whole number of at least {least}, not {value}")
    return int(exact)


def flag(name: str, value: Any) -> bool:
    value = _scalar(value)
    if not isinstance(value, (numbers.Real, np.bool_)) or value not in (True, False):
        raise TypeError(f"{name} must be True or False, not {value!r}")
    return bool(value)


def suggestion(word: str, known: Collection[str], otherwise: str | None = None) -> str:
    """The known word that was probably meant, or else the given advice, or else all of them."""
    if near := difflib.get_close_matches(word, list(known), 1):
        return f"did you mean {near[0]!r}?"
    return otherwise or f"choose from {', '.join(map(repr, known))}"


def choice(name: str, value: Any, known: Collection[str]) -> str:
    if not isinstance(value, str):
        raise TypeError(f"{name} must be a string, not {type(value).__name__}")
    if value not in known:
        raise ValueError(f"unknown {name} {value!r}; {suggestion(value, known)}")
    return value
