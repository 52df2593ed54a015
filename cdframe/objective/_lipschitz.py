"""Lipschitz constants of gradients: declared, or else measured."""

import numpy as np

from cdframe.atoms._terms import Terms
from cdframe.base._types import Floats
from cdframe.objective._shape import norms, origin

_USUAL_ARGUMENT, _LARGE_ARGUMENT = 30.0, 600.0
# Steps converge with up to twice the safe length, so an estimate needs no large margin.
_SECANT_MARGIN = 1.1


def lipschitz_by_row(terms: Terms) -> Floats:
    """A constant for each entry; infinite where the curvature has no bound.

    A measured constant is good for step lengths, but proves nothing: screening never uses it.
    """
    constants = terms.lipschitz()
    missing = np.flatnonzero(np.isnan(constants))
    if len(missing):
        constants[missing] = _measured(terms.take(missing[:1] if terms.uniform else missing))
    return terms.repeat(constants)


def _measured(terms: Terms) -> Floats:
    """The steepest secant along rays from the origin, unless secants keep growing far out."""
    rng, centre = np.random.default_rng(0), origin(terms)
    unit = terms.repeat(np.ones(terms.count) / terms.scale)
    near, far = np.zeros(terms.count), np.zeros(terms.count)
    reaches = np.concatenate([np.geomspace(1e-9, 1e-2, 8), np.geomspace(0.02, _LARGE_ARGUMENT, 60)])
    for ray in range(2 if terms.widest == 1 else 12):
        direction = unit * ((-1.0) ** ray if terms.widest == 1 else rng.standard_normal(terms.size))
        last, slope = 0.0, terms.gradient(centre)
        for reach in reaches:
            previous, slope = slope, terms.gradient(centre + reach * direction)
            secant = norms(terms, slope - previous) / norms(terms, (reach - last) * direction)
            target, last = near if reach <= _USUAL_ARGUMENT else far, reach
            np.maximum(target, secant, out=target)
    bounded = np.isfinite(near) & (far <= 2 * near)
    return np.where(bounded, np.maximum(near, far) * _SECANT_MARGIN * min(terms.widest, 2), np.inf)
