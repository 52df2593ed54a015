"""When a problem's atoms are checked, and at which arguments."""

from collections.abc import Callable

import numpy as np

from cdframe.atoms._check_solve import check_after, check_before
from cdframe.atoms._terms import Terms
from cdframe.base._errors import AtomError
from cdframe.base._types import Floats
from cdframe.objective._parts import Parts
from cdframe.runtime._clock import WorkClock
from cdframe.runtime._deadline import until_deadline

_OVERTIME = 0.1  # seconds, so that a solve that has used up its time is still checked


class AtomChecks:
    """The checks of one solve or path. Each raises `AtomError` if a user's atom fails."""

    def __init__(self, parts: Parts, max_time: float) -> None:
        mapped = [(name, m.terms, m.matrix) for name, m in (("f", parts.f), ("h", parts.h)) if m]
        sums = [("g", parts.g, None), *mapped]
        self._sums = [(name, terms, A) for name, terms, A in sums if not terms.atoms.trusted]
        self._clock = WorkClock(max_time + _OVERTIME)

    def before(self) -> None:
        """Around the arguments that x = 0 gives the atoms."""
        self._each(check_before, None)

    def after(self, x: Floats) -> bool:
        """On every piece, at the arguments of x. Return whether there was time to finish."""
        return self._each(check_after, x)

    def _each(self, check: Callable[[Terms, Floats, WorkClock], None], x: Floats | None) -> bool:
        left = len(self._sums)
        for name, terms, A in self._sums:
            v = np.zeros(terms.size) if x is None else x if A is None else A.matvec(x)
            try:
                with until_deadline(self._clock):
                    check(terms, v, self._clock)
                    left -= 1
            except AtomError as error:
                raise AtomError(f"{name}: {error}") from None
        return not left
