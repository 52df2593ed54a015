"""A check of few calls, for a block that is too wide for the thorough one."""

import numpy as np

from cdframe.atoms._check_probe import Fault, Probe, dot, norm
from cdframe.base._types import Floats

_SIZES = np.array([[0.1], [1.0], [3.0]])
_ERROR = 1e-6  # relative to the terms of an inequality


def wide_points(probe: Probe) -> Floats:
    x: Floats = _SIZES * probe.rng.normal(size=(len(_SIZES), probe.n))
    return x


def check_wide(probe: Probe) -> None:
    """Each claimed subgradient must give a tangent. That also tests convexity."""
    v, claims = wide_points(probe), []
    steps = _SIZES[::-1, 0].copy()
    if "prox" in probe.operations:
        x = probe("prox", v, steps)
        hints = [probe("prox", v, factor * steps) - x for factor in (0.5, 2.0)]
        claims.append(("prox", x, (v - x) / steps[:, None], hints))
    if "gradient" in probe.operations:
        x = np.where(np.isfinite(probe("value", v, strict=False)), v, np.abs(v))
        claims.append(("gradient", x, probe("gradient", x, strict=False), []))
    for operation, x, w, hints in claims:
        level = probe("value", x, strict=False)[:, 0]
        lines = [x, w * (norm(x) / norm(w))[:, None], wide_points(probe)]
        for move in [*hints, *(f * line for line in lines for f in (0.01, -0.01))]:
            there = probe("value", x + move, strict=False)[:, 0]
            bound = level + dot(w, move)
            allowed = _ERROR * (np.abs(level) + np.abs(there) + norm(w) * norm(x) + 1)
            for k in np.flatnonzero(np.isfinite(level) & (bound - there > allowed)):
                raise Fault(
                    f"{operation} is wrong, or value is not convex, at normal random entries of "
                    f"deviation {_SIZES[k, 0]:g}: value is {there[k]:.12g} at a point nearby, "
                    f"below the {bound[k]:.12g} that {operation} implies"
                )
