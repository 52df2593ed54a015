"""`minimize`: from an objective and constraints to a Problem."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np

from cdframe.atoms._registry import find_atom
from cdframe.base._types import Floats
from cdframe.model._problem import Problem
from cdframe.model._sums import F, H
from cdframe.model.expressions._arguments import mapped_arguments, separable_arguments
from cdframe.model.expressions._constraint import Bounds, Constraint
from cdframe.model.expressions._expression import Expression
from cdframe.model.expressions._facts import has, interval, is_linear
from cdframe.model.expressions._form import Form
from cdframe.model.expressions._objective import Objective, as_objective
from cdframe.model.expressions._order import Order
from cdframe.model.expressions._placement import Placement
from cdframe.model.expressions._symbolic import Symbolic
from cdframe.model.expressions._term import Term
from cdframe.runtime._memory import require_room_for_vectors


def minimize(
    objective: Objective | Expression | float,
    constraints: Iterable[Constraint | Objective] | Constraint | Objective = (),
) -> Problem:
    """The problem of minimising `objective`, with each term in f, g or h, wherever it is cheapest.

    Args:
        objective: A sum of terms such as `lam * atoms.abs(x)`, scalar affine expressions and
            constants.
        constraints: Comparisons of affine expressions, and indicator atoms applied to them, such
            as `atoms.simplex(x)`.

    Returns:
        An ordinary problem. What `solve` and `path` return for it can be indexed by any variable
        or affine expression.
    """
    terms: list[Term] = []
    bounds: list[Bounds] = []
    linear: list[tuple[Floats, Form]] = []
    for part in (*as_objective(objective)._addends, *_listed(constraints)):
        if isinstance(part, Bounds):
            bounds.append(part)
        elif isinstance(part, Form):
            linear.append((np.ones(1), part))
        elif is_linear(part.atom):
            slope = part.atom.gradient(np.zeros(part.form.size))
            weights = np.repeat(np.full(part.blocks, part.weight), part.sizes())
            linear.append((slope * weights, part.form))
        elif part.atom.elementwise and part.atom.proximable and has(part.atom, "indicator"):
            bounds.append(Bounds.on(part.form, *interval(part.atom, part.form.size)))
        else:
            terms.append(part)
    forms = [term.form for term in terms] + [bound.form for bound in bounds]
    order = Order(forms + [form for _, form in linear])
    if not order.size:
        raise ValueError("there is no variable in the objective or the constraints")
    rows = sum(t.form.size for t in terms) + sum(b.form.size for b in bounds if not b.form.plain)
    rows -= order.size  # at most this many go to g
    require_room_for_vectors(rows, "the terms and constraints have at least", rows, "rows")
    placed = Placement(terms, bounds, order)
    order.gather(placed.g)
    q, constant = _linear_part(linear + placed.linear, order)
    if constant:  # a row of zeros in f
        placed.f.append(Term(find_atom("linear"), Form(1, (), constant)))
    problem = Problem(
        N=order.size,
        q=q if q.any() else None,
        **mapped_arguments(F, placed.f, order),
        **separable_arguments(placed.g, order),
        **mapped_arguments(H, placed.h, order),
    )
    problem._places, problem._penalty_outside_g = order.places, placed.displaced
    return problem


def _listed(constraints: Any) -> Iterator[Bounds | Term]:
    if isinstance(constraints, Symbolic) or not isinstance(constraints, Iterable):
        constraints = () if constraints is None else (constraints,)
    for k, item in enumerate(constraints):
        if isinstance(item, Constraint):
            yield item._bounds
            continue
        parts = item._addends if isinstance(item, Objective) else ()
        sets = [part for part in parts if isinstance(part, Term) and has(part.atom, "indicator")]
        if not sets or len(sets) < len(parts):
            found = repr(item) if isinstance(item, Symbolic) else type(item).__name__
            raise TypeError(
                f"constraints[{k}] must compare an expression by ==, <= or >=, or be an "
                f"indicator atom applied to one, not {found}"
            )
        yield from sets


def _linear_part(products: list[tuple[Floats, Form]], order: Order) -> tuple[Floats, float]:
    q, constant = np.zeros(order.size), 0.0
    for weights, form in products:
        constant += float((weights * form.offset).sum())
        for piece in form.pieces:
            np.add.at(q, order.of(piece), piece.gradient(weights))
    return q, constant
