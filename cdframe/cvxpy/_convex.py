"""The rules for CVXPY's convex and concave atoms. A concave one is minus a convex one."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any

import cvxpy as cp
import numpy as np
from cvxpy.reductions.dcp2cone.dcp2cone import Dcp2Cone
from scipy.special import xlogy

from cdframe import atoms
from cdframe.atoms._atom import Atom
from cdframe.atoms._registry import find_atom
from cdframe.base._types import EPS
from cdframe.cvxpy._affine import along_axis
from cdframe.cvxpy._tree import Rule, Tree, Unreadable, output
from cdframe.matrix._sparse import is_sparse
from cdframe.model.expressions._constraint import Bounds
from cdframe.model.expressions._facts import has
from cdframe.model.expressions._form import Form, combine, joined, new_form
from cdframe.model.expressions._numbers import any_of
from cdframe.model.expressions._quadratic_form import QuadraticForm
from cdframe.model.expressions._sublevel import each_at_most
from cdframe.model.expressions._term import Term


def _is(node: Any, name: str) -> bool:
    return not node.is_constant() and any(base.__name__ == name for base in type(node).__mro__)


def _unsigned(node: Any) -> Any:
    """The argument of an even function, without the `abs` that changes nothing."""
    return node.args[0] if _is(node, "abs") and node.args[0].is_affine() else node


def _not_negative(tree: Tree, form: Form) -> Form:
    """An atom's domain, as a bound: that holds exactly, so that CVXPY can evaluate the atom."""
    if form.plain:
        tree.imply([Bounds.on(form, 0.0, math.inf)])
    return form


def _each(tree: Tree, atom: Atom, form: Form) -> Form:
    if not has(atom, "finite"):
        _not_negative(tree, form)
    return output(Term(atom, form), form.size)


def _elementwise(name: str, sign: float = 1.0, offset: float = 0.0) -> Rule:
    def rule(tree: Tree, node: Any) -> Form:
        return _each(tree, find_atom(name), tree.read(node.args[0]).shifted(offset)).scaled(sign)

    return rule


def _summed(node: Any, term: Term) -> Form:
    """Along the node's axis."""
    if node.size == 1:
        return output(term, 1)
    return output(term, term.form.size).sums(along_axis(node), node.size)


def _by_blocks(name: str, node: Any, form: Form) -> Form:
    if node.size > 1:
        form = form.rows(np.argsort(along_axis(node), kind="stable"))
    widths = np.full(node.size, form.size // node.size)
    return output(Term(find_atom(name), form, 1.0, widths), node.size)


def _hinge(tree: Tree, node: Any) -> Form | None:
    """e, if the node is pos(e) or neg(-e)."""
    sign = 1.0
    if _is(node, "NegExpression"):
        node, sign = node.args[0], -1.0
    if not (_is(node, "maximum" if sign > 0 else "minimum") and len(node.args) == 2):
        return None
    other, floor = sorted(node.args, key=lambda arg: arg.is_constant())
    if not floor.is_constant() or any_of(tree.entries(floor, node.shape) != 0):
        return None
    return tree.spread(other, node.shape).scaled(sign)


def _squares(tree: Tree, node: Any) -> Term:
    if (inside := _hinge(tree, node)) is not None:
        return Term(atoms.squared_hinge, inside)
    return Term(atoms.square, tree.read(_unsigned(node)))


def _quad_over_lin(tree: Tree, node: Any) -> Form:
    if node.args[0].is_constant() or not node.args[1].is_constant():
        return _through_cones(tree, node)
    if (divisor := float(np.sum(tree.entries(node.args[1], ())))) <= 0:
        raise ValueError(f"quad_over_lin needs a positive divisor, not {divisor:g}")
    return _summed(node, _squares(tree, node.args[0])).scaled(1 / divisor)


def _through_roots(tree: Tree, node: Any, atom: Any, *given: Any) -> Form:
    """The power cone serves only where second-order cones, which solve more surely, are inexact."""

    def make(args: list[Any]) -> Any:
        rational = atom(args[0], *given, node.max_denom)
        fits = type(rational) is type(node) or rational.approx_error <= EPS
        return rational if fits else atom(args[0], *given, approx=False)

    return _through_cones(tree, node, make)


def _power(tree: Tree, node: Any) -> Form:
    (base,), p = node.args, float(tree.value(node.p))
    if p == 1:
        return tree.spread(base, node.shape)
    if p == 2 and _is(base, "Pnorm") and base.p == 2:
        return _summed(base, _squares(tree, base.args[0]))
    if p == 2:
        return output(_squares(tree, base), node.size)
    form = _not_negative(tree, tree.read(base)) if p < 1 else tree.read(_unsigned(base))
    if p == 0.5:
        root = new_form(node.size)
        tree.imply(each_at_most(Term(atoms.square, root), form, None))
        return root
    if p < 0:
        return _each(tree, atoms.inverse_power(p=-p), form)
    if p < 1:
        return _through_roots(tree, node, cp.power, p)
    if not (base.is_nonneg() or math.log2(p).is_integer()):  # CVXPY's domain
        tree.imply([Bounds.on(form, 0.0, math.inf)])
    return _each(tree, atoms.power(p=p), form)


def _pnorm(tree: Tree, node: Any) -> Form:
    if node.p != 2:
        return _through_roots(tree, node, cp.pnorm, node.p, node.axis, node.keepdims)
    return _by_blocks("norm2", node, tree.read(_unsigned(node.args[0])))


def _norm1(tree: Tree, node: Any) -> Form:
    (arg,) = node.args
    if arg.is_nonneg() or arg.is_nonpos():
        total = Form.sums(tree.read(arg), along_axis(node), node.size)
        return total.scaled(1.0 if arg.is_nonneg() else -1.0)
    return _summed(node, Term(atoms.abs, tree.read(arg)))


def _norm_inf(tree: Tree, node: Any) -> Form:
    return _by_blocks("norm_inf", node, tree.read(_unsigned(node.args[0])))


def _max(tree: Tree, node: Any) -> Form:
    if _unsigned(node.args[0]) is not node.args[0]:
        return _norm_inf(tree, node)
    return _by_blocks("max", node, tree.read(node.args[0]))


def _min(tree: Tree, node: Any) -> Form:
    return _by_blocks("max", node, tree.read(node.args[0]).scaled(-1.0)).scaled(-1.0)


def _maximum(sign: float) -> Rule:
    def rule(tree: Tree, node: Any) -> Form:
        args = sorted(node.args, key=lambda arg: (arg.is_affine(), arg.is_constant()))
        forms = [tree.spread(arg, node.shape).scaled(sign) for arg in args]
        if len(forms) == 2 and args[1].is_affine():
            excess = _each(tree, atoms.max0x, combine([(1.0, forms[0]), (-1.0, forms[1])]))
            return combine([(sign, excess), (sign, forms[1])])
        order = tree.numbers((len(forms), node.size)).T.ravel()
        term = Term(atoms.max, joined(forms).rows(order), 1.0, np.full(node.size, len(forms)))
        return output(term, node.size).scaled(sign)

    return rule


def _huber(tree: Tree, node: Any) -> Form:
    if not node.M.is_constant():
        return _through_cones(tree, node)
    form, delta = tree.read(_unsigned(node.args[0])), tree.entries(node.M, node.shape)
    if not any_of(delta):
        return Form.scaled(form, 0.0)
    return _each(tree, atoms.huber(delta=delta), form).scaled(2.0)


def _divergence(linear: float) -> Rule:
    """a log(a / b) + linear * (b - a), where one of them is constant."""

    def rule(tree: Tree, node: Any) -> Form:
        if not any(arg.is_constant() for arg in node.args):
            return _through_cones(tree, node)
        a, b = (tree.spread(arg, node.shape) for arg in node.args)
        if np.any((b if a.pieces else a).offset < 0):
            raise ValueError(f"{type(node).__name__} has a negative constant, outside its domain")
        rest = [(linear, b), (-linear, a)]
        if not a.pieces:
            logarithms = _each(tree, atoms.neg_log, b).scaled(a.offset)
            constant: Any = xlogy(a.offset, a.offset)
            return combine([(1.0, logarithms), *rest]).shifted(constant)
        if len(zeros := np.flatnonzero(np.full(node.size, b.offset) == 0)):
            tree.imply([Bounds.on(a.rows(zeros), 0.0, 0.0)])
        slope = -np.log(b.offset + (b.offset == 0))
        return combine([(1.0, _each(tree, atoms.entropy, a)), (1.0, a.scaled(slope)), *rest])

    return rule


def _quad_form(tree: Tree, node: Any) -> Form:
    P, sign = tree.value(node.args[1]), 1.0 if node.is_atom_convex() else -1.0
    P = P if sign > 0 else -P
    if (P != P.T).nnz if is_sparse(P) else (P != P.T).any():
        P = (P + P.T) / 2
    return output(QuadraticForm(P, tree.read(node.args[0])), 1).scaled(sign)


def _through_cones(tree: Tree, node: Any, make: Callable[[list[Any]], Any] | None = None) -> Form:
    """Read what CVXPY puts in the atom's place in its cone program."""
    twins = tree.twins(node)
    try:
        reduction, atom = Dcp2Cone(), (make or node.copy)(twins)
    except ValueError:  # it needs a property of its argument, such as symmetry, that a twin lacks
        raise Unreadable(node) from None
    if type(atom) not in reduction.cone_canon_methods:
        raise Unreadable(node)
    value, constraints = reduction.canonicalize_expr(atom, atom.args, False)
    with tree.standing_in(node, twins):
        try:
            tree.require(constraints)
            form: Form = tree.read(value)
        except Unreadable as inner:
            raise Unreadable(node, inner.args[-1]) from None
    return form


RULES: dict[str, Rule] = {
    "abs": _elementwise("abs"),
    "exp": _elementwise("exp"),
    "logistic": _elementwise("log1pexp"),
    "log": _elementwise("neg_log", -1.0),
    "log1p": _elementwise("neg_log", -1.0, 1.0),
    "entr": _elementwise("entropy", -1.0),
    "HuberAtom": _huber,
    "huber": _huber,  # its class in CVXPY 1.9
    "kl_div": _divergence(1.0),
    "rel_entr": _divergence(0.0),
    "maximum": _maximum(1.0),
    "minimum": _maximum(-1.0),
    "Power": _power,
    "quad_over_lin": _quad_over_lin,
    "QuadForm": _quad_form,
    "Pnorm": _pnorm,
    "norm1": _norm1,
    "norm_inf": _norm_inf,
    "max": _max,
    "min": _min,
    "log_sum_exp": lambda tree, node: _by_blocks("logsumexp", node, tree.read(node.args[0])),
    "Atom": _through_cones,
}
