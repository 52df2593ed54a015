"""What a descent keeps for the next one on the same matrices."""

from __future__ import annotations

from typing import NamedTuple

from cdframe.certify._unpenalised import Unpenalised
from cdframe.descent._quasi_newton import QuasiNewton
from cdframe.objective._composite import Composite
from cdframe.subproblem._working_set import WorkingSet


class Cache(NamedTuple):
    """Each Gram matrix, Hessian and factor that outlasts a round is held by one of these."""

    working_set: WorkingSet
    free: Unpenalised | None
    quasi_newton: QuasiNewton | None

    @classmethod
    def of(cls, problem: Composite, solves: int = 1) -> Cache:
        """For so many solves, which differ in the weight of g."""
        free = Unpenalised.few_of(problem)
        return cls(WorkingSet(), free, QuasiNewton.suiting(problem, free, solves))
