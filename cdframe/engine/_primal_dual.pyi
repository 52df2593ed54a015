from cdframe._types import Floats
from cdframe.engine._coupling import Coupling
from cdframe.engine._selection import Random
from cdframe.engine._state import State
from cdframe.engine._watch import Watch

class PrimalDual:
    def __init__(
        self,
        state: State,
        coupling: Coupling,
        selection: Random,
        watch: Watch,
        tau: Floats,
        sigma: Floats,
        mean: Floats,
        residual: Floats,
    ) -> None: ...
    def run(self, updates: int) -> int: ...
