"""From a model's data and coefficients to a problem's matrix and variables, and back."""

from __future__ import annotations

import numpy as np
import scipy.sparse as sp

from cdframe.base._types import EPS, Floats, Indices
from cdframe.engine._scan import is_constant
from cdframe.engine._transpose import compressed_rows
from cdframe.matrix import Matrix, StoredMatrix
from cdframe.matrix._centred import CentredMatrix
from cdframe.matrix._interface import repays_gram
from cdframe.matrix._range import faint_columns, refuse_faint
from cdframe.runtime._costs import SHORT_ROW, SHORT_ROW_SHARE, SMALL_MATRIX
from cdframe.runtime._forks import cached_property

# Implicit centring is given up for a column whose variance is below this share of its mean square.
_NARROW = 1e-4
_ONE_PASS_ROUNDOFF = 64 * EPS  # of the mean square, where there is no room for a second pass
_BLUR = 4  # a deviation of so many roundings of a column's mean is taken for none
_PATH_VALUES = 10  # the fewest that a path is taken to have
_PROBED_ROWS = 200
_TABLE_ROWS = 100  # for each column
_MOSTLY_ZERO = 0.35  # the share of non-zeros below which products with several vectors gain


def _compressed_if(X: Matrix, share: float) -> Matrix:
    """A sparse copy of a dense X in memory, if at most this share of it seems to be non-zero."""
    if X.sparse or X.room < np.inf or X.nnz >= 2**31:
        return X
    probed = X.data[:: 1 + X.shape[0] // _PROBED_ROWS]
    if np.count_nonzero(probed) > share * probed.size:
        return X
    return StoredMatrix.trusted(sp.csr_array(compressed_rows(X.data), X.shape), X.squares())


def as_table(X: Matrix) -> Matrix:
    """A tall X that is mostly indicators is quicker to multiply, and to square, as a sparse one."""
    rows, size = X.shape
    tall = X.nnz > SMALL_MATRIX and rows >= _TABLE_ROWS * size
    return _compressed_if(X, min(SHORT_ROW_SHARE, SHORT_ROW / size)) if tall else X


class Design:
    """The features, centred if there is an intercept, so that the two are nearly independent.

    The variables are the coefficients and, if `ones` is 1, the score at the centre. Under squared
    loss, dense data need no such variable: it is the mean of the target.
    """

    def __init__(
        self,
        X: Matrix,
        weights: Floats,
        intercept: bool,
        *,
        squares: bool = False,
        invariant: bool = False,
        copy: bool = False,
    ):
        """With `copy` the matrix is written out, which a path repays unless it is compressed. A
        loss that is `invariant` to the intercept needs no variable for it."""
        self.X, self.weights = X, weights
        self._copy = copy and not (squares and repays_gram(X, _PATH_VALUES))
        self.intercept = intercept
        self.ones = int(intercept and not invariant and (X.sparse or not squares))
        self.centre, self._narrow = np.zeros(X.shape[1]), False
        self.blurred = False  # a column varies, but only by rounding
        self._squares: Floats | None = None  # of the matrix's columns, if they came at no cost
        if intercept:
            self._find_centre()

    def _find_centre(self) -> None:
        X, rows = self.X, self.X.shape[0]
        shares, uniform = self.weights / self.weights.sum(), is_constant(self.weights)
        mean, power = X.rmatvec(shares), X.squares() / rows if uniform else X.squares(shares)
        if X.sparse:
            # mean² / power is at most the share of non-zeros: only columns that are nearly dense
            # are centred, however the weights are spread.
            full = mean**2 > power / 2
            if not uniform:
                full &= X.rmatvec(np.ones(rows)) ** 2 > rows * X.squares() / 8
            mean = np.where(full, mean, 0.0)
        self.centre = mean
        narrow = (mean**2 > (1 - _NARROW) * power).nonzero()[0]
        if len(narrow) and X.entries(narrow) + rows * len(narrow) * X.sparse <= X.room:
            # A second pass makes a constant column exactly zero, rather than rounding noise.
            self.centre[narrow] += self._centred(narrow).rmatvec(shares)
            part = self._centred(narrow)
            refuse_faint("X, once centred,", narrow[faint_columns(part.data, part.squares())])
            self._narrow, spread = True, part.squares(shares)
            self.blurred = bool(((spread > 0) & (spread <= self._rounding(narrow))).any())
        elif uniform and not len(narrow):
            self._squares = rows * np.concatenate([power - mean**2, np.ones(self.ones)])

    def _rounding(self, columns: Indices) -> Floats:
        """The variance that rounding alone can give these columns."""
        return np.square(_BLUR * float(np.finfo(self.X.dtype).eps) * self.centre[columns])

    def _centred(self, columns: Indices) -> Matrix:
        return CentredMatrix(self.X.take(columns), self.centre[columns], None, False).stored()

    def matrix(self, signs: Floats | None = None) -> Matrix:
        """The map from the variables to the scores, each times its sign."""
        return self._unsigned if signs is None else self._matrix(signs)

    @cached_property
    def _unsigned(self) -> Matrix:
        return self._matrix(None) if self.intercept else self.X

    def _matrix(self, signs: Floats | None) -> Matrix:
        matrix = CentredMatrix(self.X, self.centre, signs, bool(self.ones), self._squares)
        copy = self._narrow or self._copy or self.X.nnz <= SMALL_MATRIX
        return matrix.stored() if copy and self.X.room == np.inf else matrix

    def for_products(self, outputs: int) -> Matrix:
        """`matrix` for a solve that only multiplies it by so many vectors at a time. That is
        quickest by rows, and with a sparse copy if X is mostly zeros."""
        X = self.X
        if X.sparse or X.room < np.inf or X.nnz * outputs <= SMALL_MATRIX or self._narrow:
            return self.matrix()
        X = _compressed_if(X, _MOSTLY_ZERO)
        return CentredMatrix(X, self.centre, None, bool(self.ones), self._squares)

    def variables(self, coef: Floats, intercept: Floats) -> Floats:
        """One row of variables for each row of coefficients."""
        return np.column_stack([coef, intercept + coef @ self.centre]) if self.ones else coef

    def model(self, x: Floats) -> tuple[Floats, Floats]:
        """The coefficients and the intercept for each row of variables."""
        coef = x[..., : self.X.shape[1]]
        return coef, (x[..., -1] if self.ones else 0.0) - coef @ self.centre


def deviations(X: Matrix, weights: Floats) -> Floats:
    """Each column's weighted standard deviation. It is 0 if only rounding makes it vary."""
    design, shares = Design(X, weights, True, invariant=True), weights / weights.sum()
    centred = CentredMatrix(X, design.centre, None, False)
    variances = centred.squares(shares) - centred.rmatvec(shares) ** 2
    noise = _ONE_PASS_ROUNDOFF * design.centre**2
    if design._narrow:
        narrow = np.flatnonzero(_NARROW * design.centre**2 > variances / 2)
        variances[narrow] = design._centred(narrow).squares(shares)
        noise[narrow] = design._rounding(narrow)
    return np.sqrt(np.where(variances > noise, variances, 0.0))
