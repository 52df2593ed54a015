"""`check_atom`."""

import operator
from collections.abc import Iterable

import numpy as np

from cdframe.atoms._atom import Atom
from cdframe.atoms._check_call import complaint
from cdframe.atoms._check_cases import cases_of
from cdframe.atoms._check_probe import Probe
from cdframe.atoms._check_rules import check_operations, check_runs, check_value
from cdframe.atoms._check_solve import check_gradient, check_reads
from cdframe.atoms._registry import find_atom
from cdframe.atoms._table import Table
from cdframe.base._errors import AtomError
from cdframe.base._options import flag, whole
from cdframe.base._types import Floats

# Values that hide a slip: a missing factor or power, or tau in place of 1 − tau.
_NEUTRAL = (0.5, 1.0)


def check_atom(
    atom: Atom | str, *, sizes: Iterable[int] | None = None, seed: int = 0, verbose: bool = True
) -> None:
    """Test numerically that an atom is convex, and that all it declares agrees with its value.

    Raises `AtomError` with what fails and a point where it does. `sizes` are the block sizes to
    try a block atom on, and `seed` chooses the points. If all is well it prints what it checked,
    unless `verbose` is False. Of an atom with `convex=False` it tests the gradient.
    """
    if isinstance(atom, str):
        atom = find_atom(atom)
    if not isinstance(atom, Atom):
        raise TypeError(f"atom must be an Atom or an atom's name, not {type(atom).__name__}")
    if (inner := atom._definition.inner) is not None:
        atom = Atom(inner, atom._given())
    table, seed = atom._definition.table, whole("seed", seed, 0)
    cases = cases_of(table, atom._given(), None if sizes is None else _valid_sizes(sizes), seed)
    with np.errstate(all="ignore"):
        for params in cases:
            probe = Probe(table, params, seed)
            check_reads(table, params, probe.points(8))
            check_runs(probe, np.array([case for case in cases if len(case) == len(params)]))
            if table.convex:
                check_operations(check_value(probe))
            else:  # the other rules rest on convexity
                x = probe.points(probe.count)
                check_gradient(table, probe.terms(x), x.ravel())
        for column, value in enumerate(atom.params.values()):
            if table.convex and isinstance(value, float) and (value in _NEUTRAL or np.isnan(value)):
                _check_other_values(table, cases[0], column, seed)
    if flag("verbose", verbose):
        print(_summary(atom, cases))


def _summary(atom: Atom, cases: list[Floats]) -> str:
    table = atom._definition.table
    others = table.operations - {"value", "check"}
    if not others & {"gradient", "prox", "prox_conjugate"}:
        others = frozenset()  # they are tested against subgradients
    agreeing = [*sorted(others), *(f"the trait {trait}" for trait in sorted(table.traits))]
    found = "value is convex" + f", and agrees with {', '.join(agreeing)}" * bool(agreeing)
    text = f"{atom!r} passed: {found if table.convex else 'value agrees with gradient'}"
    if not table.elementwise:
        text += f"; on blocks of {', '.join(map(str, sorted({len(case) for case in cases})))}"
    for column, name in enumerate(atom.params):
        if name not in atom._given():
            text += f"; {name} has no value, and was tried at {cases[0][0, column]:g}"
    return text


def _valid_sizes(sizes: Iterable[int]) -> list[int]:
    try:
        chosen = [operator.index(size) for size in sizes]
    except TypeError:
        raise TypeError(f"sizes must be a sequence of integers, not {sizes!r}") from None
    if min(chosen, default=0) < 1:
        raise ValueError(f"sizes must hold at least one block size, each positive, not {chosen}")
    return chosen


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
        except AtomError:
            continue
        x = np.concatenate([f.inside, probe.points(probe.count)])
        before, after = (p("value", x, strict=False) for p in (Probe(table, params, seed), probe))
        if np.array_equal(before, after, equal_nan=True):
            return  # it is no part of the function: a tolerance, say
        try:
            check_operations(f)
        except AtomError as error:
            failures.append(error)
        else:
            return
    if failures:
        raise AtomError(f"{failures[0]} (it passes with {list(table.defaults)[column]}={start:g})")
