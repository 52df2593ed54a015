"""Generate the loops and the ABI table around the user's functions."""

import math
import re
from collections.abc import Container, Sequence
from typing import NamedTuple

from cdframe.compiler._operations import OPERATIONS, form, signature
from cdframe.compiler._recipe import Recipe

STEM = "cdframe_wrapper"
# Faults that C lets pass, and that end in a crash or a wrong number. abs() truncates a double.
_FATAL = (
    "implicit-function-declaration",
    "implicit-int",
    "return-type",
    "incompatible-pointer-types",
    "int-conversion",
    "absolute-value",
)
_DIRECTIVES = (
    "language_level=3, cdivision=True, cpow=True, infer_types=True, boundscheck=False, "
    "wraparound=False, legacy_implicit_noexcept=True"
)
# Run on import: _child.py gets true division through a private hook, which Cython may drop.
_DIVISION_TEST = """\
cdef int cdframe_one = 1
if cdframe_one / 2 != 0.5:
    raise ImportError("this Cython makes 1 / 2 zero: upgrade cdframe, or write the atom in C")"""


class Wrapper(NamedTuple):
    file: str
    text: str
    glue: str  # C for the cffi module, which defines cdframe_address()


def wrap(recipe: Recipe, functions: Container[str]) -> Wrapper:
    """The wrapper of a source that defines these functions."""
    operations = [name for name in OPERATIONS if name in functions]
    if recipe.lipschitz is not None:
        operations.append("lipschitz")
    symbol = f"cdframe_atom_{recipe.name}"
    if recipe.language == "c":
        file, text = f"{STEM}.c", _c(recipe, operations)
        table = f"extern const cdframe_atom {symbol};"
    else:
        file, text = f"{STEM}.pyx", _cython(recipe, operations)
        head = f'{symbol}, "{recipe.name}", {int(recipe.separable)}'
        table = f'#include "{STEM}.h"\nCDFRAME_TABLE({head}, {_fields(recipe, operations)})'
    address = f"static uintptr_t cdframe_address(void) {{ return (uintptr_t)&{symbol}; }}"
    return Wrapper(file, text, _lines('#include "cdframe_wrap.h"', table, address))


def bare(recipe: Recipe) -> str:
    """The C source with its headers and no loops, for the preprocessor."""
    return _lines('#include "cdframe_wrap.h"', f'#include "{recipe.files[0].stored}"')


def _c(recipe: Recipe, operations: Sequence[str]) -> str:
    # The prototypes make the user's functions static, so that they are inlined, and turn a wrong
    # signature into an error on its own line. The source is last, so its macros touch nothing.
    macro = "CDFRAME_ELEMENTWISE_ATOM" if recipe.separable else "CDFRAME_BLOCK_ATOM"
    lines = [f"static {signature(name, 'c', recipe.separable)};" for name in operations]
    if recipe.lipschitz is not None:
        head = signature("lipschitz", "c", recipe.separable)
        lines.append(f"static {head} {{ return {_number(recipe.lipschitz)}; }}")
    return _lines(
        '#include "cdframe_wrap.h"',
        *lines,
        f"{macro}({recipe.name}, {_fields(recipe, operations)})",
        *(f'#pragma GCC diagnostic error "-W{warning}"' for warning in _FATAL),
        f'#include "{recipe.files[0].stored}"',
    )


def _cython(recipe: Recipe, operations: Sequence[str]) -> str:
    source = recipe.files[0]
    # Cython reads directives only at the top of the main file.
    own = re.findall(r"^#\s*cython\s*:(.*=.*)", source.text, re.MULTILINE)
    settings = (item.partition("=") for item in ",".join([_DIRECTIVES, *own]).split(","))
    directives = {key.strip(): value.strip() for key, _, value in settings if value}
    lines = [
        *(f"# cython: {key}={value}" for key, value in directives.items()),
        "from libc.math cimport *",
        "from libc.stdint cimport *",
        "cimport cdframe_atom as cdframe_abi",
        f'include "{source.stored}"',
    ]
    if directives["language_level"] != "2":
        lines.append(_DIVISION_TEST)
    if recipe.lipschitz is not None:
        head = signature("lipschitz", "cython", recipe.separable)
        lines.append(f"{head}: return {_number(recipe.lipschitz)}")
    return _lines(*lines, *(_cython_loop(name, recipe.separable) for name in operations))


def _cython_loop(name: str, separable: bool) -> str:
    arguments = {"run": "const cdframe_abi.cdframe_run *"}
    arguments |= dict.fromkeys(OPERATIONS[name].inputs, "const double *")
    call = f"cdframe_abi.cdframe_{form(name, separable).loop}"
    if name == "check":
        returns, call = "const char *", f"return {call}"
    else:
        returns, arguments["out"] = "void ", "double *"
    declared = ", ".join(kind + argument for argument, kind in arguments.items())
    head = f"cdef public {returns}cdframe_run_{name}({declared}) noexcept nogil"
    return f"{head}: {call}({name}, {', '.join(arguments)})"


def _fields(recipe: Recipe, operations: Sequence[str]) -> str:
    traits = " | ".join(f"CDFRAME_{trait.upper()}" for trait in recipe.traits)
    fields = f"({', '.join(operations)}), .traits = {traits or 0}"
    params = ", ".join(f"{{{_string(name)}, NAN}}" for name in recipe.params)
    return f"{fields}, CDFRAME_PARAMS({params})" if params else fields


def _string(text: str) -> str:
    return '"' + "".join(chr(b) if b < 128 else f"\\{b:o}" for b in text.encode()) + '"'


def _number(value: float) -> str:
    return repr(value) if math.isfinite(value) else "INFINITY"


def _lines(*lines: str) -> str:
    return "\n".join(lines) + "\n"
