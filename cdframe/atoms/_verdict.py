"""The quick check that every atom but the built-in ones gets before its first solve."""

import hashlib
from contextlib import suppress
from pathlib import Path

import numpy as np

from cdframe.atoms._check_cases import Given, cases_of, reporting
from cdframe.atoms._check_memory import check_reads
from cdframe.atoms._check_probe import NoDomain, Probe
from cdframe.atoms._check_rules import check_operations, check_value
from cdframe.atoms._check_wide import check_wide, wide_points
from cdframe.atoms._table import Table
from cdframe.base._errors import AtomError
from cdframe.base._types import Floats

# A slip can hide at one value of a parameter. After so many, a search over them pays no more.
_ENOUGH_PASSES = 3
_WIDEST_THOROUGH = 12
_MOST_CASES = 3


class Verdict:
    """What the check found under each set of scalar parameters. Passes are noted beside `entry`."""

    def __init__(self, entry: Path | None = None, trusted: bool = False) -> None:
        self._entry, self._passes = entry, _ENOUGH_PASSES * trusted
        self._found: dict[str, str | None] = {}

    @property
    def settled(self) -> bool:
        return self._passes >= _ENOUGH_PASSES and not any(self._found.values())

    def failure(self, table: Table, given: Given, width: int) -> str | None:
        """`given` has the parameters of one block of this width, or those of all entries."""
        key = repr([width, *(v if isinstance(v, float) else None for v in given.values())])
        if key in self._found or self._passes >= _ENOUGH_PASSES:
            return self._found.get(key)
        digest = hashlib.sha256(key.encode()).hexdigest()[:16]
        note = self._entry and self._entry.with_suffix(f".{digest}.passed")
        failure = None if note and note.exists() else _failure(table, given, width)
        if failure is None or all(isinstance(v, float) for v in given.values()):
            self._found[key] = failure
        self._passes += failure is None
        with suppress(OSError):
            if note and failure is None:
                note.touch()
        return failure


def _failure(table: Table, given: Given, width: int) -> str | None:
    cases = cases_of(table, given) if table.elementwise else [_block(given, width)]
    try:
        for params in cases[:: -(-len(cases) // _MOST_CASES)]:
            with np.errstate(all="ignore"), reporting(table, params), suppress(NoDomain):
                probe = Probe(table, params, 0, quick=True)
                wide = probe.n > _WIDEST_THOROUGH
                check_reads(probe, wide_points(probe) if wide else probe.points(8))
                if wide:
                    check_wide(probe)
                else:
                    check_operations(check_value(probe))
    except AtomError as error:
        return str(error)
    return None


def _block(given: Given, width: int) -> Floats:
    rows = np.empty((width, len(given)))
    for column, values in enumerate(given.values()):
        rows[:, column] = values
    return rows
