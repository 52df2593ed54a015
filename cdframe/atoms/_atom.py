"""The public face of an atom."""

from __future__ import annotations

import html
import math
from collections.abc import Callable, Mapping
from contextlib import suppress
from types import MappingProxyType
from typing import Any, Protocol, TypeVar, overload

import numpy as np
from numpy.typing import ArrayLike

from cdframe.atoms._check_cases import cases_of
from cdframe.atoms._check_solve import check_gradient
from cdframe.atoms._definition import ADDRESS, Definition
from cdframe.atoms._kinks import find_kink
from cdframe.atoms._layout import lay_out
from cdframe.atoms._terms import Terms
from cdframe.base._errors import AtomError
from cdframe.base._frames import aligned, labels_of
from cdframe.base._options import suggestion
from cdframe.base._stored import FORMAT, check_format
from cdframe.base._types import Floats
from cdframe.base._validate import real_array
from cdframe.runtime._forks import cached_property

_ONE, _ZERO = np.ones(1), np.zeros(1)

# How to get a definition back from each kind of origin; the layers that make atoms fill it in.
RESTORERS: dict[str, Callable[[Mapping[str, Any]], Definition]] = {}

_Term = TypeVar("_Term", covariant=True)


class _Operand(Protocol[_Term]):
    """What an atom can be applied to. The model layer implements it."""

    def _apply_atom(self, atom: Atom, keywords: Mapping[str, Any]) -> _Term: ...


class Atom:
    """A compiled function with values for its parameters.

    Get one from `cdframe.atoms`, `compile_atom` or `load_atoms`. Calling it with keywords gives a
    copy with those parameters bound, each to a scalar or to one value per entry. Calling it on an
    affine expression gives a term for `minimize`, and then `blocks=` may give block edges.
    """

    __module__ = "cdframe"

    def __init__(self, _definition: Definition, _params: Mapping[str, Any] | None = None) -> None:
        if not isinstance(_definition, Definition):
            raise TypeError("get an Atom from cdframe.atoms, compile_atom or load_atoms")
        self._definition = _definition
        self._params: dict[str, float | Floats] = dict(_definition.defaults)
        self._series: dict[str, Any] = {}  # the parameters that have labels, all in one order
        for name, value in (_params or {}).items():
            if labels_of(value) is not None and value.ndim == 1:
                for other, series in self._series.items():
                    value = aligned(name, value, other, series.index)
                self._series[name] = value = value.copy()
            self._params[name] = self._parameter(name, value)
        if _params:
            self._check_params()

    @overload
    def __call__(self, /, **params: ArrayLike) -> Atom: ...
    @overload
    def __call__(self, expression: _Operand[_Term], /, **params: ArrayLike) -> _Term: ...
    def __call__(self, /, *operands: Any, **params: ArrayLike) -> Any:
        if not operands:
            return Atom(self._definition, self._labelled() | params)
        if len(operands) > 1 or not hasattr(operands[0], "_apply_atom"):
            raise TypeError(
                f"{self.name} takes one affine expression of variables, and its parameters as "
                f"keywords; for its value at numbers, call {self.name}.value"
            )
        return operands[0]._apply_atom(self, params)

    @property
    def name(self) -> str:
        return self._definition.table.name

    @property
    def params(self) -> Mapping[str, float | Floats]:
        """The parameters in their order. NaN marks one that must still be given."""
        return MappingProxyType(self._params)

    @property
    def elementwise(self) -> bool:
        """Whether the atom is a sum over entries, not a function of a whole block."""
        return self._definition.table.elementwise

    @property
    def smooth(self) -> bool:
        """Whether the atom has a gradient and no kink, and so can serve as f."""
        return "gradient" in self._definition.operations and self._kink is None

    @property
    def proximable(self) -> bool:
        """Whether the atom has a prox, its own or a derived one, and so can serve as g or h."""
        operations = self._definition.operations
        has_prox = "prox" in operations or ("gradient" in operations and self.elementwise)
        return has_prox and self._definition.table.convex

    @property
    def source(self) -> str | None:
        """The code that the atom was compiled from, or None if it is a plugin's."""
        files: Any = self._definition.origin.get("files")
        if not files:
            return None
        text: str = files[0][2]
        for stored, label, _ in files[1:]:
            text = text.replace(stored, label)
        return text

    @cached_property
    def _kink(self) -> float | None:
        table = self._definition.table
        with suppress(AtomError):  # it refuses the stand-ins for parameters without a value
            for params in cases_of(table, self._given()) if table.one_sided else ():
                if (kink := find_kink(table, params[0])) is not None:
                    return kink
        return None

    def _why_not_smooth(self) -> str:
        if self._definition.not_derived:
            return self._definition.not_derived
        if self.proximable or self._kink is not None:
            kink = "prox" not in self._definition.operations
            return f"the atom {self.name!r} " + (
                f"has a kink at {self._kink:g}" if kink else "is not"
            )
        return (
            f"the atom {self.name!r} has only a value: define `gradient` or `prox` too. They are "
            "derived only for an elementwise atom in C"
        )

    def _why_not_proximable(self) -> str:
        if not self._definition.table.convex:
            return f"the atom {self.name!r} has convex=False, and can serve only as a smooth f"
        return f"the atom {self.name!r} has no prox, and can serve only as a smooth f"

    def value(self, x: ArrayLike) -> float:
        """The value at x: the sum over its entries, or that of x as one block."""
        point = real_array("x", x).ravel()
        return self._over(point.size).value(point)

    def gradient(self, x: ArrayLike) -> Floats:
        """The gradient at x, in the shape of x. One derived from `value` is the right-hand one."""
        if "gradient" not in self._definition.operations:
            reason = self._definition.not_derived
            raise AtomError(reason or f"{self.name} is not smooth: it has no gradient")
        point = real_array("x", x)
        terms = self._over(point.size)
        if self._definition.table.one_sided and point.size:
            check_gradient(self._definition.table, terms, point.ravel())
        return terms.gradient(point.ravel()).reshape(point.shape)

    def prox(self, x: ArrayLike, step: ArrayLike = 1.0) -> Floats:
        """The minimiser of step·f(p) + ‖p − x‖²/2. A step of 0 projects onto the domain."""
        if not self.proximable:
            raise AtomError(self._definition.not_derived or self._why_not_proximable())
        point, steps = real_array("x", x), real_array("step", step).ravel()
        terms = self._over(point.size)
        if steps.size not in (1, terms.count):
            raise ValueError(f"step has {steps.size} values, but x has {terms.count} blocks")
        if (steps < 0).any():
            raise ValueError("step must not be negative")
        moved = terms.replace(weight=steps).prox(point.ravel(), np.ones(terms.count))
        return moved.reshape(point.shape)

    def conjugate(self, y: ArrayLike) -> float:
        """The convex conjugate sup_x ⟨y, x⟩ − f(x), which is infinite outside its domain."""
        if not self.proximable and "conjugate" not in self._definition.operations:
            raise AtomError(f"{self.name} has neither a conjugate nor a prox to derive it from")
        dual = real_array("y", y).ravel()
        terms = self._over(dual.size)
        x = np.zeros(dual.size)
        if self.proximable and not math.isfinite(terms.value(x)):
            x = terms.prox(x, np.ones(terms.count))
        near, gaps = terms.fenchel_young(x, dual, exact=True)
        size = terms.repeat(terms.sums(np.abs(dual)))
        if (np.abs(near - dual) > 1e-13 * np.where(size > 0, size, 1)).any():
            return math.inf
        return float((gaps - terms.values(x)).sum() + near @ x)

    def _over(self, size: int) -> Terms:
        edges = None if self.elementwise else np.array([0, size] if size else [0], np.int64)
        return lay_out((self,), None, edges, size, _ONE, _ONE, _ZERO)

    def _parameter(self, name: str, value: Any) -> float | Floats:
        if name not in self._params or (name == ADDRESS and self._definition.inner):
            hint = suggestion(name, self._params, f"it has {list(self._params)}")
            raise TypeError(f"{self.name} has no parameter {name!r}; {hint}")
        array = real_array(name, value, allow_infinite=True)
        if array.ndim == 0:
            return float(array)
        if array.size == 0:
            raise ValueError(f"{name} of {self.name} is empty")
        array = array.flatten()
        array.flags.writeable = False
        return array

    def _check_params(self) -> None:
        lengths = {k: len(v) for k, v in self._params.items() if not isinstance(v, float)}
        if len(set(lengths.values())) > 1:
            raise ValueError(f"the parameters of {self.name} have different lengths: {lengths}")
        if len(self._given()) < len(self._params):
            return
        # A block atom is judged once its blocks are known, since it may be written for one size.
        any_size = self._definition.table.trusted and not (lengths or self._definition.inner)
        size = max(lengths.values(), default=1)
        if (self.elementwise or any_size) and (fault := self._over(size).fault()):
            raise ValueError(fault)

    def _given(self) -> dict[str, float | Floats]:
        return {
            name: value
            for name, value in self._params.items()
            if not (isinstance(value, float) and math.isnan(value))
            and not (name == ADDRESS and self._definition.inner)
        }

    def _labelled(self) -> dict[str, Any]:
        """The given parameters, of which those with labels are pandas series."""
        return self._given() | {name: series.copy() for name, series in self._series.items()}

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Atom):
            return NotImplemented
        return self is other or (self._key(), self._labels()) == (other._key(), other._labels())

    def _labels(self) -> dict[str, list[Any]]:
        return {name: series.index.tolist() for name, series in self._series.items()}

    def __hash__(self) -> int:
        return hash(self._key())

    def _key(self) -> tuple[object, ...]:
        given = self._given().items()
        return self._definition, *(
            (k, v if isinstance(v, float) else v.tobytes()) for k, v in given
        )

    def __repr__(self) -> str:
        shown = [
            f"{name}={value:g}" if isinstance(value, float) else f"{name}=<{len(value)} values>"
            for name, value in self._given().items()
        ]
        return f"{self.name}({', '.join(shown)})" if shown else self.name

    def _repr_html_(self) -> str:
        roles = ["f"] * self.smooth + ["g", "h"] * self.proximable
        reach = "each entry" if self.elementwise else "a block"
        formula = html.escape(self._definition.table.formula)
        return (
            f"<div><code>{html.escape(repr(self))}</code>{': ' if formula else ''}{formula}"
            f"<br><small>an atom of {reach}; serves as {', '.join(roles)}</small></div>"
        )

    def __deepcopy__(self, memo: object) -> Atom:
        return self  # immutable

    def __getstate__(self) -> dict[str, Any]:
        return {"format": FORMAT, "origin": self._definition.origin, "params": self._labelled()}

    def __setstate__(self, state: Mapping[str, Any]) -> None:
        check_format("Atom", state)
        origin = state["origin"]
        Atom.__init__(self, RESTORERS[origin["kind"]](origin), state["params"])
