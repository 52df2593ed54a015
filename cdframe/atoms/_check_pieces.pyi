from cdframe.atoms._table import Table
from cdframe.atoms._terms import Terms
from cdframe.runtime._clock import WorkClock

class Pieces:
    def __init__(self, table: Table, terms: Terms, clock: WorkClock) -> None: ...
