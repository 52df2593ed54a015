"""`check_atom`, and the parameters and block sizes at which it tries an atom."""

import itertools
import operator
from collections.abc import Iterable, Iterator
from contextlib import contextmanager

import numpy as np

from cdframe.atoms._atom import Atom
from cdframe.atoms._check_call import complaint
from cdframe.atoms._check_probe import Fault, Probe, show
from cdframe.atoms._check_rules import check_operations, check_runs, check_value
from cdframe.atoms._registry import find_atom
from cdframe.atoms._table import Table
from cdframe.base._errors import AtomError
from cdframe.base._options import whole
from cdframe.base._types import Floats

_SIZES = (2, 3, 1, 9)
_WIDEST = 64
_ENTRIES = 4  # of per-entry parameters, besides those with an extreme value
# Values that hide a slip: a missing factor or power, or tau in place of 1 − tau.
_NEUTRAL = (0.5, 1.0)
_STAND_INS = (1.0, 0.5, 2.0)


def check_atom(atom: Atom | str, *, sizes: Iterable[int] | None = None, seed: int = 0) -> None:
    """Test numerically that an atom is convex, and that all it declares agrees with its value.

    Raises `AtomError` with what fails and a point where it does. `sizes` are the block sizes to
    try a block atom on, and `seed` chooses the points.
    """
    if isinstance(atom, str):
        atom = find_atom(atom)
    if not isinstance(atom, Atom):
        raise TypeError(f"atom must be an Atom or an atom's name, not {type(atom).__name__}")
    table, seed = atom._definition.table, whole("seed", seed, 0)
    cases = _cases(atom, None if sizes is None else _valid_sizes(sizes), seed)
    with np.errstate(all="ignore"):
        for params in cases:
            with _reporting(table, params):
                probe = Probe(table, params, seed)
                check_operations(check_value(probe))
                check_runs(probe, np.array([case for case in cases if len(case) == len(params)]))
        for column, value in enumerate(atom.params.values()):
            if isinstance(value, float) and (value in _NEUTRAL or np.isnan(value)):
                _check_other_values(table, cases[0], column, seed)


@contextmanager
def _reporting(table: Table, params: Floats, note: str = "") -> Iterator[None]:
    try:
        yield
    except Fault as fault:
        values = [
            f"{name}={show(column[:1] if (column == column[0]).all() else column)}"
            for name, column in zip(table.defaults, params.T, strict=True)
        ]
        label = f"{table.name}({', '.join(values)})" if values else table.name
        block = "" if table.elementwise else f" on a block of {len(params)}"
        raise AtomError(f"{label}{block}: {fault}{note}") from None


def _valid_sizes(sizes: Iterable[int]) -> list[int]:
    try:
        chosen = [operator.index(size) for size in sizes]
    except TypeError:
        raise TypeError(f"sizes must be a sequence of integers, not {sizes!r}") from None
    if min(chosen, default=0) < 1:
        raise ValueError(f"sizes must hold at least one block size, each positive, not {chosen}")
    return chosen


def _cases(atom: Atom, sizes: list[int] | None, seed: int) -> list[Floats]:
    """The parameters of each piece to try, with one row per entry of the piece."""
    table, given = atom._definition.table, atom._given()
    length = max(map(np.size, given.values()), default=1)
    missing = [name for name in atom.params if name not in given]
    refusal = None
    for stand_ins in itertools.islice(itertools.product(_STAND_INS, repeat=len(missing)), 81):
        values = given | dict(zip(missing, stand_ins, strict=True))
        rows = np.empty((length, len(values)))
        for column, name in enumerate(atom.params):
            rows[:, column] = values[name]
        for pieces in _pieces(rows, table.elementwise, sizes, seed):
            refusals = [complaint(table, piece) for piece in pieces]
            refusal = refusal or next(filter(None, refusals), None)
            if valid := [p for p, text in zip(pieces, refusals, strict=True) if text is None]:
                return valid[: len(_SIZES)] if sizes is None and not table.elementwise else valid
    hint = f"; give a value for {', '.join(missing)}" if missing else ""
    raise AtomError(f"{atom.name} refuses its parameters or block sizes: {refusal}{hint}")


def _pieces(
    rows: Floats, elementwise: bool, sizes: list[int] | None, seed: int
) -> Iterator[list[Floats]]:
    """Ways to cut per-entry parameters into pieces, the most faithful first."""
    few = rows[:1]
    if len(rows) > 1:
        some = np.random.default_rng(seed).permutation(len(rows))[:_ENTRIES]
        few = np.unique(rows[np.concatenate([rows.argmin(0), rows.argmax(0), some])], axis=0)
    if elementwise:
        yield list(few[:, None])
        return
    if len(rows) > 1:
        yield [rows[:n] for n in sizes or [_WIDEST] if sizes is None or n <= len(rows)]
    # The values may be meant for several blocks, in each of which they must be equal.
    for choice in [sizes] if sizes else [_SIZES, range(4, _WIDEST + 1)]:
        yield [np.tile(row, (n, 1)) for n, row in zip(choice, itertools.cycle(few))]


def _check_other_values(table: Table, params: Floats, column: int, seed: int) -> None:
    """Move a parameter off a neutral value.

    The valid range is unknown, so this fails only if no value passes and one gives a convex atom.
    """
    start = params[0, column]
    failures = []
    for other in (0.75 * start, 1.25 * start, 2 * start):
        moved = params.copy()
        moved[:, column] = other
        if complaint(table, moved):
            continue
        probe = Probe(table, moved, seed)
        try:
            f = check_value(probe)
        except Fault:
            continue
        x = np.concatenate([f.inside, probe.points(probe.count)])
        before, after = (p("value", x, strict=False) for p in (Probe(table, params, seed), probe))
        if np.array_equal(before, after, equal_nan=True):
            return  # it is no part of the function: a tolerance, say
        try:
            name = list(table.defaults)[column]
            with _reporting(table, moved, f" (it passes with {name}={start:g})"):
                check_operations(f)
        except AtomError as error:
            failures.append(error)
        else:
            return
    if failures:
        raise failures[0]
