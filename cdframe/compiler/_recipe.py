"""All that determines a compiled atom, checked once so that it is safe in generated code."""

from __future__ import annotations

import re
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from cdframe.atoms._table import TRAITS
from cdframe.base._options import number, whole
from cdframe.compiler._source import STORED, File

LANGUAGES = ("c", "cython")
_MOST_WORK = 2**20


@dataclass(frozen=True)
class Recipe:
    """It holds the parameters' names and not their values, so that new values cost no build."""

    name: str
    files: tuple[File, ...]
    params: tuple[str, ...]
    language: str
    separable: bool
    lipschitz: float | None
    traits: tuple[str, ...]
    work: int = 0
    libraries: tuple[str, ...] = ()
    library_dirs: tuple[str, ...] = ()
    include_dirs: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        _check_identifier("name", self.name)
        if not self.name.isascii():
            raise ValueError(f"name must be an ASCII identifier, not {self.name!r}")
        for name in self.params:
            _check_identifier("each key of params", name)
        if self.language not in LANGUAGES:
            raise ValueError(f"language must be 'c' or 'cython', not {self.language!r}")
        if self.separable not in (True, False):
            raise TypeError(f"separable must be True or False, not {self.separable!r}")
        for trait in self.traits:
            if not isinstance(trait, str) or trait not in TRAITS:
                raise ValueError(f"traits has the unknown {trait!r}; choose from {list(TRAITS)}")
        if not all(re.fullmatch(STORED, file.stored) for file in self.files):
            raise ValueError(f"the stored source of {self.name} is damaged")
        if whole("work", self.work, 0) and self.separable:
            raise ValueError("work is for the functions of a block: pass separable=False too")
        if self.work > _MOST_WORK:
            raise ValueError(f"work must be at most {_MOST_WORK} doubles an entry, not {self.work}")
        for library in self.libraries:
            if not (isinstance(library, str) and re.fullmatch(r"[\w:][\w.+-]*", library, re.ASCII)):
                raise ValueError(f"libraries must hold names such as 'lapack', not {library!r}")
        # Equal recipes must have equal plain data, from which the cache's key is made.
        object.__setattr__(self, "separable", bool(self.separable))
        object.__setattr__(self, "work", int(self.work))
        object.__setattr__(self, "lipschitz", _lipschitz(self.lipschitz))
        object.__setattr__(self, "traits", tuple(sorted(set(self.traits))))

    def origin(self) -> dict[str, object]:
        """The recipe as built-in types, for pickles."""
        return {"kind": "source", **vars(self), "files": tuple(map(tuple, self.files))}

    @classmethod
    def from_origin(cls, origin: Mapping[str, Any]) -> Recipe:
        fields = {key: value for key, value in origin.items() if key != "kind"}
        fields["files"] = tuple(File(*file) for file in fields["files"])
        return cls(**fields)


def _check_identifier(what: str, name: object) -> None:
    if not isinstance(name, str):
        raise TypeError(f"{what} must be a str, not {type(name).__name__}")
    if not name.isidentifier():
        raise ValueError(f"{what} must be an identifier, not {name!r}")


def _lipschitz(value: object) -> float | None:
    if value is None:
        return None
    try:
        return number("lipschitz", value, allow_infinite=True)
    except TypeError as error:
        advice = "if it depends on the parameters, define the function lipschitz in the source"
        raise TypeError(f"{error}; {advice}") from None
