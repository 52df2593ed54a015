"""Whether an atom keeps to the parameters that are its own."""

import numpy as np

from cdframe.atoms._check_call import call
from cdframe.atoms._check_probe import Fault
from cdframe.atoms._table import Table
from cdframe.base._types import Floats


def check_reads(table: Table, params: Floats, x: Floats) -> None:
    """Other numbers after the last parameter must change nothing."""
    count, derived = params.shape[1], {"gradient", "curvature"} if table.one_sided else set()
    for operation in sorted(table.operations - {"check"} - derived):
        second = np.full(len(x), 0.7) if "prox" in operation else x[::-1] / 4
        a, b = (call(table, operation, params, x, second, after=v)[0] for v in (0.3, 1.7))
        if a.tobytes() != b.tobytes():
            each = "" if table.elementwise else " for each entry"
            raise Fault(
                f"{operation} reads past the end of p, which has {count} parameter"
                f"{'s' * (count != 1)}{each}: declare them all in params"
            )
