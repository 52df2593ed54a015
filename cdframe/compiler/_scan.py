"""Split a source into tokens, and find the functions that it defines."""

import re
from collections.abc import Iterable, Iterator, Sequence
from pathlib import PurePath
from typing import NamedTuple

from cdframe.compiler._source import STORED, File

_MARKER = re.compile(r'#(?:line)? (\d+) "(.*)"(.*)')
_DEFINITION = re.compile(r"#define ([\w\\]+)")
_STRING = r"""(?:u8|[uUL])?(?:"(?:\\.|[^"\\\n])*"|'(?:\\.|[^'\\\n])*')"""
_NUMBER = r"\.?\d(?:[eEpP][-+]|'?[\w.])*"
_OPERATOR = r"\.\.\.|<<=?|>>=?|->|\+\+|--|&&|\|\||[-+*/%&|^<>=!]="
_C_TOKEN = re.compile(rf"{_STRING}|{_NUMBER}|[\w\\]+|{_OPERATOR}|\S")
C_PROSE = re.compile(rf"/\*[\s\S]*?\*/|//(?:\\[ \t]*\n|.)*|{_STRING}")
_CYTHON_PROSE = re.compile(
    r"""#.*|("{3}|'{3})(?:\\[\s\S]|[^\\])*?\1|(["'])(?:\\[\s\S]|[^\\\n])*?\2""",
)
_CYTHON_FUNCTION = re.compile(r"^(?:c|cp)?def\b[\w *\t]*?\b(\w+)[ \t]*\(([^()]*)", re.MULTILINE)
_UNIVERSAL = re.compile(r"\\U[0-9a-fA-F]{8}|\\u[0-9a-fA-F]{4}")  # as GCC spells α
_QUALIFIER = re.compile(r"\b(?:const|volatile|register|(?:__)?restrict(?:__)?)\b")


class Place(NamedTuple):
    file: str
    line: int


class SourceFault(Exception):
    """Something is wrong at a place in the source."""

    def __init__(self, place: Place, text: str) -> None:
        self.place, self.text = place, text


class Token(NamedTuple):
    text: str
    place: Place


class Argument(NamedTuple):
    name: str
    number: bool  # by value, as far as its own declaration shows
    writable: bool  # a pointer without const


class Function(NamedTuple):
    place: Place
    arguments: tuple[Argument, ...]
    tokens: Sequence[Token] = ()  # of its whole definition, in C


class Expansion(NamedTuple):
    """A C source after the preprocessor, which has dealt with comments, #if and macros."""

    tokens: list[Token]  # of the user's files: all but the system's headers and cdframe's
    macros: list[str]  # the names that those files define
    code: str  # of all files


def read_expansion(preprocessed: str) -> Expansion:
    """From the output of `cc -E -dD`."""
    own: set[str] = set()
    tokens: list[Token] = []
    macros, code, place = [], [], Place("", 0)
    for line in preprocessed.split("\n"):
        if marker := _MARKER.match(line):
            place = Place(_file(marker[2]), int(marker[1]))
            enters_user_file = marker[3].split() == ["1"]  # a system header has a 3 too
            if enters_user_file and not _is_cdframes(place.file):
                own.add(place.file)
            continue
        if not line.startswith("#"):
            code.append(line)
            tokens += c_tokens(line, place) if place.file in own else ()
        elif place.file in own and (macro := _DEFINITION.match(line)):
            macros.append(macro[1])
        place = Place(place.file, place.line + 1)
    return Expansion(tokens, macros, "\n".join(code))


def _file(path: str) -> str:
    name = PurePath(path).name
    return name if re.fullmatch(STORED, name) else path


def _is_cdframes(file: str) -> bool:
    return PurePath(file).name.startswith(("cdframe_", "<")) and not re.fullmatch(STORED, file)


def c_tokens(code: str, place: Place) -> Iterator[Token]:
    return (Token(text, place) for text in _C_TOKEN.findall(code))


def c_functions(tokens: Sequence[Token]) -> dict[str, Function]:
    found: dict[str, Function] = {}
    heads: dict[str, tuple[Place, list[str]]] = {}  # the names before a "(" in this declaration
    inside: list[str] = []
    depth, start, initialised = 0, 0, False
    for k, (text, _) in enumerate(tokens):
        if depth == 0:
            inside, initialised = [], initialised or text == "="
            if text == "(" and not initialised:
                heads.setdefault(tokens[k - 1].text, (tokens[k - 1].place, inside))
        elif depth == 1 and text not in ("(", ")", "__attribute__"):
            inside.append(text)
        depth += (text in ("(", "{")) - (text in (")", "}"))
        defines = text == "}" and bool(heads) and not initialised
        if depth == 0 and (defines or text == ";"):
            for name, (place, words) in heads.items() if defines else ():
                found[name] = Function(place, _arguments(" ".join(words)), tokens[start : k + 1])
            heads, start, initialised = {}, k + 1, False
    return found


def cython_functions(files: Iterable[File]) -> dict[str, Function]:
    found = {}
    for file in (file for file in files if file.stored.endswith(".pxi")):
        code = _CYTHON_PROSE.sub(lambda prose: "\n" * prose[0].count("\n"), file.text)
        for match in _CYTHON_FUNCTION.finditer(code):
            place = Place(file.stored, 1 + code.count("\n", 0, match.start()))
            found[match[1]] = Function(place, _arguments(match[2]))
    return found


def _arguments(text: str) -> tuple[Argument, ...]:
    text = _UNIVERSAL.sub(lambda code: chr(int(code[0][2:], 16)), text)
    found = []
    for declared in re.sub(r"\[ \[.*?\] \]", "", text).split(","):
        words = re.findall(r"\w+", _QUALIFIER.sub("", declared.partition("[")[0]))
        pointer = "*" in declared or "[" in declared
        if words and words != ["void"]:
            number = not pointer and words[0] in ("double", "float", "int", "long", "int64_t")
            found.append(
                Argument(words[-1], number, pointer and "const" not in declared.split()[0])
            )
    return tuple(found)
