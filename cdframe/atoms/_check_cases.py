"""The parameters and block sizes at which an atom is checked, and how a failure names them."""

import itertools
from collections.abc import Iterator, Mapping

import numpy as np
from numpy.typing import ArrayLike

from cdframe.atoms._check_call import complaint
from cdframe.atoms._table import Table
from cdframe.base._errors import AtomError
from cdframe.base._types import Floats

Given = Mapping[str, float | Floats]
_SIZES = (2, 3, 1, 9)
_WIDEST = 64
_ENTRIES = 4  # of per-entry parameters, besides those with an extreme value
_STAND_INS = (1.0, 0.5, 2.0)
_SHOWN = 64  # entries of a vector in a message


def show(row: ArrayLike) -> str:
    numbers = [f"{number + 0.0:.12g}" for number in np.ravel(row)[:_SHOWN]]
    numbers += ["…"] * (np.size(row) > _SHOWN)
    return numbers[0] if len(numbers) == 1 else f"[{', '.join(numbers)}]"


def failure(table: Table, params: Floats, text: str) -> AtomError:
    """What is wrong with the atom on one piece, whose entries have the rows of `params`."""
    values = [
        f"{name}={show(column[:1] if (column == column[0]).all() else column)}"
        for name, column in zip(table.defaults, params.T, strict=True)
    ]
    label = f"{table.name}({', '.join(values)})" if values else table.name
    block = "" if table.elementwise else f" on a block of {len(params)}"
    return AtomError(f"{label}{block}: {text}")


def cases_of(
    table: Table, given: Given, sizes: list[int] | None = None, seed: int = 0
) -> list[Floats]:
    """The parameters of each piece to try, with one row per entry of the piece."""
    length = max(map(np.size, given.values()), default=1)
    missing = [name for name in table.defaults if name not in given]
    refusal = None
    for stand_ins in itertools.islice(itertools.product(_STAND_INS, repeat=len(missing)), 81):
        values = {**given, **dict(zip(missing, stand_ins, strict=True))}
        rows = np.empty((length, len(values)))
        for column, name in enumerate(table.defaults):
            rows[:, column] = values[name]
        for pieces in _pieces(rows, table.elementwise, sizes, seed):
            refusals = [complaint(table, piece) for piece in pieces]
            refusal = refusal or next(filter(None, refusals), None)
            if valid := [p for p, text in zip(pieces, refusals, strict=True) if text is None]:
                return valid[: len(_SIZES)] if sizes is None and not table.elementwise else valid
    hint = f"; give a value for {', '.join(missing)}" if missing else ""
    raise AtomError(f"{table.name} refuses its parameters or block sizes: {refusal}{hint}")


def _pieces(
    rows: Floats, elementwise: bool, sizes: list[int] | None, seed: int
) -> Iterator[list[Floats]]:
    """Ways to cut per-entry parameters into pieces, the most faithful first."""
    few = rows[:1]
    if len(rows) > 1:
        some = np.random.default_rng(seed).choice(len(rows), min(len(rows), _ENTRIES), False)
        few = np.unique(rows[np.concatenate([rows.argmin(0), rows.argmax(0), some])], axis=0)
    if elementwise:
        yield list(few[:, None])
        return
    if len(rows) > 1:
        yield [rows[:n] for n in sizes or [_WIDEST] if sizes is None or n <= len(rows)]
    # The values may be meant for several blocks, in each of which they must be equal.
    for choice in [sizes] if sizes else [_SIZES, range(4, _WIDEST + 1)]:
        yield [np.tile(row, (n, 1)) for n, row in zip(choice, itertools.cycle(few))]
