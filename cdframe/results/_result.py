"""What a solve returns."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, fields
from enum import StrEnum
from typing import TYPE_CHECKING, Any, ClassVar, NamedTuple, Protocol, Self

import numpy as np
from numpy.typing import NDArray

from cdframe.base._stored import FORMAT, check_format
from cdframe.base._types import Floats, Indices, Mask
from cdframe.results._plot import coefficients, convergence
from cdframe.results._views import View, path_view, result_view

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class Status(StrEnum):
    """How a solve ended. A member equals its string."""

    __module__ = "cdframe"

    OPTIMAL = "optimal"
    STATIONARY = "stationary"
    INFEASIBLE = "infeasible"
    UNBOUNDED = "unbounded"
    MAX_EPOCHS = "max_epochs"
    MAX_TIME = "max_time"
    STOPPED = "stopped"
    NUMERICAL_ERROR = "numerical_error"

    def __repr__(self) -> str:
        return repr(self.value)

    def __reduce_ex__(self, protocol: object) -> tuple[Any, ...]:
        return Status, (self.value,), {"format": FORMAT}

    def __setstate__(self, state: Mapping[str, Any]) -> None:
        check_format("Status", state)


class Record(NamedTuple):
    """The state at one check.

    `error` is the relative measure that must fall below `tol`: the largest of the relative gap
    and, where they count, the relative residuals. `smoothed_gap` is the measure of Fercoq's
    paper, for "pdcd" and "smart"; it is NaN for the other methods.
    """

    epochs: int
    time: float
    objective: float
    gap: float
    infeasibility: float
    error: float
    smoothed_gap: float

    @property
    def x(self) -> Floats | None:
        """The point at that check, for a callback. The history keeps none."""
        return None

    def _at(self, x: Floats) -> Record:
        record = _RecordWithPoint(*self)
        record.x = x.copy()
        return record

    def __reduce__(self) -> tuple[Any, ...]:
        return Record, tuple(self), {"format": FORMAT}

    def __setstate__(self, state: Mapping[str, Any]) -> None:
        check_format("Record", state)


Record.__module__ = "cdframe"


class _RecordWithPoint(Record):
    x: Floats | None = None

    def __repr__(self) -> str:
        return repr(Record(*self))


class _Expression(Protocol):
    def _value_at(self, places: Mapping[str, Indices], x: Floats) -> Floats: ...


class _Solutions:
    """What the results share: looking up the variables of `minimize`, views and pickles."""

    _view: ClassVar[Callable[[Mapping[str, Any]], View]]
    x: Floats
    _places: Mapping[str, Indices] | None = None  # each variable's entries of x, by its key
    __iter__ = None  # or Python would iterate through __getitem__

    def __getitem__(self, expression: _Expression) -> Floats:
        """The value of a variable or affine expression; for a path, one per value of `lams`."""
        if not hasattr(expression, "_value_at"):
            raise TypeError(
                "the index must be a Variable or an affine expression, "
                f"not {type(expression).__name__}; the whole solution is .x"
            )
        if self._places is None:
            raise KeyError("the problem was not made by minimize, so it has no variables: use .x")
        return expression._value_at(self._places, self.x)

    def _with_places(self, places: Mapping[str, Indices] | None) -> Self:
        if places is not None:
            self.__dict__["_places"] = places
        return self

    def __repr__(self) -> str:
        return type(self)._view(vars(self)).text()

    def _repr_html_(self) -> str:
        return type(self)._view(vars(self)).html()

    def __getstate__(self: Any) -> dict[str, Any]:
        state = {field.name: getattr(self, field.name) for field in fields(self)}
        return state | {"format": FORMAT, "places": self._places}

    def __setstate__(self: Any, state: Mapping[str, Any]) -> None:
        vars(self).update({field.name: state[field.name] for field in fields(self)})
        self._with_places(state.get("places"))


@dataclass(frozen=True, eq=False, repr=False)
class Result(_Solutions):
    """The answer to a problem, and the evidence for it.

    Attributes:
        x: The solution, which lies in the domain of g.
        y: The multipliers of the h terms, with the sign of +⟨y, Ah x − bh⟩.
        status: How the solve ended.
        objective: The objective at x, without the violation of constraints.
        gap: The duality gap, in the units of the objective.
        gap_is_bound: Whether `gap` is a proven bound on objective − optimum. If not, an
            "optimal" rests on the primal and dual residuals too.
        infeasibility: The Euclidean distance from Ah x to the domain of the h terms.
        epochs: The work done; an epoch is as many block updates as there are blocks.
        time: The seconds taken.
        method: What ran.
        history: One `Record` per check; `pandas.DataFrame(result.history)` loads it.
    """

    __module__ = "cdframe"
    _view = result_view

    x: Floats
    y: Floats
    status: Status
    objective: float
    gap: float
    gap_is_bound: bool
    infeasibility: float
    epochs: int
    time: float
    method: str
    history: tuple[Record, ...]

    def dual(self, constraint: Any) -> Floats:
        """The multipliers of a constraint that was given to `minimize`, in its shape.

        They are not negative for `<=` and `>=`. For `a == b` the Lagrangian has +⟨y, a − b⟩, and
        for an indicator of e it has +⟨y, e⟩, with the entries of e in a row.
        """
        if not hasattr(constraint, "_key") or callable(constraint):
            raise TypeError(f"constraint must be one for minimize, not {type(constraint).__name__}")
        if (found := vars(self).get("_duals", {}).get(constraint._key)) is None:
            raise KeyError("the constraint is not one of the problem solved")
        value: Floats = found.copy()[()]
        return value

    def _with_duals(self, duals: Mapping[str, Floats] | None) -> None:
        if duals is not None:
            self.__dict__["_duals"] = duals

    def plot(self, ax: Axes | None = None) -> Axes:
        """Draw the error, the gap and the infeasibility at each check, against the epochs.

        The axis is logarithmic: triangles mark exact zeros, and infinite values are left out.

        Args:
            ax: Where to draw; by default a new figure.

        Returns:
            The axes.
        """
        return convergence(vars(self), ax)

    def __getstate__(self) -> dict[str, Any]:
        history = [record._asdict() for record in self.history]
        plain = {"status": str(self.status), "history": history, "duals": vars(self).get("_duals")}
        return super().__getstate__() | plain

    def __setstate__(self, state: Mapping[str, Any]) -> None:
        check_format("Result", state)
        super().__setstate__(state)
        self._with_duals(state.get("duals"))
        history = tuple(Record(**record) for record in state["history"])
        self.__dict__.update(status=Status(state["status"]), history=history)


@dataclass(frozen=True, eq=False, repr=False)
class PathResult(_Solutions):
    """The solutions along a path. Each array has one row or entry per value of `lams`.

    Attributes:
        lams: The multipliers of `cg`.
        x: The solutions.
        y: The multipliers of the h terms.
        status: How each solve ended.
        objective: The objectives.
        gap: The duality gaps.
        epochs: The work of each solve.
        time: The seconds taken in all.
        gap_is_bound: Whether each gap is a proven bound, as in `Result`.
    """

    __module__ = "cdframe"
    _view = path_view

    lams: Floats
    x: Floats
    y: Floats
    status: NDArray[np.object_]
    objective: Floats
    gap: Floats
    epochs: Indices
    time: float
    gap_is_bound: Mask

    def plot(self, ax: Axes | None = None) -> Axes:
        """Draw the coefficients that are ever non-zero, against `lams`.

        The 10 largest are named, those up to the 300th are grey, and a band covers the rest.
        Values without a solution are left out.

        Args:
            ax: Where to draw; by default a new figure.

        Returns:
            The axes.
        """
        return coefficients(vars(self), ax)

    def __getstate__(self) -> dict[str, Any]:
        return super().__getstate__() | {"status": [str(status) for status in self.status]}

    def __setstate__(self, state: Mapping[str, Any]) -> None:
        check_format("PathResult", state)
        if state["format"] < 3:  # it did not record which gaps are bounds, so none is claimed
            state = {**state, "gap_is_bound": np.zeros(len(state["lams"]), np.bool_)}
        super().__setstate__(state)
        self.__dict__.update(status=np.array([Status(name) for name in state["status"]], object))
