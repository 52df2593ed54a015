"""Reads CVXPY's expressions as affine forms, with their entries in row-major order.

The value of a convex atom is a new variable, which stands for it until the use is known. An
objective then takes the atom as a term, and anything else takes its epigraph.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any

import cvxpy as cp
import numpy as np
from cvxpy.error import ParameterError

from cdframe.base._types import Floats, Indices
from cdframe.matrix._sparse import is_sparse
from cdframe.model.expressions._constraint import Constraint, Part
from cdframe.model.expressions._form import Form, whole
from cdframe.model.expressions._numbers import Numbers, shrunk
from cdframe.model.expressions._piece import Unknown, new_key
from cdframe.model.expressions._quadratic_form import QuadraticForm
from cdframe.model.expressions._term import Term

Rule = Callable[["Tree", Any], Any]


class Unreadable(Exception):
    """Its argument is the atom or constraint."""


class NotReal(Exception):
    """Only CVXPY's own reductions take complex numbers apart."""


@dataclass
class Findings:
    """What reading some nodes has found."""

    nodes: dict[int, tuple[Any, Any]] = field(default_factory=dict)  # each, and what it became
    outputs: dict[Unknown, Term | QuadraticForm] = field(default_factory=dict)
    constraints: list[Constraint] = field(default_factory=list)  # that the atoms imply


class Tree:
    """Each node is read once, and again after `refresh` only if it holds a parameter.

    `rules` read a node by the name of its class, or else by that of the nearest base.
    """

    def __init__(self, rules: Mapping[str, Rule]) -> None:
        self._rules, self._by_class = rules, dict[type, Rule]()
        self._lasting, self._changing = Findings(), Findings()
        self._outputs: list[tuple[Unknown, Term | QuadraticForm]] = []  # of the nodes being read
        self._implied: list[Constraint] = []
        self._parameters = 0  # met so far
        self._passing = False  # the nodes being read stand in for one that has parameters
        self._numbers: dict[tuple[int, ...], Indices] = {}

    def refresh(self) -> None:
        self._changing = Findings()

    @property
    def implied(self) -> list[Constraint]:
        return self._lasting.constraints + self._changing.constraints

    def read(self, node: Any) -> Any:
        """A form for an expression, and a `Constraint` for a constraint."""
        if (known := self._lasting.nodes.get(id(node))) is not None:
            return known[1]
        if (known := self._changing.nodes.get(id(node))) is not None:
            self._parameters += 1
            return known[1]
        parameters, outputs, implied = self._parameters, len(self._outputs), len(self._implied)
        if isinstance(node, cp.Expression) and node.is_constant():
            result = Form(node.size, (), self.entries(node, node.shape))
        else:
            result = self._rule(type(node))(self, node)
        lasts = parameters == self._parameters and not self._passing
        findings = self._lasting if lasts else self._changing
        findings.nodes[id(node)] = node, result
        findings.outputs.update(self._outputs[outputs:])
        findings.constraints += self._implied[implied:]
        del self._outputs[outputs:], self._implied[implied:]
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
            (self._changing if self._passing else self._lasting).nodes[id(twin)] = twin, form
        yield
        self._passing = before

    def by_rows(self, node: Any) -> Form:
        """Its form, kept in a layout from which a loop takes each row cheaply."""
        form: Form = self.read(node)
        if any(is_sparse(p.matrix) and p.matrix.format != "csr" for p in form.pieces):
            form = form._replace(pieces=tuple(piece.by_rows() for piece in form.pieces))
            findings = self._changing if id(node) in self._changing.nodes else self._lasting
            findings.nodes[id(node)] = node, form
        return form

    def spread(self, node: Any, shape: tuple[int, ...]) -> Form:
        """Its form, broadcast to a shape."""
        if node.size == np.prod(shape) if node.shape != shape else True:
            form: Form = self.read(node)
            return form
        return self.by_rows(node).rows(np.broadcast_to(self.numbers(node.shape), shape).ravel())

    def numbers(self, shape: tuple[int, ...]) -> Indices:
        """The place of each entry of such an array."""
        if shape not in self._numbers:
            self._numbers[shape] = np.arange(int(np.prod(shape))).reshape(shape)
        return self._numbers[shape]

    def value(self, node: Any) -> Any:
        """That of a constant: an array, or a sparse one."""
        if not isinstance(node, cp.Constant) and (parameters := node.parameters()):
            self._parameters += 1
            if unset := [parameter.name() for parameter in parameters if parameter.value is None]:
                raise ParameterError(f"the parameter {unset[0]} has no value")
        value = node.value
        if np.iscomplexobj(value):
            raise NotReal
        if not is_sparse(value):
            array = np.asarray(value, float)
            fits = array.size == node.size  # x ** 0 gives one number
            return array.reshape(node.shape) if fits else np.full(node.shape, array.item())
        matrix: Any = value
        return (
            matrix.astype(float, copy=False) if matrix.format in ("csr", "csc") else matrix.tocsr()
        )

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

    def output(self, addend: Term | QuadraticForm, size: int) -> Form:
        """A variable that stands for each block of a term or, with one entry, for their sum."""
        self._outputs.append((unknown := Unknown.new(size), addend))
        return whole(unknown)

    def output_of(self, unknown: Unknown) -> Term | QuadraticForm | None:
        found = self._lasting.outputs.get(unknown) or self._changing.outputs.get(unknown)
        return found or dict(self._outputs).get(unknown)

    def imply(self, parts: Iterable[Part]) -> None:
        """Add to the problem's constraints."""
        self._implied.append(Constraint(new_key(), (0,), list(parts)))

    def require(self, constraints: Iterable[Any]) -> None:
        """The same for CVXPY's constraints, whose duals nobody sees."""
        self.imply(part._replace(dual=None) for c in constraints for part in self.read(c)._parts)

    def twins(self, node: Any) -> list[Any]:
        """For each argument its value, or a new variable."""
        return [
            cp.Constant(self.value(arg)) if arg.is_constant() else cp.Variable(arg.shape)
            for arg in node.args
        ]
