"""A problem as a formula with its sizes, in plain text and for notebooks."""

from __future__ import annotations

from collections.abc import Mapping
from html import escape
from typing import Any

import numpy as np

from cdframe.base._validate import is_dask_array
from cdframe.model._matrices import Operand
from cdframe.model._sums import F, G, H, Names

_ATOMS_SHOWN = 4


def as_text(arguments: Mapping[str, Any]) -> str:
    lines = [f"{_title(arguments)}:", f"  minimise {_formula(arguments)}"]
    lines += [f"  {name}: {text}" for name, text in _legend(arguments)]
    return "\n".join(lines)


def as_html(arguments: Mapping[str, Any]) -> str:
    rows = "".join(
        f'<tr><th>{name}</th><td style="text-align: left">{escape(text)}</td></tr>'
        for name, text in _legend(arguments)
    )
    return (
        f"<div><strong>{_title(arguments)}</strong>"
        f"<p>minimise <code>{escape(_formula(arguments))}</code></p><table>{rows}</table></div>"
    )


def _title(arguments: Mapping[str, Any]) -> str:
    blocks = "" if arguments["blocks"] is None else f" in {_blocks(arguments['blocks'])}"
    return f"Problem with {_count(arguments['N'], 'variable')}{blocks}"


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


def _legend(arguments: Mapping[str, Any]) -> list[tuple[str, str]]:
    rows = []
    for names in (F, G, H):
        if arguments[names.atom] is None:
            continue
        matrix = None if names is G else arguments[names.matrix]
        size = arguments["N"] if matrix is None else matrix.matrix.shape[0]
        edges = arguments[names.edges]
        extent = _count(size, "block") if edges is None else _blocks(edges)
        rows.append((names.atom, f"{_atoms(arguments[names.atom].atoms)}, summed over {extent}"))
        if matrix is not None:
            rows.append((names.matrix, _matrix(matrix)))
    if arguments["Q"] is not None:
        rows.append(("Q", _matrix(arguments["Q"])))
    return rows


def _atoms(atoms: tuple[Any, ...]) -> str:
    shown = ", ".join(map(_atom, atoms[:_ATOMS_SHOWN])) or "no atom"
    return shown if len(atoms) <= _ATOMS_SHOWN else f"{shown} and {len(atoms) - _ATOMS_SHOWN} more"


def _atom(atom: Any) -> str:
    params = ", ".join(
        f"{key}=[{_count(value.size, 'value')}]" if np.ndim(value) else f"{key}={value:g}"
        for key, value in atom._given().items()
    )
    return f"{atom.name}({params})" if params else str(atom.name)


def _matrix(operand: Operand) -> str:
    matrix = operand.matrix
    kind = f"sparse, {matrix.nnz:,} stored" if matrix.sparse else "dense"
    if is_dask_array(operand.public):
        kind = f"Dask, in {_count(operand.public.npartitions, 'chunk')}"
    return f"{matrix.shape[0]} x {matrix.shape[1]}, {kind}"


def _blocks(edges: Any) -> str:
    return _count(len(edges) - 1, "block")


def _count(number: int, noun: str) -> str:
    return f"{number} {noun}{'' if number == 1 else 's'}"
