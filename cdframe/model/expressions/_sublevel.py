"""Convex functions that affine ones bound from above, as bounds and indicator terms.

Where traits tell an atom's shape, the usual epigraph form stands for it (Boyd and Vandenberghe,
Convex Optimization, ch. 4 and 6). Any other atom gets the indicator of its own epigraph.
"""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from cdframe import atoms
from cdframe.atoms._derived import epigraph
from cdframe.atoms._registry import find_atom
from cdframe.base._types import Floats, Indices
from cdframe.model.expressions._constraint import Bounds, Part
from cdframe.model.expressions._dual import Dual
from cdframe.model.expressions._facts import has, is_linear, is_norm, slopes, square_factor
from cdframe.model.expressions._form import Form, combine, joined, new_form
from cdframe.model.expressions._numbers import shrunk
from cdframe.model.expressions._quadratic_form import QuadraticForm
from cdframe.model.expressions._term import Term

Addend = Term | QuadraticForm | Form  # a form has one entry


def at_most_zero(addends: Sequence[Addend], dual: Dual | None) -> list[Part]:
    """The parts of the constraint that their sum is at most zero."""
    affine: list[tuple[float, Form]] = [(1.0, Form(1, ()))]
    terms: list[Term] = []
    parts: list[Part] = []
    for addend in addends:
        term = addend.as_squares() if isinstance(addend, QuadraticForm) else addend
        if isinstance(term, Form):
            affine.append((1.0, term))
        elif is_linear(term.atom):
            affine.append((1.0, term.form.after(term.slope()[None])))
        else:  # without a weight, only its domain counts
            paid = np.full(term.blocks, (term.weight > 0) & (not has(term.atom, "indicator")))
            terms += [term.take(paid)] if paid.any() else []
            parts += [] if paid.all() or has(term.atom, "finite") else [term.take(~paid)]
    if len(terms) == 1 and (whole := _summed(terms[0], combine(affine).scaled(-1.0), dual)):
        return parts + whole
    for term in terms:
        head = new_form(1)
        if not (own := _summed(term, head, None)):
            heads = new_form(term.blocks)
            own = each_at_most(term._replace(weight=1.0), heads, None)
            head = heads.after(np.full((1, term.blocks), term.weight))
        parts += own
        affine.append((1.0, head))
    return [*parts, Bounds.on(combine(affine), -math.inf, 0.0, dual)]


def each_at_most(term: Term, heads: Form, dual: Dual | None) -> list[Part]:
    """Each block of the term, whose weights are positive, is at most its entry of `heads`."""
    atom, form = term.atom, term.form
    heads, dual = heads.scaled(1 / term.weight), dual and dual.times(1 / term.weight)
    blocks = np.arange(term.blocks).repeat(term.sizes())
    if term.widths is not None and atom.elementwise and not atom.smooth:
        own = new_form(form.size)
        sums = combine([(1.0, own.sums(blocks, term.blocks)), (-1.0, heads)])
        return [*each_at_most(Term(atom, form), own, None), Bounds.on(sums, -math.inf, 0.0, dual)]
    if term.widths is None and (sides := slopes(atom)) and math.isfinite(sum(sides)):
        return _linear_pieces(form, {-sides[0], sides[1]}, heads, dual)
    # No trait proves these three shapes, and their own epigraphs are many times slower to solve.
    if atom in (largest := atoms.max, atoms.norm_inf):
        factors = {1.0} if atom == largest else {-1.0, 1.0}
        return _linear_pieces(form, factors, heads.rows(blocks), dual and dual.rows(blocks))
    if atom == atoms.logsumexp:  # Σ exp(z − t) <= 1 has the same multiplier
        lowered = combine([(1.0, form), (-1.0, heads.rows(blocks))])
        ones = Form(term.blocks, (), 1.0)
        return [_under_heads(Term(atoms.exp, lowered, 1.0, term.widths), ones, dual)]
    if factor := square_factor(atom):
        return _squares(form.scaled(math.sqrt(factor)), term.sizes(), heads, dual)
    if factor := is_norm(atom) and atom.value(1.0):
        if (radii := _radii(heads)) is None:
            return [cones(heads, form.scaled(factor), term.sizes(), dual)]
        return [_balls("l2_ball", form.scaled(factor), term.sizes(), radii, dual)]
    return [_under_heads(term, heads, dual)]


def _summed(term: Term, head: Form, dual: Dual | None) -> list[Part]:
    """The sum of the term's blocks is at most the head, if that needs no new variable."""
    atom, form, weight, _, _ = term
    if term.blocks == 1:
        return each_at_most(term._replace(weight=float(np.sum(weight))), head, dual)
    weights, widths = term.entry_weights(), np.array([form.size])
    if factor := square_factor(atom):
        return _squares(form.scaled(shrunk(np.sqrt(factor * weights))), widths, head, dual)
    left, right = slopes(atom) or (0.0, math.inf)
    even = left == right and (weights == weights[0]).all()
    if even and 0 < right < math.inf and (radius := _radii(head)) is not None:
        slope = right * float(weights[0])
        return [_balls("l1_ball", form, widths, radius / slope, dual and dual.times(1 / slope))]
    if atom.smooth and atom.elementwise and (weights == weights[0]).all():
        return each_at_most(Term(atom, form, float(weights[0]), widths), head, dual)
    return []


def _radii(heads: Form) -> Floats | None:
    """The heads, if they are positive constants."""
    return None if heads.pieces or np.any(heads.offset <= 0) else np.full(heads.size, heads.offset)


def _balls(name: str, form: Form, widths: Indices, radii: Floats, dual: Dual | None) -> Term:
    """The multiplier of a radius is the dual norm of those of the entries."""
    blocks = np.arange(len(widths)).repeat(widths)
    dual = dual and dual.rows(blocks)._replace(norm=2.0 if name == "l2_ball" else math.inf)
    return Term(find_atom(name)(radius=shrunk(radii[blocks])), form, 1.0, widths, dual)


def _linear_pieces(form: Form, factors: set[float], heads: Form, dual: Dual | None) -> list[Part]:
    """Each of the factors times the form is at most the heads."""
    least, most = min(factors), max(factors)
    if not heads.pieces and least <= 0 < most and np.all(heads.offset >= 0):
        lower = heads.offset / least if least else -math.inf
        below = dual.below / -least if dual and least else 0.0
        dual = dual and dual._replace(below=below, above=dual.above / most)
        return [Bounds.on(form, lower, heads.offset / most, dual)]
    rows = (combine([(a, form)] * bool(a) + [(-1.0, heads)]) for a in sorted(factors))
    return [Bounds.on(row, -math.inf, 0.0, dual) for row in rows]


def _squares(form: Form, widths: Indices, heads: Form, dual: Dual | None) -> list[Part]:
    if (squares := _radii(heads)) is not None:
        radii = np.sqrt(squares)
        return [_balls("l2_ball", form, widths, radii, dual and dual.times(shrunk(0.5 / radii)))]
    return [_under_heads(Term(atoms.square, form, 1.0, widths), heads, dual)]


def _under_heads(term: Term, heads: Form, dual: Dual | None) -> Term:
    if not term.atom.proximable:
        raise ValueError(f"a term in a constraint needs a prox: {term.atom._why_not_proximable()}")
    headed = cones(heads, term.form, term.sizes(), dual)
    return headed._replace(atom=epigraph(term.atom, term.starts()))


def cones(heads: Form, form: Form, widths: Indices, dual: Dual | None) -> Term:
    """Second-order cones: each block of the form, after its head. The dual is the heads'."""
    count = len(widths)
    blocks = np.append(np.arange(count), np.arange(count).repeat(widths))
    rows = np.argsort(blocks, kind="stable")
    dual = dual and dual.rows(blocks[rows]).signed(np.where(rows < count, -1.0, 0.0))
    whole = joined([heads, form])
    whole = whole if count == 1 else whole.rows(rows)
    return Term(atoms.second_order_cone, whole, 1.0, widths + 1, dual)
