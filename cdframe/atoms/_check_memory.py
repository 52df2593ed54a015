"""Whether an atom keeps to the parameters and the results that are its own."""

import numpy as np

from cdframe.atoms._check_call import call
from cdframe.atoms._check_probe import Fault, Probe
from cdframe.base._types import Floats


def check_reads(probe: Probe, x: Floats) -> None:
    """Other numbers after the last parameter must change nothing."""
    table, count = probe.table, len(probe.table.defaults)
    for operation in sorted(probe.operations - {"check"}):
        second = np.full(len(x), 0.7) if "prox" in operation else x[::-1] / 4
        a, b = (call(table, operation, probe.params, x, second, after=v)[0] for v in (0.3, 1.7))
        if not np.array_equal(a, b, equal_nan=True):
            each = "" if table.elementwise else " for each entry"
            raise Fault(
                f"{operation} reads past the end of p, which has {count} parameter"
                f"{'s' * (count != 1)}{each}: declare them all in params"
            )
