"""The rules for CVXPY's affine atoms."""

from __future__ import annotations

from typing import Any

import numpy as np
import scipy.sparse as sp

from cdframe.base._types import Indices
from cdframe.cvxpy._tree import Rule, Tree, Unreadable
from cdframe.matrix._sparse import is_sparse
from cdframe.model.expressions._constants import groups
from cdframe.model.expressions._constraint import Bounds
from cdframe.model.expressions._form import Form, combine, joined, new_form

# A longer running sum is a new variable, whose differences are the entries.
_LONGEST_SUM = 32


def along_axis(node: Any) -> Indices:
    """For an atom along an axis, the entry of the result that each of the argument goes into."""
    return groups(node.args[0].shape, None if node.size == 1 else node.axis)


def _add(tree: Tree, node: Any) -> Form:
    return combine([(1.0, tree.spread(arg, node.shape)) for arg in node.args])


def _multiply(tree: Tree, node: Any) -> Form:
    factor, other = node.args if node.args[0].is_constant() else node.args[::-1]
    return tree.spread(other, node.shape).scaled(tree.entries(factor, node.shape))


def _divide(tree: Tree, node: Any) -> Form:
    if np.any((divisor := tree.entries(node.args[1], node.shape)) == 0):
        raise ValueError("the problem divides an expression by zero")
    return tree.spread(node.args[0], node.shape).scaled(1 / divisor)


def _matmul(tree: Tree, node: Any) -> Form:
    left, right = node.args
    if not (left.shape and right.shape):
        return _multiply(tree, node)
    if max(left.ndim, right.ndim) > 2:
        return _by_jacobian(tree, node)
    if left.is_constant():
        matrix, form = tree.value(left), tree.read(right)
        return Form.times_left(form, matrix if left.ndim == 2 else matrix.reshape(1, -1))
    matrix, form = tree.value(right), tree.read(left)
    return Form.times_right(form, matrix if right.ndim == 2 else matrix.reshape(-1, 1))


def _index(tree: Tree, node: Any) -> Form:
    chosen = node.numeric([tree.numbers(node.args[0].shape)])
    return Form.rows(tree.read(node.args[0]), np.asarray(chosen, np.int64).ravel())


def _rearranged(tree: Tree, node: Any) -> Form:
    """The atom only moves entries, or adds zeros: applied to their numbers, it says how."""
    numbers, first = [], 1
    for arg in node.args:
        numbers.append(first + tree.numbers(arg.shape))
        first += arg.size
    moved = node.numeric(numbers)
    chosen = np.asarray(moved.toarray() if is_sparse(moved) else moved, np.int64).ravel() - 1
    forms = [tree.read(arg) for arg in node.args if arg.size]
    form: Form = forms[0] if len(forms) == 1 else joined(forms)
    if len(chosen) == form.size and (chosen == tree.numbers(chosen.shape)).all():
        return form
    if chosen.min() >= 0:
        return form.rows(chosen)
    rows = np.flatnonzero(chosen >= 0)
    shape = len(chosen), form.size
    return form.after(sp.csr_array((np.ones(len(rows)), (rows, chosen[rows])), shape))


def _sum(tree: Tree, node: Any) -> Form:
    return Form.sums(tree.read(node.args[0]), along_axis(node), node.size)


def _cumsum(tree: Tree, node: Any) -> Form:
    form: Form = tree.read(node.args[0])
    lines = tree.numbers(node.shape or (1,))
    lines = np.moveaxis(lines, node.axis or 0, -1) if node.shape else lines
    lines = lines.reshape(-1, length := lines.shape[-1])
    if length <= _LONGEST_SUM:
        rows, columns = (lines[:, side].ravel() for side in np.tril_indices(length))
        return form.after(sp.csr_array((np.ones(len(rows)), (rows, columns))))
    sums, before = new_form(form.size), np.zeros(form.size, np.int64)
    before[lines[:, 1:]] = lines[:, :-1]
    later = np.ones(form.size)
    later[lines[:, 0]] = 0
    steps = combine([(1.0, sums), (-1.0, sums.rows(before).scaled(later)), (-1.0, form)])
    tree.imply([Bounds.on(steps, 0.0, 0.0)])
    return sums


def _by_jacobian(tree: Tree, node: Any) -> Form:
    """CVXPY differentiates the atom, with entries in column-major order."""
    if not node.is_atom_affine():
        raise Unreadable(node)
    twins = tree.twins(node)
    for twin in (twin for twin in twins if not twin.is_constant()):
        twin.value = np.zeros(twin.shape)
    atom = node.copy(twins)
    addends, jacobians = [(1.0, Form(node.size, (), np.ravel(atom.value) + 0.0))], atom.grad
    for arg, twin in zip(node.args, twins, strict=True):
        if not twin.is_constant():
            rows, columns = (
                np.arange(e.size).reshape(e.shape, order="F").ravel() for e in (node, arg)
            )
            transposed: Any = jacobians[twin] if arg.size * node.size > 1 else [[jacobians[twin]]]
            matrix = sp.csr_array(sp.csr_array(transposed).T)[rows][:, columns]
            addends.append((1.0, tree.read(arg).after(matrix)))
    return combine(addends)


_MOVING = (
    "Concatenate Hstack Vstack Promote broadcast_to diag_mat diag_vec reshape transpose upper_tri"
)
RULES: dict[str, Rule] = {
    **dict.fromkeys(_MOVING.split(), _rearranged),
    **dict.fromkeys(["Wrap", "real", "conj"], lambda tree, node: tree.read(node.args[0])),
    "AddExpression": _add,
    "NegExpression": lambda tree, node: tree.read(node.args[0]).scaled(-1.0),
    "multiply": _multiply,
    "DivExpression": _divide,
    "MulExpression": _matmul,
    "index": _index,
    "special_index": _index,
    "Sum": _sum,
    "cumsum": _cumsum,
    "imag": lambda tree, node: tree.read(node.args[0]).scaled(0.0),
    "AffAtom": _by_jacobian,
}
