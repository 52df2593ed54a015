"""All that determines a compiled atom, checked once so that it is safe in generated code."""

from __future__ import annotations

import os
import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

from cdframe.atoms._table import TRAITS
from cdframe.base._options import flag, number, whole
from cdframe.compiler._migration import migrated
from cdframe.compiler._source import STORED, File

LANGUAGES = ("c", "cython")
_MOST_WORK = 2**20
_HEADERS = "headers"  # the folder of a build that holds their copies


class Headers(NamedTuple):
    """Copies of the headers that a source found in include folders, for pickles and exports.

    All paths are relative to one common folder. Each text is a file's bytes, read as Latin-1.
    """

    folders: tuple[str, ...] = ()
    files: tuple[tuple[str, str], ...] = ()

    @classmethod
    def of(cls, folders: Iterable[str], paths: Iterable[str]) -> Headers:
        files, folders = sorted(set(map(os.path.normpath, paths))), list(folders)
        if not files:
            return NO_HEADERS
        root = os.path.commonpath([*folders, *map(os.path.dirname, files)])
        texts = [(os.path.relpath(f, root), Path(f).read_bytes().decode("latin-1")) for f in files]
        return cls.read([os.path.relpath(folder, root) for folder in folders], texts)

    @classmethod
    def read(cls, folders: Iterable[str] = (), files: Iterable[Any] = ()) -> Headers:
        """From the plain sequences that it was stored as."""
        return cls(tuple(folders), tuple((name, text) for name, text in files))

    def contents(self) -> dict[str, bytes]:
        """By their paths in the folder of a build. Every include folder gets a file, to exist."""
        marks = {f"{_HEADERS}/{folder}/.include": b"" for folder in self.folders}
        copies = {f"{_HEADERS}/{name}": text.encode("latin-1") for name, text in self.files}
        return {os.path.normpath(path): content for path, content in (marks | copies).items()}


NO_HEADERS = Headers()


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
    convex: bool = True
    headers: Headers = NO_HEADERS  # if there are any, they take the place of `include_dirs`
    packed: bool = False  # a block function's pointer is `p`, under whatever name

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
        strays = [name for name in self.headers.contents() if not name.startswith(f"{_HEADERS}/")]
        if strays or not all(re.fullmatch(STORED, file.stored) for file in self.files):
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
        object.__setattr__(self, "convex", flag("convex", self.convex))
        object.__setattr__(self, "work", int(self.work))
        object.__setattr__(self, "lipschitz", _lipschitz(self.lipschitz))
        object.__setattr__(self, "traits", tuple(sorted(set(self.traits))))

    def header_folders(self) -> list[str]:
        """Where a build looks for headers."""
        copies = [os.path.normpath(f"{_HEADERS}/{folder}") for folder in self.headers.folders]
        return copies or list(self.include_dirs)

    def origin(self) -> dict[str, object]:
        """The recipe as built-in types, for pickles."""
        plain = {"files": tuple(map(tuple, self.files)), "headers": tuple(self.headers)}
        return {"kind": "source", **vars(self), **plain}

    @classmethod
    def from_origin(cls, origin: Mapping[str, Any]) -> Recipe:
        fields = {key: value for key, value in origin.items() if key != "kind"}
        fields["files"] = tuple(File(*file) for file in fields["files"])
        if "headers" not in fields:  # formats 1 and 2
            return cls(**migrated(fields))
        fields["headers"] = Headers.read(*fields["headers"])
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
