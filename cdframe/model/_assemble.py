"""Check the arguments of a problem against each other, and put its parts together."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from cdframe.base import _options
from cdframe.base._types import Floats
from cdframe.base._validate import is_dask_array
from cdframe.model._alignment import Axis, in_one_order, with_parameters_in_order
from cdframe.model._matrices import Operand
from cdframe.model._quadratic import read_quadratic
from cdframe.model._sums import F, G, H, Sum, read_sum
from cdframe.model._vectors import ZERO, Extent, Values, as_array, read_values, require_length
from cdframe.objective._parts import Parts
from cdframe.runtime._memory import VECTORS, require_room

NO_H = (
    "and cannot be solved with h terms, whose methods make thousands of passes or factorise the "
    "matrix: load it into memory with .compute()"
)
_NO_ROWS = Extent(0, "there is no h")


def assemble(
    given: Mapping[str, Any], known: Mapping[str, Axis] | None = None
) -> tuple[dict[str, Any], Parts, dict[str, Axis]]:
    """Return the normalised arguments, the problem as the methods see it, and the axes of f, g and
    h. Labelled arguments are matched with the `known` axes too."""
    _refuse_distributed_with_h(given)
    given, axes = in_one_order(given, known or {})
    f, h = read_sum(F, given), read_sum(H, given)
    g = read_sum(G, given) or Sum(G, given)
    for name, part in (("g", g), ("f", f), ("h", h)):
        if part and part.choice:
            part.choice = with_parameters_in_order(name, part.choice, part.edges, axes[name])
    quadratic = read_quadratic(given["Q"])
    q, x_init = read_values("q", given["q"]), read_values("x_init", given["x_init"])
    y_init = read_values("y_init", given["y_init"])

    vectors = {"q": q, "x_init": x_init, "y_init": y_init if h else None}
    variables = _count_variables(_size_clues(given["N"], f, g, h, quadratic, vectors))
    size = variables.size
    if quadratic and quadratic.matrix.shape[0] != size:
        raise ValueError(
            f"Q has shape {quadratic.matrix.shape}, but must have shape {(size, size)}, "
            f"because {variables.origin}"
        )
    require_length("q", q, variables)
    if h is None and y_init is not None and np.size(y_init):
        raise ValueError("y_init is given without h: it holds one multiplier per row of Ah")
    multipliers = h.rows(variables) if h else _NO_ROWS

    parts = Parts(
        size=size,
        f=f.mapped(f.rows(variables)) if f else None,
        g=g.terms(variables),
        h=h.mapped(multipliers) if h else None,
        Q=quadratic.matrix if quadratic else None,
        q=as_array(q, ZERO),
        blocks=g.wide_edges(),
    )
    arguments = dict(given)  # whatever is not overwritten below is None
    arguments.update(
        N=size,
        x_init=read_start("x_init", x_init, variables),
        y_init=read_start("y_init", y_init, multipliers),
        Q=quadratic,
        q=q,
    )
    for part in filter(None, (f, g, h)):
        arguments.update(part.arguments())
    return arguments, parts, axes


def _refuse_distributed_with_h(given: Mapping[str, Any]) -> None:
    for name in ("Ah", "Af") if given["h"] is not None else ():
        matrix = given[name].public if isinstance(given[name], Operand) else given[name]
        if is_dask_array(matrix):
            raise ValueError(f"{name} is a Dask array, {NO_H}")


def _count_variables(clues: Iterator[Extent]) -> Extent:
    variables = next(clues, None)
    if variables is None:
        raise ValueError("N, the number of variables, cannot be inferred from the rest: pass N")
    if variables.size < 1:
        raise ValueError(f"N, the number of variables, must be at least 1, but {variables.origin}")
    require_room(variables.origin, variables.size, VECTORS)
    return variables


def _size_clues(
    N: object,
    f: Sum | None,
    g: Sum,
    h: Sum | None,
    quadratic: Operand | None,
    vectors: Mapping[str, Values],
) -> Iterator[Extent]:
    """Everything that fixes N. The first clue decides, and the rest are held to it later."""
    if N is not None:
        yield Extent(_options.whole("N", N, 1), f"N is {N}")
    for name, operand in (("Af", f and f.operand), ("Ah", h and h.operand), ("Q", quadratic)):
        if operand:
            yield Extent(operand.matrix.shape[1], f"{name} has shape {operand.matrix.shape}")
    # No matrix is left by now, so all three sums act on x itself.
    for name, values in vectors.items():
        if isinstance(values, np.ndarray):
            yield Extent(len(values), f"{name} has shape {values.shape}")
    for part in filter(None, (g, f, h)):
        yield from part.size_clues()


def read_start(name: str, values: Values, extent: Extent) -> Floats | None:
    require_length(name, values, extent)
    return np.broadcast_to(values, extent.size) if isinstance(values, float) else values
