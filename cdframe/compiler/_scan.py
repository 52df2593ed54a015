"""Find the functions that a source defines, with their arguments."""

import re
from collections.abc import Iterable, Iterator
from typing import NamedTuple

from cdframe.compiler._source import STORED, File

_MARKER = re.compile(r'#(?:line)? (\d+) "(.*)"')
_C_TOKEN = re.compile(r"""("(?:\\.|[^"\\])*"|'(?:\\.|[^'\\])*')|[\w\\]+|\S""")
_CYTHON_PROSE = re.compile(
    r"""#.*|("{3}|'{3})(?:\\[\s\S]|[^\\])*?\1|(["'])(?:\\[\s\S]|[^\\\n])*?\2""",
)
_CYTHON_FUNCTION = re.compile(r"^(?:c|cp)?def\b[\w *\t]*?\b(\w+)[ \t]*\(([^()]*)", re.MULTILINE)
_UNIVERSAL = re.compile(r"\\U[0-9a-fA-F]{8}|\\u[0-9a-fA-F]{4}")  # as GCC spells α
_QUALIFIER = re.compile(r"\b(?:const|volatile|register|(?:__)?restrict(?:__)?)\b")


class Place(NamedTuple):
    stored: str
    line: int


class Argument(NamedTuple):
    name: str
    number: bool  # by value, as far as its own declaration shows
    writable: bool  # a pointer without const


class Function(NamedTuple):
    place: Place
    arguments: tuple[Argument, ...]


class Line(NamedTuple):
    place: Place
    text: str


def own_lines(preprocessed: str) -> Iterator[Line]:
    """Those of the user's files. The preprocessor has taken care of comments, #if and macros."""
    stored, number = None, 0
    for line in preprocessed.split("\n"):
        if marker := _MARKER.match(line):
            stored, number = re.search(f"{STORED}$", marker[2]), int(marker[1])
            continue
        if stored and not line.startswith("#"):
            yield Line(Place(stored[0], number), line)
        number += 1


def c_functions(lines: Iterable[Line]) -> dict[str, Function]:
    found: dict[str, Function] = {}
    pending: dict[str, tuple[Place, list[str]]] = {}  # the names before a "(" in this declaration
    inside: list[str] = []
    depth, previous, where = 0, "", Place("", 0)
    for token, place in (
        (t[0], line.place) for line in lines for t in _C_TOKEN.finditer(line.text)
    ):
        if depth == 0:
            inside = []
            if token == "(":
                pending.setdefault(previous, (where, inside))
            elif token == "{":
                for name, (at, tokens) in pending.items():
                    found[name] = Function(at, _arguments(" ".join(tokens)))
            if token in ("{", ";", "="):
                pending = {}
        elif depth == 1 and token not in "()" and token != "__attribute__":
            inside.append(token)
        depth += (token in ("(", "{")) - (token in (")", "}"))
        previous, where = token, place
    return found


def cython_lines(files: Iterable[File]) -> Iterator[Line]:
    """Each file as one, without comments and strings."""
    for file in files:
        if file.stored.endswith(".pxi"):
            code = _CYTHON_PROSE.sub(lambda prose: "\n" * prose[0].count("\n"), file.text)
            yield Line(Place(file.stored, 1), code)


def cython_functions(lines: Iterable[Line]) -> dict[str, Function]:
    return {
        match[1]: Function(
            Place(place.stored, 1 + code.count("\n", 0, match.start())), _arguments(match[2])
        )
        for place, code in lines
        for match in _CYTHON_FUNCTION.finditer(code)
    }


def _arguments(text: str) -> tuple[Argument, ...]:
    text = _UNIVERSAL.sub(lambda code: chr(int(code[0][2:], 16)), text)
    found = []
    for declared in text.split(","):
        words = re.findall(r"\w+", _QUALIFIER.sub("", declared.partition("[")[0]))
        pointer = "*" in declared or "[" in declared
        if words and words != ["void"]:
            number = not pointer and words[0] in ("double", "float", "int", "long", "int64_t")
            found.append(
                Argument(words[-1], number, pointer and "const" not in declared.split()[0])
            )
    return tuple(found)
