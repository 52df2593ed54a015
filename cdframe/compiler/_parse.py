"""Parse single functions of a C source with pycparser, which knows neither C23 nor GNU's words.

What it cannot read is replaced by a name, and put back into the code that is generated.
"""

from __future__ import annotations

import re
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from pycparser import CParser
from pycparser.c_parser import ParseError

from cdframe.compiler._scan import Function, Place, SourceFault, Token
from cdframe.compiler._types import TYPE_WORDS, Alias

Node = Any  # pycparser has no types

# Words that derived code can do without, and those that go together with their arguments.
_DROPPED = re.compile(r"__(?:extension|restrict|inline)(?:__)?|_Noreturn")
_DROPPED_CALL = re.compile(r"__attribute__|_Alignas|alignas|_Static_assert|static_assert")
_OPAQUE_CALL = re.compile(r"_Generic|alignof|__alignof__|__builtin_(?:offsetof|va_arg|choose_expr)")
_TYPE_OF = re.compile(r"(?:__)?typeof(?:_unqual)?(?:__)?")
_PLAIN_NUMBER = re.compile(r"(?:0[xX][\da-fA-F]+|\d+)[uUlL]*|\d*\.?\d*(?:[eE][-+]?\d+)?[fFlL]?")
_KEYWORDS = TYPE_WORDS | {"const", "default", "enum", "sizeof", "struct", "union", "volatile"}
# Any word that may stand among those of a declaration would do, and this one is otherwise dropped.
_CONSTEXPR = "_Noreturn"
_STAND_IN = re.compile(rf"cdframe_call(\d+)\([^()]*\)|cdframe_(?:call|word)(\d+)|{_CONSTEXPR}")


class Parser:
    """A function is parsed only when it is asked for, so the others may hold any C."""

    def __init__(self, functions: Mapping[str, Function], aliases: Mapping[str, Alias]) -> None:
        self.functions, self._aliases = functions, dict(aliases)
        self._originals: dict[str, int] = {}

    def parse(self, name: str) -> list[Node]:
        """The typedefs that the function uses, and then the function."""
        function = self.functions[name]
        tokens = list(self._readable(function.tokens))
        used = {text: self._aliases[text] for text, _ in tokens if text in self._aliases}
        lines = [f"typedef {base} {'*' * depth}{alias};" for alias, (base, depth) in used.items()]
        files = list({place.file: None for _, place in tokens})
        for k, (text, place) in enumerate(tokens):
            if k == 0 or place != tokens[k - 1].place:
                lines.append(f'\n# {place.line} "{files.index(place.file)}"\n')
            lines.append(text)
        try:
            nodes: list[Node] = CParser().parse(" ".join(lines)).ext
        except ParseError as error:
            at = re.match(r"(\d+):(\d+)", str(error))
            place = Place(files[int(at[1])], int(at[2])) if at else function.place
            raise SourceFault(place, "this syntax") from None
        for node in walk(nodes[-1]):
            if node.coord and node.coord.file.isdigit():
                node.coord.file = files[int(node.coord.file)]
        return nodes

    def restored(self, code: str) -> str:
        """The code, with the originals in place of the names that stood in for them."""
        originals = list(self._originals)
        return _STAND_IN.sub(
            lambda name: originals[int(name[name.lastindex])] if name.lastindex else "constexpr",
            code,
        )

    def _stand_in(self, kind: str, original: str) -> str:
        return f"cdframe_{kind}{self._originals.setdefault(original, len(self._originals))}"

    def _type(self, original: str, base: str) -> str:
        self._aliases[name := self._stand_in("word", original)] = Alias(base, 0)
        return name

    def _readable(self, tokens: Sequence[Token]) -> Iterator[Token]:
        k = 0
        while k < len(tokens):
            text, length = self._replacement(tokens, k)
            yield Token(text, tokens[k].place)
            k += length

    def _replacement(self, tokens: Sequence[Token], k: int) -> tuple[str, int]:
        """What stands for the tokens from k on, and for how many of them."""
        text, following = tokens[k].text, tokens[(k + 1) % len(tokens)].text
        if text == following == "[":  # an attribute
            return "", len(_bracketed(tokens, k))
        if following == "(" and (call := self._call(text, _bracketed(tokens, k + 1))):
            return call
        declares = following in _KEYWORDS or following in self._aliases
        if text == "__auto_type" or (text == "auto" and not declares):
            return self._type(text, "double"), 1
        unusual_number = re.match(r"\.?\d", text) and not _PLAIN_NUMBER.fullmatch(text)
        if unusual_number or (re.search(r"[^ -\[\]-~]", text) and text[-1] not in "'\""):
            return self._stand_in("word", text), 1  # pycparser reads only ASCII names
        return _CONSTEXPR if text == "constexpr" else "" if _DROPPED.fullmatch(text) else text, 1

    def _call(self, name: str, words: list[str]) -> tuple[str, int] | None:
        original, length = " ".join([name, *words]), 1 + len(words)
        names = [w for w in words if w.isidentifier() and w not in _KEYWORDS | self._aliases.keys()]
        if _DROPPED_CALL.fullmatch(name):
            return "", length
        if _OPAQUE_CALL.fullmatch(name):  # its names are kept, to tell whether it depends on x
            return f"{self._stand_in('call', original)}({', '.join(names)})", length
        if _TYPE_OF.fullmatch(name):
            of_variable = names == words[1:-1]
            original = f"{name}(CDFRAME_WITHOUT_JET({names[0]}))" if of_variable else original
            return self._type(original, "double"), length
        return (self._type(original, "int"), length) if name == "_BitInt" else None


def _bracketed(tokens: Sequence[Token], start: int) -> list[str]:
    """From an opening bracket to the one that closes it."""
    words, depth = [], 0
    for k in range(start, len(tokens)):
        words.append(text := tokens[k].text)
        if not (depth := depth + (text in ("(", "[")) - (text in (")", "]"))):
            break
    return words


def walk(node: Node) -> Iterator[Node]:
    waiting = [node]
    while waiting:
        yield (node := waiting.pop())
        waiting.extend(reversed(list(node)))
