"""What an atom is before its parameters are bound."""

from __future__ import annotations

from dataclasses import dataclass, field

from cdframe.atoms._table import Table
from cdframe.base._errors import AtomError
from cdframe.runtime._forks import cached_property

# The parameter by which an epigraph finds its atom. It is never given, nor stored.
ADDRESS = "_address"


@dataclass(eq=False)
class Definition:
    """An ABI table, and the plain data from which another process can get it again."""

    table: Table
    origin: dict[str, object] = field(default_factory=dict)
    not_derived: str = ""  # why `value` could not be differentiated
    inner: Definition | None = None  # whose epigraph this is

    def __post_init__(self) -> None:
        for name in (self.table.name, *self.defaults):
            if not name.isidentifier():
                raise AtomError(f"the name {name!r} in an atom's table is not an identifier")

    @cached_property
    def defaults(self) -> dict[str, float]:
        return self.table.defaults

    @cached_property
    def traits(self) -> frozenset[str]:
        return self.table.traits

    @cached_property
    def operations(self) -> frozenset[str]:
        return self.table.operations
