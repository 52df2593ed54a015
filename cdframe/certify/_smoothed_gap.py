"""The smoothed gap of Tran-Dinh, Fercoq and Cevher, by which Fercoq's paper measures progress.

It is finite even where the duality gap is not. Its two smoothing parameters are the distances of
Ah x and of the gradient from the domains of h and of g*.
"""

import numpy as np

from cdframe.base._types import Floats
from cdframe.certify._tolerances import ATOM_ROUNDOFF
from cdframe.objective._parts import Mapped
from cdframe.objective._prox_gradient import ProxGradient


def primal_part(prox_gradient: ProxGradient) -> float:
    g, x, u = prox_gradient.g, prox_gradient.x, -prox_gradient.gradient
    near, gaps = g.fenchel_young(x, u)
    gamma = float(np.linalg.norm(u - near))
    if not gamma > ATOM_ROUNDOFF * np.linalg.norm(u):
        return float(gaps.sum())
    move = g.prox(x + u / gamma, np.full(g.count, 1 / gamma)) - x
    return g.value(x) - g.value(x + move) + float(u @ move - gamma / 2 * move @ move)


def dual_part(h: Mapped, z: Floats, y: Floats) -> float:
    terms = h.terms
    p, proximal_weight = terms.project(z), 0.0
    beta = float(np.linalg.norm(z - p))
    if beta > 0:
        p = terms.prox(z + beta * y, np.full(terms.count, beta))
        proximal_weight = float((z - p) @ (z - p)) / (2 * beta)
    return float(terms.fenchel_young(p, y)[1].sum()) + proximal_weight
