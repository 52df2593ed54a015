"""Valid C that does not mean what a reader of formulas takes it to mean."""

import math
import re
from collections.abc import Iterator, Mapping, Sequence
from itertools import pairwise
from typing import NamedTuple

from cdframe.compiler._scan import C_PROSE, Place, Token
from cdframe.compiler._types import INTEGER_WORDS, TYPE_WORDS, Alias

Slip = tuple[Place, str]

_WHOLE = re.compile(r"(0[xX][\da-fA-F]+|0[bB][01]+|(0[0-7]*)|[1-9]\d*)[uUlL]*")
_PRODUCTS = "*", "/", "%"
_COMPARISONS = {"<": "order", "<=": "order", ">": "order", ">=": "order", "==": "=", "!=": "="}
# These bind more weakly than a comparison, and so end a chain of them.
_WEAKER = re.compile(r"&&|\|\||[?:,;&|^]|(?:[-+*/%&|^]|<<|>>)?=|\{\}")
_BEFORE_AN_OPERAND = "return", "case", "else", "do"
_CAST, _WHOLE_CAST = "(type)", "(int)"


class _Part(NamedTuple):
    """A token, or brackets with all that they hold."""

    text: str
    place: Place
    whole: int | None = None  # its value, if it is made of whole constants alone


def swallowed_lines(file: str, text: str) -> Iterator[Slip]:
    for prose in C_PROSE.finditer(text):
        _, *following = prose[0].split("\n")
        if prose[0].startswith("//") and any(line.strip()[:2].strip("/") for line in following):
            yield (
                Place(file, 1 + text.count("\n", 0, prose.start())),
                "this comment ends in a backslash, which makes the next line part of it: remove "
                "the backslash or, if it is half of a character, save the file as UTF-8",
            )


def misread_formulas(tokens: Sequence[Token], aliases: Mapping[str, Alias]) -> list[Slip]:
    slips: list[Slip] = []
    integers = integer_names(tokens, aliases)
    groups: list[list[_Part]] = [[]]  # one for each open bracket
    rounds = [False]  # whether each is an index or is cast to an integer, where 3 / 2 means 1
    for text, place in tokens:
        if text in ("(", "[", "{"):
            before = groups[-1][-1].text if groups[-1] else ""
            inherits = rounds[-1] and not before.isidentifier()
            rounds.append(text == "[" or (text == "(" and (inherits or before == _WHOLE_CAST)))
            groups.append([])
        elif text in (")", "]", "}") and len(groups) > 1:
            parts = _folded(groups.pop(), integers, slips, rounds.pop())
            groups[-1].append(_enclosed(parts, Token(text, place), groups[-1], aliases))
        else:
            groups[-1].append(_Part(text, place, whole_constant(text)))
    _folded(groups[0], integers, slips, False)
    return sorted(slips)


def whole_constant(text: str) -> int | None:
    number = _WHOLE.fullmatch(text.replace("'", "")) if text[0].isdigit() else None
    return None if number is None else int(number[1], 8 if number[2] else 0)


def integer_names(tokens: Sequence[Token], aliases: Mapping[str, Alias]) -> set[str]:
    """Those that every declaration gives an integer type."""
    integers: set[str] = set()
    others: set[str] = set()
    for (before, _), (name, _) in pairwise(tokens):
        if before in INTEGER_WORDS or aliases.get(before) == Alias("int", 0):
            integers.add(name)
        elif before in TYPE_WORDS or before in aliases or before == ",":
            others.add(name)
    return {name for name in integers - others if name.isidentifier()}


def _enclosed(
    parts: list[_Part], end: Token, before: list[_Part], aliases: Mapping[str, Alias]
) -> _Part:
    if end.text != ")":
        return _Part("{}" if end.text == "}" else "[]", end.place)
    if before and before[-1].text.isidentifier() and before[-1].text not in _BEFORE_AN_OPERAND:
        return _Part("()", end.place)  # of a call
    if parts and all(part.text in TYPE_WORDS or part.text in aliases for part in parts):
        whole = all(
            p.text in INTEGER_WORDS or aliases.get(p.text) == Alias("int", 0) for p in parts
        )
        return _Part(_WHOLE_CAST if whole else _CAST, end.place)
    terms = [part.whole or 0 for part in parts[::2] if part.whole is not None]
    signs = [1] + [int(f"{part.text}1") for part in parts[1::2] if part.text in ("+", "-")]
    if not (2 * len(terms) - 1 == len(parts) and len(signs) == len(terms)):
        return _Part("()", end.place)
    return _Part("()", end.place, sum(map(math.prod, zip(signs, terms, strict=True))))


def _folded(parts: list[_Part], integers: set[str], slips: list[Slip], rounds: bool) -> list[_Part]:
    """The parts, with the signs and products of whole constants worked out. It adds to `slips`."""
    slips += _chains(parts)
    done = [_Part(";", Place("", 0))] * 3  # so that every part has three before it
    for part in parts:
        while part.whole is not None and done[-1].text in ("+", "-") and _awaits_operand(done[-2]):
            part = part._replace(whole=int(f"{done.pop().text}1") * part.whole)
        before, left, operator = done[-3:]
        # In x * 1 / 2 and (double)1 / 2, what gets divided is no longer whole.
        whole = None if before.text in (*_PRODUCTS, _CAST, _WHOLE_CAST) else left.whole
        meant = rounds and operator.text == "/" and part.whole != 0
        if not meant and (slip := _slip(whole, left.text, operator.text, part, integers)):
            slips.append((operator.place, slip))
        elif whole is not None and part.whole is not None and operator.text in _PRODUCTS:
            del done[-2:]
            part = part._replace(whole=whole_product(whole, operator.text, part.whole))
        done.append(part)
    return done[3:]


def _awaits_operand(part: _Part) -> bool:
    ends_operand = re.match(r"[\w.'\"]|\(\)|\[\]|\+\+|--", part.text)
    return part.text in _BEFORE_AN_OPERAND or not ends_operand


def whole_product(a: int, operator: str, b: int) -> int:
    """As C has it, which rounds a quotient towards zero."""
    if operator == "*":
        return a * b
    rest = abs(a) % abs(b) * (-1 if a < 0 else 1)
    return (a - rest) // b if operator == "/" else rest


def _slip(a: int | None, left: str, operator: str, right: _Part, integers: set[str]) -> str | None:
    b = right.whole
    if b == 0 and operator in ("/", "%", "/=", "%=") and "." not in left:
        return "a division by the whole number 0 can end the process: write INFINITY, or / 0.0"
    if a is None:
        return None
    if operator == "/" and b and a % b:
        mend = f"write {a}.0 / {b} for {a / b:g}"
        return f"{a} / {b} divides whole numbers, which in C gives {int(a / b)}: {mend}"
    if operator == "/" and a == 1 and right.text in integers:
        return (
            f"1 / {right.text} divides whole numbers, which in C gives 0: write 1.0 / {right.text}"
        )
    if operator == "^" and b is not None and left in ("2", "10"):
        return f"^ is no power in C, where {a} ^ {b} is {a ^ b}: write pow({a}, {b})"
    if operator == "^" and left in ("2", "10"):
        return f"^ is no power in C: write pow({a}, k) for {a} ^ k"
    return None


def _chains(parts: list[_Part]) -> Iterator[Slip]:
    operators = [p for p in parts if p.text in _COMPARISONS or _WEAKER.fullmatch(p.text)]
    for first, second in pairwise(operators):
        if _COMPARISONS.get(first.text, 1) == _COMPARISONS.get(second.text, 2):
            a, b = first.text, second.text
            yield (
                second.place,
                f"C does not chain comparisons, and a {a} b {b} c compares c with 0 or 1: write "
                f"a {a} b && b {b} c",
            )
