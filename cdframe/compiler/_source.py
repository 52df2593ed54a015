"""Read an atom's source and the local files that it includes."""

import math
import os
import re
import textwrap
from pathlib import Path
from typing import NamedTuple

from cdframe.base._errors import CompileError
from cdframe.runtime._forks import delaying_forks

SOURCE_LIMIT = 4 * 2**20  # bytes, of a source and its local files together
DEPTH_LIMIT = 100  # of local files that include each other

# Latin-1 reads any other file, in which only comments and strings depend on the code page.
_ENCODINGS = ["utf_8", "utf_16", "utf_16_le", "utf_16_be", "utf_32", "latin_1"]
_C_INCLUDE = re.compile(
    r'(?:^[ \t]*#[ \t]*include|\b__has_include[ \t]*\()[ \t]*"(?P<path>[^"\n]+)"', re.MULTILINE
)
_CYTHON_INCLUDE = re.compile(
    r"""^[ \t]*(?:(?P<textual>include)|cdef[ \t]+extern[ \t]+from)[ \t]*["'](?P<path>[^"'\n]+)""",
    re.MULTILINE,
)
STORED = r"cdframe_source\d+\.(?:h|pxi)"


class File(NamedTuple):
    """A copy of one of the user's files, which includes the others by their `stored` names."""

    stored: str  # its name in the build folder
    label: str  # its name in messages
    text: str


def read_source(source: object, language: str) -> tuple[File, ...]:
    """The source, then every local file that it reaches. A build reads only these copies."""
    if isinstance(source, str):
        snapshot = _Snapshot(Path())
        snapshot.count(len(source))
        label, text = "source", textwrap.dedent(_clean(source))
    elif isinstance(source, os.PathLike):
        path = Path(source).expanduser()
        if path.exists() and not path.is_file():  # a pipe or a device may never end
            raise ValueError(f"source must be a regular file, and {path} is not")
        snapshot = _Snapshot(path.parent)
        label, text = path.name, snapshot.read(path)
    else:
        raise TypeError(f"source must be a str or a pathlib.Path, not {type(source).__name__}")
    snapshot.add(None, label, text, snapshot.root, language == "cython")
    return tuple(snapshot.files)


class _Snapshot:
    def __init__(self, root: Path) -> None:
        self.files: list[File] = []
        self.root = root
        self._stored: dict[Path | None, str] = {}
        self._size = 0

    def count(self, size: int) -> None:
        self._size += size
        if self._size > SOURCE_LIMIT:
            raise CompileError(
                f"the source, with its local files, is over the limit of {SOURCE_LIMIT >> 20} MiB: "
                "pass numbers that go with the entries as params, and link a larger table as a "
                "library"
            )

    def read(self, path: Path) -> str:
        self.count(path.stat().st_size)
        with delaying_forks:
            from charset_normalizer import from_path

        # Code is full of signs that would count against a text, so no amount of them is too many.
        return _clean(str(from_path(path, threshold=math.inf, cp_isolation=_ENCODINGS).best()))

    def add(self, path: Path | None, label: str, text: str, folder: Path, cython: bool) -> None:
        stored = f"cdframe_source{len(self._stored)}.{'pxi' if cython else 'h'}"
        position, self._stored[path] = len(self.files), stored
        if len(self._stored) - len(self.files) > DEPTH_LIMIT:  # the files that are still open
            raise CompileError(f"includes are nested over {DEPTH_LIMIT} deep, at {label}")
        pattern = _CYTHON_INCLUDE if cython else _C_INCLUDE
        text = pattern.sub(lambda include: self._redirect(include, folder), text)
        self.files.insert(position, File(stored, label, text))

    def _redirect(self, include: re.Match[str], folder: Path) -> str:
        written = include["path"]
        found = [base / written for base in (folder, self.root) if os.path.isfile(base / written)]
        if not found:  # a system header, or a fault that the compiler will report
            return include[0]
        path = found[0].resolve()
        if path not in self._stored:
            cython = bool(include.groupdict().get("textual"))
            self.add(path, written, self.read(path), found[0].parent, cython)
        before, _, after = include[0].rpartition(written)
        return before + self._stored[path] + after


def _clean(text: str) -> str:
    text = text.encode(errors="replace").decode().lstrip("\ufeff").rstrip("\x1a")
    text = text.replace("\xa0", " ")  # code pasted from a web page has no-break spaces
    return re.sub(r"\r\n?", "\n", text).rstrip() + "\n"
