"""A model on its samples, at one strength or along a path. Every fit goes through here."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import replace
from typing import ClassVar, Protocol

import numpy as np

from cdframe.base import _options
from cdframe.base._types import Floats
from cdframe.sklearn._design import Design
from cdframe.sklearn._fitting import Fit, Fitter, Options, Task
from cdframe.sklearn._penalty import Penalty
from cdframe.sklearn._reweighting import Reweighting
from cdframe.sklearn._samples import Samples
from cdframe.sklearn._transform import Transform
from cdframe.solver._grid import grid_below

# A tol below scikit-learn's default asks for accurate coefficients, but they can be as far off as
# the square root of the gap. So a problem with few entries in X is then solved to rounding.
_SCIKIT_LEARNS_TOL, _TINY = 1e-4, 1 << 12


class Trainable(Protocol):
    """What a `LinearModel` says of itself."""

    standardize: bool
    _keeps_dtype: ClassVar[bool]

    def _penalty(self, samples: Samples) -> Penalty: ...
    def _bias(self, samples: Samples) -> float: ...
    def _arranged(self, samples: Samples) -> Samples: ...
    def _design(self, samples: Samples, biased: bool, path: bool) -> Design: ...
    def _solve_options(self) -> Options: ...
    def _tasks(self, fitter: Fitter, samples: Samples) -> Iterable[Task]: ...
    def _solve(self, fitter: Fitter, samples: Samples) -> Fit: ...


class Training:
    """Strengths weigh the model's penalty against its mean loss."""

    def __init__(
        self,
        model: Trainable,
        samples: Samples,
        reweighting: Reweighting | None = None,
        *,
        path: bool = False,
    ) -> None:
        """A `path` may repay a copy of X."""
        self._model, self._reweighting = model, reweighting
        self._dtype = samples.X.dtype if model._keeps_dtype else np.dtype(float)
        standardize, bias = _options.flag("standardize", model.standardize), model._bias(samples)
        self._given = model._penalty(samples)
        self._transform, penalty = Transform.of(samples, self._given, standardize, bias)
        if reweighting is not None:
            reweighting.require_norm(penalty)
        self._samples = samples = self._transform.applied(model._arranged(samples))
        design = model._design(samples, bool(bias), path)
        self._fitter = Fitter(design, penalty, model._solve_options())

    def top(self) -> float:
        """The least strength at which no penalised coefficient moves: 0 if none ever does."""
        return self._fitter.top(list(self._model._tasks(self._fitter, self._samples)))

    def grid(self, alphas: int | Floats) -> Floats:
        """So many values down from that, or the values themselves."""
        rows, size = self._samples.X.shape
        return grid_below(self.top(), alphas, rows < size) if isinstance(alphas, int) else alphas

    def at(self, alpha: float, start: tuple[Floats, Floats] | None = None) -> Fit:
        fitter = self._started(start)
        exact = 0 < fitter.options.tol < _SCIKIT_LEARNS_TOL and self._samples.X.nnz <= _TINY
        options = fitter.options._replace(to_rounding=exact)
        fitter = replace(fitter, penalty=fitter.penalty.times(alpha), options=options)
        return self._finished(self._reweighted(fitter, self._solve(fitter)))

    def along(self, alphas: Floats, start: tuple[Floats, Floats] | None = None) -> Fit:
        fitter = self._started(start)
        fit = self._solve(replace(fitter, alphas=alphas))
        if self._reweighting is not None:
            fit = Fit.in_a_row(
                self._reweighted(replace(fitter, penalty=fitter.penalty.times(alpha)), fit.row(k))
                for k, alpha in enumerate(alphas.tolist())
            )
        return self._finished(fit)

    def _started(self, start: tuple[Floats, Floats] | None) -> Fitter:
        if start is None:
            return self._fitter
        return replace(self._fitter, start=self._transform.forward(*start))

    def _solve(self, fitter: Fitter) -> Fit:
        return self._model._solve(fitter, self._samples)

    def _reweighted(self, fitter: Fitter, fit: Fit) -> Fit:
        if self._reweighting is None:
            return fit
        return self._reweighting.continued(fitter, fit, self._solve)

    def _finished(self, fit: Fit) -> Fit:
        coef, intercept = self._transform.back(fit.coef, fit.intercept)
        if self._given.bounded and self._transform.factors is not None:  # scaling rounds
            order = slice(None) if self._given.order is None else np.argsort(self._given.order)
            coef = coef.clip(self._given.lower[order], self._given.upper[order])
        column = self._samples.y.ndim == 2
        return fit._replace(coef=coef, intercept=intercept, dtype=self._dtype, column=column)
