"""When a problem's atoms are checked, and at which arguments."""

from collections.abc import Callable

import numpy as np

from cdframe.atoms._check_solve import check_after, check_before
from cdframe.atoms._terms import Terms
from cdframe.base._errors import AtomError
from cdframe.base._types import Floats
from cdframe.objective._parts import Parts


def check_start(parts: Parts) -> None:
    """Raise `AtomError` if a user's atom fails around the arguments that x = 0 gives it."""
    _check(parts, None, check_before)


def check_solution(parts: Parts, x: Floats) -> None:
    """Raise `AtomError` if one of a user's atoms fails on any piece, at the arguments of x."""
    _check(parts, x, check_after)


def _check(parts: Parts, x: Floats | None, check: Callable[[Terms, Floats], None]) -> None:
    mapped = [(name, m.terms, m.matrix) for name, m in (("f", parts.f), ("h", parts.h)) if m]
    for name, terms, matrix in [("g", parts.g, None), *mapped]:
        if terms.atoms.trusted:
            continue
        v = np.zeros(terms.size) if x is None else x if matrix is None else matrix.matvec(x)
        try:
            with np.errstate(all="ignore"):  # a point that overflows gets no verdict
                check(terms, v)
        except AtomError as error:
            raise AtomError(f"{name}: {error}") from None
