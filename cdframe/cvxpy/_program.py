"""CVXPY's cone program as a `Problem`."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
import scipy.sparse as sp
from cvxpy import settings as s
from scipy.special import kl_div

from cdframe import atoms
from cdframe.atoms._atom import Atom
from cdframe.atoms._derived import epigraph
from cdframe.base._types import Floats, Indices, Mask
from cdframe.matrix._range import TINY
from cdframe.model.expressions._box import Box
from cdframe.model.expressions._constraint import Bounds, Constraint, ImpossibleBound, Part
from cdframe.model.expressions._dual import new_dual
from cdframe.model.expressions._form import Form, whole
from cdframe.model.expressions._minimize import problem_of
from cdframe.model.expressions._order import Order
from cdframe.model.expressions._piece import Piece, Unknown
from cdframe.model.expressions._quadratic_form import QuadraticForm
from cdframe.model.expressions._sublevel import Addend
from cdframe.model.expressions._term import Term
from cdframe.results._result import Result

_OVERSHOOT = 1e-3  # of the way back into a domain, at whose edge a logarithm is still infinite


class Program:
    """Minimise x'Px / 2 + c'x, under the constraint that b − Ax lies in a product of cones.

    Its rows are the equalities, the inequalities, and then the second-order, exponential and power
    cones. Each linear row and each cone is a block.
    """

    def __init__(self, data: Mapping[str, Any]) -> None:
        A = sp.csr_array(data[s.A], copy=True)
        self._A = A = A if A.shape[1] else sp.csr_array((A.shape[0], 1))  # x must have an entry
        A.sum_duplicates()
        A.eliminate_zeros()
        self._b, self._unknown = data[s.B], Unknown.new(A.shape[1])
        x, P = whole(self._unknown), data.get(s.P)
        addends: list[Addend] = [x.after(np.resize(data[s.C], (1, x.size)))]
        if P is not None and P.count_nonzero():
            addends.append(QuadraticForm(sp.csc_array((P + P.T) / 2), x, 0.5))
        self._slack = x.after(A).scaled(-1.0).shifted(self._b)
        self._dual = new_dual(len(self._b)).signed(-1.0)
        self._constraint = Constraint(self._dual.key, self._b.shape, self._parts(data["dims"]))
        self.problem = problem_of(addends, [self._constraint])[0]

    def _parts(self, dims: Any) -> list[Part]:
        b, entries = self._b, np.diff(self._A.indptr)
        alphas = [[a, 1 - a, 0] for a in dims.p3d] + [[*weights, 0] for weights in dims.pnd]
        sizes = [[1] * dims.zero, [1] * dims.nonneg, dims.soc, [3] * dims.exp, [*map(len, alphas)]]
        widths = np.concatenate(sizes).astype(np.int64)
        block = np.arange(len(widths)).repeat(widths)
        place = np.arange(len(b)) - (widths.cumsum() - widths)[block]
        kinds = np.arange(len(sizes))[:, None]
        equal, above, second, exponential, power = kinds == kinds.repeat([*map(len, sizes)])[block]
        alpha = np.zeros(len(b))
        alpha[power] = np.concatenate([[], *alphas])

        # A row is signed if its cone keeps it from being negative. A block with b = inf on such a
        # row, or with an exponent of -inf, asks for nothing but its other signs.
        signed = above | (second & (place == 0)) | (exponential & (place > 0)) | (alpha > 0)
        endless = (signed & (b == np.inf)) | (exponential & (place == 0) & (b == -np.inf))
        loose = np.isin(block, block[endless])
        linear = equal | (~endless & signed & (above | loose))
        if np.isinf(b[linear | ~loose]).any():
            raise ImpossibleBound

        # A cone of three rows whose middle one is constant is an epigraph. The interior-point
        # method takes a fraction of the steps on that.
        fixed = (exponential | power) & ~loose & (place == 1) & (widths[block] == 3)
        fixed &= (entries == 0) & (b > 0)
        self._exponentials = at = np.flatnonzero(fixed & exponential)
        parts = self._epigraphs(atoms.exp, at + 1, at - 1, b[at])
        at = np.flatnonzero(fixed & power)
        self._powers = at, (exponents := 1 / alpha[at - 1])
        if len(at):
            parts += self._epigraphs(atoms.power(p=exponents), at - 1, at + 1, b[at])
        conic = ~loose & ~np.isin(block, block[fixed])
        for kind, atom in (
            (second, atoms.second_order_cone),
            (exponential, atoms.exponential_cone),
            (power, atoms.power_cone),
        ):
            if len(rows := np.flatnonzero(kind & conic)):
                atom = atom(alpha=alpha[rows]) if kind is power else atom
                own = widths[block[kind & conic & (place == 0)]]
                parts.append(Term(atom, self._slack.rows(rows), 1.0, own, self._dual.rows(rows)))

        single = linear & (entries == 1)
        self._domain = np.flatnonzero(signed & ~loose & (power | exponential) & (entries == 1))
        return self._linear(single, linear & ~single, equal) + parts

    def _linear(self, single: Mask, others: Mask, equal: Mask) -> list[Part]:
        A, dual = self._A, self._dual
        parts: list[Part] = []
        if len(rows := np.flatnonzero(single)):  # these can be bounds in g
            columns, factors = A.indices[A.indptr[rows]].astype(np.int64), A.data[A.indptr[rows]]
            form = Form(len(rows), (Piece(self._unknown, columns, None, -factors),), self._b[rows])
            parts.append(Bounds.on(form, 0.0, np.where(equal[rows], 0.0, np.inf), dual.rows(rows)))
        for kind, upper in (equal, 0.0), (~equal, np.inf):
            if len(rows := np.flatnonzero(others & kind)):
                parts.append(Bounds.on(self._slack.rows(rows), 0.0, upper, dual.rows(rows)))
        return parts

    def _epigraphs(self, atom: Atom, heads: Indices, tails: Indices, units: Floats) -> list[Part]:
        """atom(tail / unit) <= head / unit, for each pair of rows."""
        if not (count := len(heads)):
            return []
        rows, scale = np.column_stack([heads, tails]).ravel(), 1 / units.repeat(2)
        form, dual = self._slack.rows(rows).scaled(scale), self._dual.rows(rows).times(scale)
        return [Term(epigraph(atom, np.arange(count)), form, 1.0, np.full(count, 2), dual)]

    def inside_bounds(self) -> Floats:
        """A start for a problem without an objective, where any feasible start is the answer.
        CVXPY's bisection writes the strict inequalities of `ceil` and `floor` as bounds."""
        order = Order([self._slack])
        bounds = [part for part in self._constraint._parts if isinstance(part, Bounds)]
        box = Box(bounds, order, np.ones(order.size, np.bool_), repeats=True)
        margin = np.minimum((box.upper - box.lower) / 2, 1.0)
        return np.clip(np.zeros(order.size), box.lower + margin, box.upper - margin)

    def in_domains(self, x: Floats) -> Floats:
        """With each entry moved back that has left the domain of its logarithm or power. Bounds
        would keep it there, but cost the interior-point method up to a hundred times the steps."""
        rows, x = self._A[self._domain], x.copy()
        slack = self._b[self._domain] - rows @ x
        x[rows.indices[slack < 0]] += ((1 + _OVERSHOOT) * slack / rows.data)[slack < 0]
        return x

    def duals(self, result: Result) -> Floats:
        """An epigraph has none for its constant row. That gets the least in the dual cone, which
        is the perspective of the atom's conjugate at the other two."""
        y: Floats = result.dual(self._constraint).copy()
        at = self._exponentials
        slope, head = np.maximum(-y[at - 1], 0), np.maximum(y[at + 1], TINY)
        y[at] = kl_div(slope, head) - head
        at, p = self._powers
        slope, head = np.abs(y[at + 1]), np.maximum(y[at - 1], TINY)
        y[at] = (1 - 1 / p) * slope * (slope / (p * head)) ** (1 / (p - 1))
        return y
