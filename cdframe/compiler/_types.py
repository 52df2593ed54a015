"""What the names of types in a C source stand for, as far as its arithmetic is concerned."""

import re
from typing import NamedTuple

INTEGER_WORDS = {"char", "short", "int", "long", "signed", "unsigned", "_Bool"}
TYPE_WORDS = INTEGER_WORDS | {"float", "double", "void", "_Complex"}
OTHER = "struct cdframe_other"

_TYPEDEF = re.compile(r"\btypedef\b((?:[^;{}]|\{(?:[^{}]|\{(?:[^{}]|\{[^{}]*\})*\})*\})*);")
_IGNORED = re.compile(r"\{[\s\S]*\}|__attribute__\s*\(\((?:[^()]|\([^()]*\))*\)\)|\[[^\]]*(?=\])")


class Alias(NamedTuple):
    base: str  # "int", "float", "double", "long double" or OTHER
    depth: int  # of pointers and arrays


def read_aliases(code: str) -> dict[str, Alias]:
    """The typedefs of preprocessed code, and the types that only some compilers know."""
    aliases = dict.fromkeys(["bool", "__int128"], Alias("int", 0))
    aliases |= dict.fromkeys(re.findall(r"\b_(?:Float|Decimal)\d+x?\b", code), Alias(OTHER, 0))
    for declaration in _TYPEDEF.findall(code):
        text = _IGNORED.sub(" ", declaration)
        if "(" in text:  # a function, or the type of an expression
            pointers, last = re.findall(r"\(\s*\*+\s*(\w+)", text), re.findall(r"(\w+)\s*$", text)
            for name in (last or pointers or re.findall(r"(\w+)\s*\(", text))[:1]:
                aliases[name] = Alias(OTHER, 0)
            continue
        base = base_of(re.findall(r"\w+", text.split(",")[0])[:-1], aliases)
        for declarator in text.split(","):
            for name in re.findall(r"\w+", declarator)[-1:]:
                depth = declarator.count("*") + declarator.count("]")
                aliases[name] = Alias(base.base, base.depth + depth)
    return aliases


def base_of(words: list[str], aliases: dict[str, Alias]) -> Alias:
    if {"struct", "union", "_Complex", "void"} & set(words):
        return Alias(OTHER, 0)
    if floating := [word for word in words if word in ("float", "double")]:
        return Alias("long " * ("long" in words) + floating[0], 0)
    if {"enum", *INTEGER_WORDS} & set(words):
        return Alias("int", 0)
    return next((aliases[word] for word in words if word in aliases), Alias(OTHER, 0))
