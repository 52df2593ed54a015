"""The Problem class."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from copy import copy
from dataclasses import replace
from typing import Any, Generic, NoReturn, TypeVar, cast

import numpy as np
from numpy.typing import ArrayLike

from cdframe.atoms._atom import Atom
from cdframe.base._options import suggestion
from cdframe.base._stored import FORMAT, check_format, pack_sparse, unpack_sparse
from cdframe.base._types import EPS, Floats, Indices
from cdframe.base._validate import real_vector
from cdframe.model._assemble import assemble, read_start
from cdframe.model._choice import Choice
from cdframe.model._matrices import Operand
from cdframe.model._multipliers import Rows
from cdframe.model._sums import F, G, H
from cdframe.model._vectors import Extent, Values, read_values
from cdframe.model._view import as_text, problem_view
from cdframe.objective._parts import Mapped

AtomsLike = str | Atom | Sequence[str | Atom]
MatrixLike = Any  # dense, SciPy sparse or a Dask array

_Atoms = Atom | tuple[Atom, ...] | None
_T = TypeVar("_T")
_ROUNDING = 16 * EPS  # of a product with Ah, beside the sizes of its terms


class _Argument(Generic[_T]):
    """A read-only attribute that shows the normalised argument of the same name."""

    def __set_name__(self, owner: type, name: str) -> None:
        self._name = name

    def __get__(self, problem: Problem | None, owner: type | None = None) -> _T:
        if problem is None:
            return cast(_T, self)
        value = problem._arguments[self._name]
        if isinstance(value, Choice):
            value = value.public()
        elif isinstance(value, Operand):
            value = copy(value.matrix).data if value.public is value.matrix else value.public
        elif isinstance(value, np.ndarray) and value.ndim == 1:
            value = value.view()
            value.flags.writeable = False
        return cast(_T, value)

    def __set__(self, problem: Problem, value: NoReturn) -> None:
        raise AttributeError(f"{self._name} is read-only: build a new Problem to change it")


class _Start(_Argument[Floats | None]):
    """`x_init`, which can be assigned, since no other argument depends on it."""

    def __set__(self, problem: Problem, value: ArrayLike | None) -> None:
        values = read_values("x_init", problem._axes["g"].matched("x_init", value))
        variables = Extent(problem.N, f"N is {problem.N}")
        problem._arguments["x_init"] = read_start("x_init", values, variables)


class Problem:
    """A convex problem: minimise, over x in R^N,

        x'Qx / 2 + q'x + sum_j cf_j f_j(Af_j x - bf_j)
                       + sum_i cg_i g_i(Dg_i x_i - bg_i)
                       + sum_l ch_l h_l(Ah_l x - bh_l)

    Every argument is optional. Each is checked here, and kept as an attribute of the same name,
    which is None if it was left out. Only `x_init` can be assigned. Vectors are copied. Matrices
    are not, where that can be avoided, and a problem is refused once one of them has been refilled.

    Args:
        N (int): The number of variables. Needed only if no other argument fixes it.
        blocks, blocks_f, blocks_h (sequence of int): Block edges in x, and in the rows of Af and
            Ah, like a sparse matrix's `indptr`. By default each entry is a block.
        x_init, y_init (vector): Where solvers start: x, and one multiplier per row of Ah.
        f, g, h (str, Atom, or one per block): The atoms. Those of f must be smooth; those of g
            and h need a prox.
        cf, cg, ch (float, or one per block): Weights >= 0, by default 1. A term of weight 0 costs
            nothing but keeps its domain.
        Af, Ah (dense or sparse matrix): By default the identity. A 1-D array is one row.
            Without h, Af may be a Dask array.
        Dg (float, one per block, or a diagonal matrix): Non-zero scales, by default 1.
        bf, bg, bh, q (float or vector): By default 0.
        Q (dense or sparse matrix): Symmetric and positive semidefinite, with both triangles stored.
            If only its rounding makes it indefinite, each diagonal entry is raised in proportion.

    Attributes:
        sol (ndarray or None): The x of the last `coordinate_descent`.
        dual_sol (ndarray or None): Its y.

    Raises:
        ValueError, TypeError: If an argument is invalid. The message names it.

    Examples:
        >>> lasso = Problem(f="square", Af=[[1, 1], [1, -1]], bf=[6, 4], cf=0.5, g="abs", cg=2)
        >>> lasso.objective([4, 0])
        10.0
    """

    __module__ = "cdframe"  # pickles name the public path, so private modules can move

    N = _Argument[int]()
    blocks = _Argument[Indices | None]()
    x_init = _Start()
    y_init = _Argument[Floats | None]()
    f = _Argument[_Atoms]()
    cf = _Argument[Values]()
    Af = _Argument[MatrixLike]()
    bf = _Argument[Values]()
    blocks_f = _Argument[Indices | None]()
    g = _Argument[_Atoms]()
    cg = _Argument[Values]()
    Dg = _Argument[Values]()
    bg = _Argument[Values]()
    h = _Argument[_Atoms]()
    ch = _Argument[Values]()
    Ah = _Argument[MatrixLike]()
    bh = _Argument[Values]()
    blocks_h = _Argument[Indices | None]()
    Q = _Argument[MatrixLike]()
    q = _Argument[Values]()

    # Set by `minimize`: each variable's entries of x, and whether a path would miss a penalty.
    _places: dict[str, Indices] | None = None
    _penalty_outside_g = False
    # Also each constraint's shape by its key, and where its multipliers are.
    _constraints: tuple[dict[str, tuple[int, ...]], list[Rows]] = {}, []

    def __init__(
        self,
        N: int | None = None,
        blocks: ArrayLike | None = None,
        x_init: ArrayLike | None = None,
        y_init: ArrayLike | None = None,
        f: AtomsLike | None = None,
        cf: ArrayLike | None = None,
        Af: MatrixLike = None,
        bf: ArrayLike | None = None,
        blocks_f: ArrayLike | None = None,
        g: AtomsLike | None = None,
        cg: ArrayLike | None = None,
        Dg: MatrixLike = None,
        bg: ArrayLike | None = None,
        h: AtomsLike | None = None,
        ch: ArrayLike | None = None,
        Ah: MatrixLike = None,
        bh: ArrayLike | None = None,
        blocks_h: ArrayLike | None = None,
        Q: MatrixLike = None,
        q: ArrayLike | None = None,
    ) -> None:
        given = dict(locals())
        del given["self"]
        self._arguments, self._parts, self._axes = assemble(given)
        self.sol: Floats | None = None
        self.dual_sol: Floats | None = None

    def objective(self, x: ArrayLike) -> float:
        """The whole sum at `x`: inf if a constraint of g or h is broken beyond rounding."""
        require_unchanged(self)
        parts = self._parts
        point = np.zeros(parts.size) + real_vector("x", self._axes["g"].matched("x", x), parts.size)
        total = parts.g.value(point) + float((parts.q * point).sum())
        if parts.Q is not None:
            total += 0.5 * float(point @ parts.Q.matvec(point))
        if parts.f is not None:
            total += parts.f.terms.value(parts.f.matrix.matvec(point))
        return total if parts.h is None else total + _value_within_rounding(parts.h, point)

    def _replaced(self, changes: Mapping[str, Any]) -> Problem:
        """A new problem, which shares the checked matrices that stay."""
        for name in changes.keys() - self._arguments.keys():
            raise TypeError(
                f"Problem has no argument {name!r}; {suggestion(name, self._arguments)}"
            )
        given = dict(self._arguments)
        if any(changes.get(name) is not None for name in ("Af", "Ah", "Q")):
            given["N"] = None
        new, old = Problem.__new__(Problem), self._parts
        vars(new).update(vars(self))
        axes = {name: axis.without(changes) for name, axis in self._axes.items()}
        new._arguments, new._parts, new._axes = assemble(given | dict(changes), axes)
        require_unchanged(new)
        if new._parts.size != old.size:
            new._places = None
        same_rows = [h and h.terms.size for h in (old.h, new._parts.h)]
        if new._places is None or same_rows[0] != same_rows[1] or changes.keys() & {*G, "h"}:
            new._constraints = {}, []
        new.sol = new.dual_sol = None
        return new

    def _with_parts(self, **changes: Any) -> Problem:
        """Tell the methods of structure that no argument expresses. Users never see the result."""
        self._parts = replace(self._parts, **changes)
        return self

    def __repr__(self) -> str:
        return as_text(self._arguments)

    def _repr_html_(self) -> str:
        return problem_view(self._arguments).html()

    def __getstate__(self) -> dict[str, Any]:
        require_unchanged(self)
        arguments = {name: pack_sparse(getattr(self, name)) for name in self._arguments}
        if self._places is not None:
            arguments.update(places=self._places, penalty_outside_g=self._penalty_outside_g)
            arguments.update(constraints=self._constraints)
        return {"format": FORMAT, **arguments, "sol": self.sol, "dual_sol": self.dual_sol}

    def __setstate__(self, state: dict[str, Any]) -> None:
        check_format("Problem", state)
        names = [name for name in state if isinstance(vars(Problem).get(name), _Argument)]
        arguments = {name: unpack_sparse(state[name]) for name in names}
        Problem.__init__(self, **(arguments if state["format"] >= 3 else _with_edges(arguments)))
        self.sol, self.dual_sol = state["sol"], state["dual_sol"]
        self._places = state.get("places")
        self._penalty_outside_g = state.get("penalty_outside_g", False)
        self._constraints = state.get("constraints", ({}, []))


def _value_within_rounding(h: Mapped, x: Floats) -> float:
    """The terms see only Ah x, so they cannot know how much cancelled in that product."""
    image = h.matrix.matvec(x)
    if (value := h.terms.value(image)) < np.inf:
        return value
    penalty, violation = h.terms.penalty_and_violation(image)
    Ah = h.matrix.data
    magnitude = abs(Ah if isinstance(Ah, np.ndarray) else Ah.copy()) @ np.abs(x)
    return penalty if violation <= _ROUNDING * np.hypot.reduce(magnitude) else value


def _with_edges(arguments: dict[str, Any]) -> dict[str, Any]:
    """Up to format 2, a block atom without edges acted on each entry alone."""
    edges = {}
    for names in (F, G, H):
        atom, matrix = arguments[names.atom], None if names is G else arguments[names.matrix]
        if isinstance(atom, Atom) and not atom.elementwise and arguments[names.edges] is None:
            edges[names.edges] = range(1 + (arguments["N"] if matrix is None else matrix.shape[0]))
    return arguments | edges


def require_unchanged(problem: Problem) -> None:
    """Refuse a problem whose matrices no longer hold what it was built from."""
    for operand in filter(None, map(problem._arguments.get, ("Af", "Ah", "Q"))):
        for loan in operand.loans:
            loan.require_unchanged()
