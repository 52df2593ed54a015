"""A CVXPY problem as one of ours, at the present values of its parameters."""

from __future__ import annotations

from typing import Any

import cvxpy as cp
import numpy as np

from cdframe.base._types import Floats
from cdframe.cvxpy import _affine, _constraints, _convex
from cdframe.cvxpy._report import start_at
from cdframe.cvxpy._tree import Output, Tree
from cdframe.cvxpy._variables import Variables
from cdframe.model._problem import Problem
from cdframe.model.expressions._constraint import Constraint, Part
from cdframe.model.expressions._form import Form
from cdframe.model.expressions._minimize import problem_of
from cdframe.model.expressions._piece import Piece
from cdframe.model.expressions._stack import LastStack
from cdframe.model.expressions._sublevel import Addend
from cdframe.results._result import Result


class Model:
    """It keeps what no parameter changes, and the last solution. It does not keep the problem."""

    def __init__(self, problem: Any) -> None:
        self._variables = Variables(problem.variables())
        rules = _affine.RULES | _convex.RULES | _constraints.RULES
        self._tree = Tree(rules | {"Variable": self._variables.read})
        self._stacks = LastStack("a matrix of the objective"), LastStack("a constraint's matrix")
        self._own: dict[int, Constraint] = {}
        self._last: tuple[Floats, Floats, Floats] | None = None
        self.constant = 0.0  # what the objective has beyond the problem's

    def problem(self, given: Any) -> Problem:
        tree = self._tree
        tree.refresh()
        sign = -1.0 if isinstance(given.objective, cp.Maximize) else 1.0
        addends = _constraints.addends(tree.read(given.objective.expr).scaled(sign))
        self._own = {constraint.id: tree.read(constraint) for constraint in given.constraints}
        for variable in given.variables():  # for the attributes of one that no term is left of
            tree.read(variable)
        # A zero slope keeps the variables in the problem, even if no term has any of them.
        addends.append(Form(1, (Piece(self._variables.unknown, np.zeros(1, np.int64), None, 0.0),)))
        own, implied = list(self._own.values()), list(tree.implied())
        implied += _epigraphs([*addends, *(part for c in own for part in c._parts), *implied])
        constraints = [*own, Constraint("implied", (0,), implied)]
        problem, self.constant = problem_of(addends, constraints, self._stacks)
        return problem

    def start(self, problem: Problem) -> dict[str, Any]:
        """The last solution, as far as it fits."""
        if self._last is None:
            return {}
        own, x, y = self._last
        x = x.copy() if len(x) == problem.N else np.zeros(problem.N)
        x[self._places(problem)] = own
        return start_at(x, y, problem)

    def values(self, problem: Problem, result: Result) -> dict[int, Floats]:
        """Those of the variables, by their ids. The next solve can start there."""
        own = result.x[self._places(problem)]
        if np.isfinite(result.x).all() and np.isfinite(result.y).all():
            self._last = own, result.x.copy(), result.y.copy()
        return self._variables.values(own)

    def duals(self, result: Result) -> dict[int, Floats]:
        return {key: result.dual(constraint) for key, constraint in self._own.items()}

    def _places(self, problem: Problem) -> Any:
        assert problem._places is not None
        return problem._places[self._variables.unknown.key]


def _epigraphs(parts: list[Addend | Part]) -> list[Part]:
    """Those of the atoms whose variables are left in these parts, or in such an epigraph."""
    needed: dict[Output, list[Part]] = {}
    while parts:
        form = part if isinstance(part := parts.pop(), Form) else part.form
        for unknown in (piece.unknown for piece in form.pieces):
            if isinstance(unknown, Output) and unknown not in needed:
                needed[unknown] = unknown.epigraph
                parts += unknown.epigraph
    return [part for epigraph in needed.values() for part in epigraph]
