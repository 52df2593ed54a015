"""Find the functions that a source defines."""

import re
from collections.abc import Iterable, Iterator
from typing import NamedTuple

from cdframe.compiler._source import STORED, File

_MARKER = re.compile(r'#(?:line)? (\d+) "(.*)"')
_C_TOKEN = re.compile(r"""("(?:\\.|[^"\\])*"|'(?:\\.|[^'\\])*')|\w+|\S""")
_CYTHON_PROSE = re.compile(
    r"""#.*|("{3}|'{3})(?:\\[\s\S]|[^\\])*?\1|(["'])(?:\\[\s\S]|[^\\\n])*?\2""",
)
_CYTHON_FUNCTION = re.compile(r"^(?:c|cp)?def\b[\w *\t]*?\b(\w+)[ \t]*\(", re.MULTILINE)


class Place(NamedTuple):
    stored: str
    line: int


def c_functions(preprocessed: str) -> dict[str, Place]:
    """Reading the preprocessor's output takes care of comments, #if and macros."""
    found: dict[str, Place] = {}
    pending: dict[str, Place] = {}  # the names before a "(" in this declaration
    depth, previous = 0, ("", Place("", 0))
    for token, place in _c_tokens(preprocessed):
        if depth == 0:
            if token == "(":
                pending.setdefault(*previous)
            elif token == "{":
                found |= pending
            if token in ("{", ";", "="):
                pending = {}
        depth += (token in ("(", "{")) - (token in (")", "}"))
        previous = token, place
    return found


def _c_tokens(preprocessed: str) -> Iterator[tuple[str, Place]]:
    stored, number = None, 0
    for line in preprocessed.split("\n"):
        if marker := _MARKER.match(line):
            stored, number = re.search(f"{STORED}$", marker[2]), int(marker[1])
            continue
        if stored and not line.startswith("#"):
            for token in _C_TOKEN.finditer(line):
                yield token[0], Place(stored[0], number)
        number += 1


def cython_functions(files: Iterable[File]) -> dict[str, Place]:
    found = {}
    for file in files:
        if file.stored.endswith(".pxi"):
            code = _CYTHON_PROSE.sub(lambda prose: "\n" * prose[0].count("\n"), file.text)
            for match in _CYTHON_FUNCTION.finditer(code):
                found[match[1]] = Place(file.stored, 1 + code.count("\n", 0, match.start()))
    return found
