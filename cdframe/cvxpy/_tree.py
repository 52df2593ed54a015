"""Reads CVXPY's expressions as affine forms, with their entries in row-major order.

The value of a convex atom is a new variable, which stands for it until the use is known. An
objective then takes the atom as a term, and anything else takes its epigraph.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from typing import Any, NamedTuple

import cvxpy as cp
import numpy as np
from cvxpy.error import ParameterError

from cdframe.base._types import Floats, Indices
from cdframe.matrix._sparse import is_sparse
from cdframe.model.expressions._constraint import Part
from cdframe.model.expressions._form import Form, whole
from cdframe.model.expressions._numbers import Numbers, shrunk
from cdframe.model.expressions._piece import Unknown
from cdframe.model.expressions._quadratic_form import QuadraticForm
from cdframe.model.expressions._sublevel import at_most_zero, each_at_most
from cdframe.model.expressions._term import Term
from cdframe.runtime._forks import cached_property

Rule = Callable[["Tree", Any], Any]


class Unreadable(Exception):
    """No rule reads the node that is the first argument, so CVXPY's own reductions must. A second
    is what CVXPY put in its place."""


class Output(Unknown):
    """A variable that stands for each block of a term or, with one entry, for their sum."""

    addend: Term | QuadraticForm

    @cached_property
    def epigraph(self) -> list[Part]:
        if isinstance(self.addend, Term) and self.addend.blocks == self.size:
            return each_at_most(self.addend, whole(self), None)
        return at_most_zero([self.addend, whole(self).scaled(-1.0)], None)


def output(addend: Term | QuadraticForm, size: int) -> Form:
    unknown = Output.new(size)
    unknown.addend = addend
    return whole(unknown)


class _Reading(NamedTuple):
    node: Any  # which keeps its id in use
    result: Any
    implied: list[Part]


class Tree:
    """Each node is read once, and again after `refresh` only if it holds a parameter.

    `rules` read a node by the name of its class, or else by that of the nearest base.
    """

    def __init__(self, rules: Mapping[str, Rule]) -> None:
        self._rules, self._by_class = rules, dict[type, Rule]()
        self._lasting: dict[int, _Reading] = {}  # by the node's id
        self._changing: dict[int, _Reading] = {}
        self._implied: list[Part] = []  # by the node that is being read
        self._parameters = 0  # met so far
        self._passing = False  # the nodes being read stand in for one that has parameters
        self._numbers: dict[tuple[int, ...], Indices] = {}

    def refresh(self) -> None:
        self._changing = {}

    def implied(self) -> Iterator[Part]:
        """What the nodes have added to the problem's constraints."""
        for reading in (*self._lasting.values(), *self._changing.values()):
            yield from reading.implied

    def read(self, node: Any) -> Any:
        """A form for an expression, and a `Constraint` for a constraint."""
        if known := self._lasting.get(id(node)) or self._changing.get(id(node)):
            self._parameters += id(node) in self._changing
            return known.result
        parameters, outer, self._implied = self._parameters, self._implied, []
        if isinstance(node, cp.Expression) and node.is_constant():
            result = Form(node.size, (), self.entries(node, node.shape))
            if np.isinf(result.offset).any():  # a form's offset must be finite
                raise Unreadable(node)
        else:
            result = self._rule(type(node))(self, node)
        lasts = parameters == self._parameters and not self._passing
        readings = self._lasting if lasts else self._changing
        readings[id(node)], self._implied = _Reading(node, result, self._implied), outer
        return result

    def _rule(self, kind: type) -> Rule:
        if kind not in self._by_class:
            name = next(base.__name__ for base in kind.__mro__ if base.__name__ in self._rules)
            self._by_class[kind] = self._rules[name]
        return self._by_class[kind]

    @contextmanager
    def standing_in(self, node: Any, twins: Iterable[Any]) -> Iterator[None]:
        """Read nodes that replace this one, in which the twins are its arguments."""
        forms, before = [self.read(arg) for arg in node.args], self._passing
        self._passing = before or bool(node.parameters())
        for twin, form in zip(twins, forms, strict=True):
            (self._changing if self._passing else self._lasting)[id(twin)] = _Reading(
                twin, form, []
            )
        yield
        self._passing = before

    def spread(self, node: Any, shape: tuple[int, ...]) -> Form:
        """Its form, broadcast to a shape."""
        form: Form = self.read(node)
        if form.size == math.prod(shape):
            return form
        return form.rows(np.broadcast_to(self.numbers(node.shape), shape).ravel())

    def numbers(self, shape: tuple[int, ...]) -> Indices:
        """The place of each entry of such an array."""
        if shape not in self._numbers:
            self._numbers[shape] = np.arange(math.prod(shape)).reshape(shape)
        return self._numbers[shape]

    def value(self, node: Any) -> Any:
        """That of a constant: an array, or a sparse one."""
        if not isinstance(node, cp.Constant) and (parameters := node.parameters()):
            self._parameters += 1
            if unset := [parameter.name() for parameter in parameters if parameter.value is None]:
                raise ParameterError(f"the parameter {unset[0]} has no value")
        value = node.value
        if np.iscomplexobj(value):
            raise Unreadable(node)
        if is_sparse(value):
            compressed = value if value.format in ("csr", "csc") else value.tocsr()
            return compressed.astype(float, copy=False)
        array = np.asarray(value, float)
        fits = array.size == node.size  # x ** 0 gives one number
        return array.reshape(node.shape) if fits else np.full(node.shape, array.item())

    def entries(self, node: Any, shape: tuple[int, ...]) -> Numbers:
        """Those of a constant, broadcast to a shape."""
        while type(node).__name__ in ("Promote", "broadcast_to"):
            node = node.args[0]
        value = self.value(node)
        array: Floats = value.toarray() if is_sparse(value) else value
        if np.isnan(array).any():
            raise ValueError(f"the problem has a constant of shape {node.shape} with NaN in it")
        if array.size == 1:
            return float(array.item())
        flat = array.ravel() if array.shape == shape else np.broadcast_to(array, shape).ravel()
        return shrunk(flat.copy()) if flat.size else 0.0

    def imply(self, parts: list[Part]) -> None:
        """Add to the problem's constraints."""
        self._implied += parts

    def require(self, constraints: Iterable[Any]) -> None:
        """The same for CVXPY's constraints, whose duals nobody sees."""
        self.imply([part._replace(dual=None) for c in constraints for part in self.read(c)._parts])

    def twins(self, node: Any) -> list[Any]:
        """For each argument its value, or a new variable."""
        return [
            cp.Constant(self.value(arg)) if arg.is_constant() else cp.Variable(arg.shape)
            for arg in node.args
        ]
