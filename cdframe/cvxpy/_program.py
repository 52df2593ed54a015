"""CVXPY's cone program as a `Problem`."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
import scipy.sparse as sp
from cvxpy import settings as s

from cdframe import atoms
from cdframe.model._problem import Problem
from cdframe.model.expressions._constraint import Bounds, Constraint, ImpossibleBound, Part
from cdframe.model.expressions._dual import new_dual
from cdframe.model.expressions._form import Form, whole
from cdframe.model.expressions._minimize import problem_of
from cdframe.model.expressions._piece import Piece, Unknown
from cdframe.model.expressions._quadratic_form import QuadraticForm
from cdframe.model.expressions._sublevel import Addend
from cdframe.model.expressions._term import Term


def read_program(data: Mapping[str, Any]) -> tuple[Problem, Constraint]:
    """Minimise x'Px / 2 + c'x, under the constraint that b − Ax lies in a product of cones.

    Its rows are the equalities, the inequalities, and then the second-order cones.
    """
    A, b, P, dims = sp.csr_array(data[s.A], copy=True), data[s.B], data.get(s.P), data["dims"]
    A.sum_duplicates()
    A.eliminate_zeros()
    x = whole(unknown := Unknown.new(A.shape[1]))
    addends: list[Addend] = [x.after(data[s.C][None])]
    if P is not None and P.count_nonzero():
        addends.append(QuadraticForm(sp.csc_array((P + P.T) / 2), x, 0.5))

    # Each linear row and each cone is a block. One whose first row has b = inf binds nothing.
    widths = np.append(np.ones(dims.zero + dims.nonneg, np.int64), np.array(dims.soc, np.int64))
    heads, places = widths.cumsum() - widths, np.arange(len(b))
    infinite, equal, linear = np.isinf(b), places < dims.zero, places < dims.zero + dims.nonneg
    binds = equal[heads] | (b[heads] != np.inf)
    infinite[heads[~binds]] = False
    if infinite.any():
        raise ImpossibleBound
    kept, single = binds.repeat(widths), linear & (np.diff(A.indptr) == 1)

    slack, dual = x.after(A).scaled(-1.0).shifted(b), new_dual(len(b)).signed(-1.0)
    parts: list[Part] = []
    if len(rows := np.flatnonzero(kept & single)):  # these can be bounds in g
        columns, factors = A.indices[A.indptr[rows]].astype(np.int64), A.data[A.indptr[rows]]
        form = Form(len(rows), (Piece(unknown, columns, None, -factors),), b[rows])
        parts.append(Bounds.on(form, 0.0, np.where(equal[rows], 0.0, np.inf), dual.rows(rows)))
    for kind, upper in (equal, 0.0), (linear & ~equal, np.inf):
        if len(rows := np.flatnonzero(kept & kind & ~single)):
            parts.append(Bounds.on(slack.rows(rows), 0.0, upper, dual.rows(rows)))
    if len(rows := np.flatnonzero(kept & ~linear)):
        cones = widths[binds & ~linear[heads]]
        parts.append(Term(atoms.second_order_cone, slack.rows(rows), 1.0, cones, dual.rows(rows)))
    constraint = Constraint(dual.key, b.shape, parts)
    return problem_of(addends, [constraint])[0], constraint
