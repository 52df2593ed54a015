from collections.abc import Callable

from cdframe.certify._measures import Measures
from cdframe.certify._unpenalised import Unpenalised
from cdframe.descent._quasi_newton import QuasiNewton
from cdframe.objective._composite import Composite, Point
from cdframe.objective._prox_gradient import Candidates
from cdframe.runtime._clock import Budget
from cdframe.subproblem._working_set import WorkingSet

class Homotopy:
    last: Candidates | None
    lam: float
    def __init__(
        self, working_set: WorkingSet, free: Unpenalised | None, quasi_newton: QuasiNewton | None
    ) -> None: ...
    def record(self, lam: float, candidates: Candidates | None) -> None: ...
    def carried(self, problem: Composite, lam: float) -> Point: ...
    def step(
        self, problem: Composite, lam: float, tol: float, budget: Budget, seed: Callable[[], int]
    ) -> tuple[Candidates, Measures]: ...
