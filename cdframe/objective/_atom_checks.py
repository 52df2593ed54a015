"""When a problem's atoms are checked, and at which arguments."""

from collections.abc import Callable
from functools import partial

import numpy as np

from cdframe.atoms._check_solve import check_after, check_before
from cdframe.atoms._terms import Terms
from cdframe.base._errors import AtomError
from cdframe.base._types import Floats
from cdframe.objective._parts import Parts
from cdframe.runtime._clock import WorkClock
from cdframe.runtime._deadline import until_deadline

_OVERTIME = 0.1  # seconds, so that a solve that has used up its time is still checked
_SMALL = 1e-4  # below a solution of this size, the absolute error that a prox is forgiven shrinks
_EFFECT = 1e-5  # the least relative change of f by which a small solution differs from zero


class AtomChecks:
    """The checks of one solve or path. Each raises `AtomError` if a user's atom fails."""

    def __init__(self, parts: Parts, max_time: float) -> None:
        mapped = [(name, m.terms, m.matrix) for name, m in (("f", parts.f), ("h", parts.h)) if m]
        sums = [("g", parts.g, None), *mapped]
        self._sums = [(name, terms, A) for name, terms, A in sums if not terms.atoms.trusted]
        self._f = parts.f
        self._clock = WorkClock(max_time + _OVERTIME)

    def before(self) -> None:
        """Around the arguments that x = 0 gives the atoms."""
        self._each(check_before, None)

    def after(self, x: Floats) -> bool:
        """On every piece, at the arguments of x. Return whether there was time to finish."""
        return not self._sums or self._each(partial(check_after, unit=self._unit(x)), x)

    def _unit(self, x: Floats) -> float:
        """A solution is small because the data are, or it is an iteration's error in a zero."""
        size = float(np.abs(x).max(initial=0))
        if self._f is None or not 0 < size < _SMALL:
            return 1.0
        image = self._f.matrix.matvec(x)
        here, at_zero = self._f.terms.value(image), self._f.terms.value(np.zeros_like(image))
        return size / _SMALL if abs(here - at_zero) > _EFFECT * abs(here) else 1.0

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
