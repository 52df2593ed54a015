"""Finds the unpenalised coefficients that have no finite value, as of a level without events.

A fit that starts from a stretched solution comes back to it, except where the loss never rises.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from cdframe.base._types import Floats, Mask
from cdframe.sklearn.data._design import Design

# Where the loss is flat, rounding steers a fit and may bring it back by chance. So there are two.
STRETCHES = 1.25, 1.5
# A likelihood is flat to within the tolerance only where its scores are well over this far apart.
_FAR = 10.0
_SPAN = 3  # the deviations that a column's values span, at the least
# A coefficient has come back if it is within this share of itself, or of a unit of the score.
_NEAR = 0.02
_NAMED = 10  # the most columns that the warning lists


def may_run_away(design: Design, coef: Floats) -> bool:
    """Whether these coefficients give far scores, to the samples of one column or by one column.

    Strong but ordinary effects do not, which spares their models a second fit.
    """
    X = design.X
    if not coef.any() or np.ptp(scores := X.matmat(coef.T), axis=0).max() < _FAR:
        return False
    far_samples = X.squares(np.square(scores).sum(axis=1)) > _FAR**2 * X.squares()
    return bool(far_samples.any() or _SPAN * _effects(design, coef).max() > _FAR)


def stayed_away(design: Design, coef: Floats, again: Floats) -> Mask:
    """Mark the coefficients to which the fit from their stretched values did not come back."""
    moves = again - coef
    if np.ptp(design.X.matmat(moves.T), axis=0).max() < 1:
        return np.zeros(coef.shape, np.bool_)  # columns that depend on each other move no score
    return (np.abs(moves) > _NEAR * np.abs(coef)) & (_effects(design, moves) > _NEAR)


def message_of(names: Sequence[object]) -> str:
    more = f" and {len(names) - _NAMED} more" if len(names) > _NAMED else ""
    return (
        f"y gives no finite coefficient to column {', '.join(map(repr, names[:_NAMED]))}{more} of "
        "X: the loss never rises as it grows, as for a level without events or classes that are "
        "separated, so its size is arbitrary. Penalise it, bound it or drop it"
    )


def _effects(design: Design, coef: Floats) -> Floats:
    """The deviation of the scores that each coefficient gives by itself."""
    variances = design.X.squares(design.weights / design.weights.sum()) - design.centre**2
    return np.asarray(np.abs(coef) * np.sqrt(np.maximum(variances, 0)))
