"""A problem as a formula with its sizes, in plain text and for notebooks."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

from cdframe.base._validate import is_dask_array
from cdframe.model._matrices import Operand
from cdframe.model._sums import F, G, H, Names
from cdframe.results._views import View

_ATOMS_SHOWN = 4


def problem_view(arguments: Mapping[str, Any]) -> View:
    title = f"Problem with {_count(arguments['N'], 'variable')}"
    if arguments["blocks"] is not None:
        title += f" in {_count(len(arguments['blocks']) - 1, 'block')}"
    rows = {"minimise": _formula(arguments)}
    for names in (names for names in (F, G, H) if arguments[names.atom] is not None):
        matrix, edges = None if names is G else arguments[names.matrix], arguments[names.edges]
        size = arguments["N"] if matrix is None else matrix.matrix.shape[0]
        blocks = _count(size if edges is None else len(edges) - 1, "block")
        rows[names.atom] = f"{_atoms(arguments[names.atom].atoms)}, summed over {blocks}"
        if matrix is not None:
            rows[names.matrix] = _matrix(matrix)
    if arguments["Q"] is not None:
        rows["Q"] = _matrix(arguments["Q"])
    return View(title, rows)


def as_text(arguments: Mapping[str, Any]) -> str:
    title, rows = problem_view(arguments)
    lines = [f"  {name}: {text}" for name, text in rows.items() if name != "minimise"]
    return "\n".join([f"{title}:", f"  minimise {rows['minimise']}", *lines])


def _formula(arguments: Mapping[str, Any]) -> str:
    terms = []
    if arguments["Q"] is not None:
        terms.append("0.5 x'Qx")
    if (q := arguments["q"]) is not None:
        terms.append(f"{q:g} sum(x)" if isinstance(q, float) else "q'x")
    terms += [_term(names, arguments) for names in (F, G, H) if arguments[names.atom] is not None]
    return " + ".join(terms).replace("+ -", "- ") or "0"


def _term(names: Names, arguments: Mapping[str, Any]) -> str:
    atoms = arguments[names.atom].atoms
    inner = f"{_factor(names.matrix, arguments)}x"
    shift = arguments[names.shift]
    if isinstance(shift, np.ndarray):
        inner += f" - {names.shift}"
    elif shift:
        inner += f" {'-' if shift > 0 else '+'} {abs(shift):g}"
    function = atoms[0].name if len(atoms) == 1 else names.atom
    return f"{_factor(names.weight, arguments)}{function}({inner})"


def _factor(name: str, arguments: Mapping[str, Any]) -> str:
    value = arguments[name]
    if isinstance(value, float):
        return "" if value == 1 else f"{value:g} "
    return "" if value is None else f"{name} "


def _atoms(atoms: tuple[Any, ...]) -> str:
    shown = ", ".join(map(repr, atoms[:_ATOMS_SHOWN])) or "no atom"
    return shown if len(atoms) <= _ATOMS_SHOWN else f"{shown} and {len(atoms) - _ATOMS_SHOWN} more"


def _matrix(operand: Operand) -> str:
    matrix = operand.matrix
    kind = f"sparse, {matrix.nnz:,} stored" if matrix.sparse else "dense"
    if is_dask_array(operand.public):
        kind = f"Dask, in {_count(operand.public.npartitions, 'chunk')}"
    return f"{matrix.shape[0]} x {matrix.shape[1]}, {kind}"


def _count(number: int, noun: str) -> str:
    return f"{number} {noun}{'' if number == 1 else 's'}"
