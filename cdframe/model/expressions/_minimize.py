"""`minimize`: from an objective and constraints to a Problem."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np

from cdframe.atoms._registry import find_atom
from cdframe.base._types import Floats
from cdframe.model._problem import Problem
from cdframe.model._sums import F, H
from cdframe.model.expressions._arguments import Stack, mapped_arguments, separable_arguments
from cdframe.model.expressions._constraint import Bounds, Constraint, membership
from cdframe.model.expressions._expression import Expression
from cdframe.model.expressions._facts import has, interval, is_linear
from cdframe.model.expressions._form import Form
from cdframe.model.expressions._numbers import any_of
from cdframe.model.expressions._objective import Objective, as_objective
from cdframe.model.expressions._order import Order
from cdframe.model.expressions._placement import Placement
from cdframe.model.expressions._quadratic_form import QuadraticForm, hessian
from cdframe.model.expressions._stack import stack
from cdframe.model.expressions._sublevel import Addend
from cdframe.model.expressions._symbolic import Symbolic
from cdframe.model.expressions._term import Term
from cdframe.runtime._memory import VECTORS, require_room


def minimize(
    objective: Objective | Expression | float,
    constraints: Iterable[Constraint | Objective] | Constraint | Objective = (),
) -> Problem:
    """The problem of minimising `objective`, with each term in f, g or h, wherever it is cheapest.

    Args:
        objective: A sum of terms such as `lam * atoms.abs(x)`, scalar affine expressions and
            constants.
        constraints: Comparisons of affine expressions, `term <= affine`, and indicator atoms
            applied to expressions, such as `atoms.simplex(x)`.

    Returns:
        An ordinary problem. What `solve` and `path` return for it can be indexed by any variable
        or affine expression.
    """
    return problem_of(as_objective(objective)._addends, _listed(constraints))[0]


def problem_of(
    addends: Iterable[Addend],
    constraints: Iterable[Constraint],
    stacks: tuple[Stack, Stack] | None = None,
) -> tuple[Problem, float]:
    """The problem, and the constant in its objective.

    With `stacks`, which make the matrices of f and h, the problem leaves that constant out, since
    its row in f would force a copy of the matrix.
    """
    unique = {constraint._key: constraint for constraint in constraints}.values()
    parts = [*addends, *(part for constraint in unique for part in constraint._parts)]
    terms, bounds, quadratics, linear = _sorted(parts)
    order = Order([part if isinstance(part, Form) else part.form for part in parts])
    if not order.size:
        raise ValueError("there is no variable in the objective or the constraints")
    rows = sum(term.form.size for term in terms) - order.size  # g takes one for each entry
    rows += sum(part.form.size for part in bounds if not part.form.selection)
    require_room(f"the terms and constraints have at least {rows} rows", rows, VECTORS)
    placed = Placement(terms, bounds, order)
    moved = order.gather((at, term.widths) for term, at, _ in placed.g if term.widths is not None)
    q, constant = _linear_part(linear + placed.linear, order)
    if constant and not stacks:  # a row of zeros in f
        placed.f.append(Term(find_atom("linear"), Form(1, (), constant)))
    stacks = stacks or (stack, stack)
    problem = Problem(
        N=order.size,
        Q=hessian(quadratics + placed.quadratics, order),
        q=q if q.any() else None,
        **mapped_arguments(F, placed.f, order, stacks[0]),
        **separable_arguments(placed.g, moved),
        **mapped_arguments(H, placed.h, order, stacks[1]),
    )
    problem._places, problem._penalty_outside_g = order.places, placed.displaced
    problem._constraints = {c._key: c._shape for c in unique}, placed.dual_rows(moved)
    return problem, constant


def _sorted(
    parts: Iterable[Addend | Bounds],
) -> tuple[list[Term], list[Bounds], list[QuadraticForm], list[tuple[Floats, Form]]]:
    terms, bounds, quadratics, linear = [], [], [], []
    for part in parts:
        if isinstance(part, Bounds):
            bounds.append(part)
        elif isinstance(part, Form):
            linear.append((np.ones(1), part))
        elif isinstance(part, QuadraticForm) and part.fits_Q:
            quadratics.append(part)
            linear += [part.linear_part()] if any_of(part.form.offset) else []
        elif isinstance(part, QuadraticForm):
            terms.append(part.as_squares())
        elif is_linear(part.atom):
            linear.append((part.slope(), part.form))
        elif part.atom.elementwise and part.atom.proximable and has(part.atom, "indicator"):
            bounds.append(Bounds.on(part.form, *interval(part.atom, part.form.size), part.dual))
        else:
            terms.append(part)
    return terms, bounds, quadratics, linear


def _listed(constraints: Any) -> Iterator[Constraint]:
    if isinstance(constraints, Symbolic) or not isinstance(constraints, Iterable):
        constraints = () if constraints is None else (constraints,)
    for k, item in enumerate(constraints):
        if isinstance(item, Constraint):
            yield item
            continue
        parts = item._addends if isinstance(item, Objective) else ()
        sets = [part for part in parts if isinstance(part, Term) and has(part.atom, "indicator")]
        if not sets or len(sets) < len(parts):
            found = repr(item) if isinstance(item, Symbolic) else type(item).__name__
            raise TypeError(
                f"constraints[{k}] must compare an expression by ==, <= or >=, or be an "
                f"indicator atom applied to one, not {found}"
            )
        yield membership(item._key, sets)


def _linear_part(products: list[tuple[Floats, Form]], order: Order) -> tuple[Floats, float]:
    q, constant = np.zeros(order.size), 0.0
    for weights, form in products:
        constant += float((weights * form.offset).sum())
        for piece in form.pieces:
            np.add.at(q, order.of(piece), piece.gradient(weights))
    return q, constant
