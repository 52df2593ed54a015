"""The rules for CVXPY's constraints, and for the expressions that hold some."""

from __future__ import annotations

import math
from typing import Any

import cvxpy as cp
import numpy as np

from cdframe import atoms
from cdframe.atoms._atom import Atom
from cdframe.base._types import Floats
from cdframe.cvxpy._tree import Output, Rule, Tree, Unreadable
from cdframe.model.expressions._constraint import Bounds, Constraint, Part
from cdframe.model.expressions._dual import Dual, new_dual
from cdframe.model.expressions._form import Form, combine, joined
from cdframe.model.expressions._numbers import Numbers, all_of, pick, shrunk
from cdframe.model.expressions._sublevel import Addend, at_most_zero, cones, each_at_most
from cdframe.model.expressions._term import Term

_ZERO = cp.Constant(0.0)


def addends(scalar: Form) -> list[Addend]:
    """With each atom in place of the variable that stood for it."""
    weights: dict[Output, Floats] = {}
    affine = []
    for piece in scalar.pieces:
        if isinstance(piece.unknown, Output):
            own = weights.setdefault(piece.unknown, np.zeros(piece.unknown.size))
            np.add.at(own, piece.columns, piece.gradient(np.ones(1)))
        else:
            affine.append(piece)
    found: list[Addend] = [Form(1, tuple(affine), scalar.offset)]
    for output, own in weights.items():
        if own.min() < 0:
            raise ValueError("a convex atom has a negative weight, though its sign was declared")
        found.append(output.addend._replace(weight=shrunk(own)))
    return found


def _below(form: Form, limit: Numbers, dual: Dual) -> list[Part] | None:
    """form <= limit, if its atoms need no variables for their values."""
    outputs = [(p, p.unknown.addend) for p in form.pieces if isinstance(p.unknown, Output)]
    if not (outputs and np.isfinite(limit).all()):
        return None
    form = form.shifted(-limit)
    if form.size == 1:
        return at_most_zero(addends(form), dual)
    piece, term = outputs[0]
    if len(outputs) > 1 or not isinstance(term, Term) or not Form(form.size, (piece,)).plain:
        return None
    if not (form.size == piece.unknown.size and all_of(piece.scale > 0)):
        return None
    rest = Form(form.size, tuple(other for other in form.pieces if other is not piece), form.offset)
    heads, weight = rest.scaled(-1.0), piece.scale
    if (np.diff(piece.columns) < 0).any():
        rows = np.argsort(piece.columns)
        heads, weight, dual = heads.rows(rows), pick(weight, rows), dual.rows(rows)
    return each_at_most(term._replace(weight=weight), heads, dual)


def _comparison(tree: Tree, node: Any, smaller: Any, larger: Any, equal: bool) -> Constraint:
    """A constant side may be infinite. If it is the smaller, the other keeps its sign, so that its
    matrix can be shared."""
    dual, shape, sign = new_dual(node.size), node.shape, 1.0
    if not node.size:
        return Constraint(dual.key, shape, [])
    if larger.is_constant():
        form, limit = tree.spread(smaller, shape), tree.entries(larger, shape)
    elif smaller.is_constant():
        form, limit, sign = tree.spread(larger, shape), tree.entries(smaller, shape), -1.0
    else:
        both = [(1.0, tree.spread(smaller, shape)), (-1.0, tree.spread(larger, shape))]
        form, limit = combine(both), 0.0
    if equal:
        return Constraint(dual.key, shape, [Bounds.on(form, limit, limit, dual.signed(sign))])
    parts = _below(form if sign > 0 else form.scaled(sign), sign * limit, dual)
    lower, upper = (-math.inf, limit) if sign > 0 else (limit, math.inf)
    return Constraint(dual.key, shape, parts or [Bounds.on(form, lower, upper, dual)])


def _cone(tree: Tree, node: Any) -> Constraint:
    heads, tails = (tree.read(arg) for arg in node.args)
    if node.args[1].ndim == 2 and node.axis == 0:
        tails = tails.rows(tree.numbers(node.args[1].shape).T.ravel())
    term = cones(heads, tails, np.full(heads.size, tails.size // heads.size), None)
    dual = new_dual(term.form.size).signed(-1.0)
    return Constraint(dual.key, (term.form.size,), [term._replace(dual=dual)])


def _triples(tree: Tree, node: Any) -> Form:
    """The three arguments of each cone in a row. CVXPY counts its cones in column-major order."""
    places = tree.numbers((3, *node.args[0].shape))
    return joined([tree.read(arg) for arg in node.args]).rows(places.ravel(order="F"))


def _member(atom: Atom, form: Form, width: int, shape: tuple[int, ...]) -> Constraint:
    """Each block lies in the cone. The multipliers fill the shape in column-major order."""
    places = np.arange(form.size).reshape(shape).ravel(order="F")
    dual = new_dual(form.size).signed(-1.0).rows(places)
    term = Term(atom, form, 1.0, np.full(form.size // width, width), dual)
    return Constraint(dual.key, shape, [term] if form.size else [])


def _exponential_cone(tree: Tree, node: Any) -> Constraint:
    return _member(atoms.exponential_cone, _triples(tree, node), 3, (node.size,))


def _power_cone(tree: Tree, node: Any) -> Constraint:
    alpha = tree.value(node.alpha).ravel(order="F")
    atom = atoms.power_cone(alpha=np.column_stack([alpha, 1 - alpha, 0 * alpha]).ravel())
    return _member(atom, _triples(tree, node), 3, (3, len(alpha)))


def _wide_power_cone(tree: Tree, node: Any) -> Constraint:
    width, count = node.shape
    bases, alpha = (
        np.moveaxis(array, node.axis, -1).reshape(count, -1)
        for array in (tree.numbers(node.args[0].shape), tree.value(node.alpha))
    )
    rows = np.column_stack([bases, bases.size + np.arange(count)]).ravel()
    atom = atoms.power_cone(alpha=np.column_stack([alpha, np.zeros(count)]).ravel())
    return _member(
        atom, joined([tree.read(arg) for arg in node.args]).rows(rows), width, node.shape
    )


def _indicator(tree: Tree, node: Any) -> Form:
    tree.require(node.args)
    return Form(1, ())


def _partial(tree: Tree, node: Any) -> Any:
    tree.require(node.args[0].constraints)
    return tree.read(node.args[0].objective.expr)


def _unreadable(tree: Tree, node: Any) -> None:
    raise Unreadable(node)


RULES: dict[str, Rule] = {
    "Inequality": lambda tree, node: _comparison(tree, node, node.args[0], node.args[1], False),
    "Equality": lambda tree, node: _comparison(tree, node, node.args[0], node.args[1], True),
    "NonPos": lambda tree, node: _comparison(tree, node, node.args[0], _ZERO, False),
    "NonNeg": lambda tree, node: _comparison(tree, node, _ZERO, node.args[0], False),
    "Zero": lambda tree, node: _comparison(tree, node, node.args[0], _ZERO, True),
    "SOC": _cone,
    "ExpCone": _exponential_cone,
    "PowCone3D": _power_cone,
    "PowConeND": _wide_power_cone,
    "indicator": _indicator,
    "PartialProblem": _partial,
    # CVXPY can write a perspective or a support function as cones only within its whole chain.
    **dict.fromkeys(["PerspectiveAtom", "perspective", "SuppFuncAtom", "object"], _unreadable),
}
