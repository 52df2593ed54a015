"""Say why a build failed, in terms of the user's own lines."""

import re
from collections.abc import Iterator, Mapping

from cdframe.base._errors import CompileError
from cdframe.compiler._operations import OPERATIONS, signature
from cdframe.compiler._recipe import Recipe
from cdframe.compiler._scan import Function, Place
from cdframe.compiler._source import STORED
from cdframe.compiler._toolchain import INSTALL
from cdframe.compiler._wrapper import CYTHON_STEM

_MOST_FAULTS, _MOST_LINES = 5, 30
_COLOUR = re.compile(r"\x1b\[[\d;]*[mK]")
_MESSAGE = re.compile(
    r"^(?!warning:|performance hint:)(?:.*/)?(?P<file>[\w.-]+):(?P<line>\d+):(?:\d+:)? "
    r"(?:(?:fatal )?(?P<kind>error|warning|note): )?(?P<text>.*?)(?: \[-W.*\])?$",
    re.MULTILINE,
)
_UNDEFINED = re.compile(r"(?:undefined symbol: |undefined reference to .|namespace '_)(\w+)")
_CONFLICT = re.compile(r"conflicting types for '(\w+)'")
_NO_TOOLS = re.compile(r"\b(Python|pyconfig|math|stdint)\.h(: No such file|' file not found)")
_C_VALUE = re.compile(r"\bvalue\s*\([^()]*\)\s*\{")
_CYTHON_VALUE = re.compile(r"^[ \t]*c?p?def\s.*\bvalue\s*\(", re.MULTILINE)

_NEVER_DEFINED = "is declared but never defined; if a library has it, pass libraries=[...]"
# The warnings that show a slip: how GCC or Clang words each, what its line must hold, and the mend.
SLIP_WARNINGS = "-Wunused-value", "-Woverflow", "-Wparentheses"
_SLIPS = (
    (
        r"\[-Wunused-value",
        r"\d,\d",
        "a comma is no decimal point, and C drops what stands on one side of it: write 0.5 for 0,5",
    ),
    (
        r"overflow in (?:expression|conversion)|constant is (?:too|so) large",
        "",
        "this overflows a whole number: write one of the numbers as a real one, as in 100000.0",
    ),
    (
        r"assignment (?:used as truth value|as a condition)",
        "",
        "= assigns and does not compare: write ==, or put the assignment in brackets of its own",
    ),
)

Functions = Mapping[str, Function]
Fault = tuple[Place, str]


def check_functions(recipe: Recipe, functions: Functions) -> None:
    """Refuse a source that lacks `value`, or defines what the wrapper will."""
    if "value" not in functions:
        raise missing_value(recipe)
    if "cdframe_run_value" in functions:
        advice = "compile_atom writes this macro itself: remove it, and pass params= and traits="
        raise error(recipe, [(functions["cdframe_run_value"].place, advice)])
    if "lipschitz" in functions and recipe.lipschitz is not None:
        advice = "lipschitz is both defined here and given as a keyword: keep one"
        raise error(recipe, [(functions["lipschitz"].place, advice)])


def missing_value(recipe: Recipe, hint: str | None = None) -> CompileError:
    wanted = signature("value", recipe.language, recipe.separable)
    message = f"the source of {recipe.name} must define `{wanted}`"
    return CompileError(f"{message}; {hint}" if hint else message)


def mistaken_kind(recipe: Recipe) -> str | None:
    """Advice for a source that is not code in its stated language."""
    text = recipe.files[0].text
    if re.fullmatch(r'[^#"\n]*\.(c|h|pyx)\n', text):
        return "to compile a file, pass a pathlib.Path"
    in_c, in_cython = _C_VALUE.search(text), _CYTHON_VALUE.search(text)
    if recipe.language == "c" and in_cython and not in_c:
        return "for Cython, pass language='cython' (--cython in a cell)"
    if recipe.language == "cython" and in_c and not in_cython:
        return "for C, pass language='c'"
    return None


def asks_for_c_division(recipe: Recipe) -> bool:
    return bool(re.search(r"^#\s*cython\s*:.*cdivision\s*=\s*True", recipe.files[0].text, re.M))


def not_differentiable(recipe: Recipe, place: Place, construct: str) -> str:
    advice = "define `gradient` beside `value`, with the same arguments"
    text = f"cannot differentiate {construct}; {advice}"
    return str(error(recipe, [(place, text)], f"{recipe.name} has no gradient:"))


def explain(recipe: Recipe, functions: Functions, cython: str, log: str) -> CompileError:
    """`cython` is the text of the Cython wrapper, if there is one."""
    log = _COLOUR.sub("", log)
    if missing := _NO_TOOLS.search(log):
        return CompileError(f"the compiler cannot find {missing[1]}.h. {INSTALL}")
    faults = [*_faults(recipe, functions, cython, log)] or [*_undefined(recipe, log)]
    if faults:
        return error(recipe, faults)
    tail = "\n".join(log.split("\n")[-_MOST_LINES:])
    return CompileError(f"{recipe.name} could not be built:\n\n{_relabel(recipe, tail)}")


def warned_slips(recipe: Recipe, log: str) -> Iterator[Fault]:
    """From a build that succeeded. They stay warnings there, since a stored source must build."""
    texts = {file.stored: file.text.split("\n") for file in recipe.files}
    for message in _MESSAGE.finditer(_COLOUR.sub("", log)):
        place = Place(message["file"], int(message["line"]))
        for line in texts.get(place.file, [])[place.line - 1 : place.line]:
            for wording, sign, mend in _SLIPS:
                if re.search(wording, message[0]) and re.search(sign, line):
                    yield place, mend


def not_loaded(recipe: Recipe, cause: Exception) -> CompileError:
    if faults := [*_undefined(recipe, str(cause))]:
        return error(recipe, faults)
    advice = "; TMPDIR or CDFRAME_CACHE_DIR must be a folder from which code may run"
    return CompileError(
        f"{recipe.name} could not be loaded: {cause!r}" + advice * isinstance(cause, OSError)
    )


def _faults(recipe: Recipe, functions: Functions, cython: str, log: str) -> Iterator[Fault]:
    elsewhere = None  # an error inside a macro or the wrapper, whose note may give the user's line
    for message in _MESSAGE.finditer(log):
        place, text = Place(message["file"], int(message["line"])), message["text"]
        if message["kind"] == "warning":
            continue
        if re.fullmatch(STORED, place.file):
            conflict = _CONFLICT.match(text)
            if message["kind"] == "note":
                if elsewhere:
                    yield place, elsewhere
            elif conflict and conflict[1] in OPERATIONS:
                yield place, _wrong_signature(recipe, conflict[1])
            else:
                yield place, text + "; use fabs" * ("function 'abs'" in text)
            elsewhere = None
        elif place.file == f"{CYTHON_STEM}.pyx":
            if (name := _wrapped_at(cython, place.line)) in functions:
                yield functions[name].place, _wrong_signature(recipe, name)
        elif message["kind"] == "error" and "end of input" in text:
            yield Place(recipe.files[0].stored, recipe.files[0].text.count("\n")), text
        elif message["kind"] == "error":
            elsewhere = text


def _wrapped_at(cython: str, line: int) -> str:
    """The operation that is called on this line of the wrapper, or an empty string."""
    lines = cython.split("\n")
    loop = re.search(r"cdframe_own_(\w+)\(", "".join(lines[line - 1 : line]))
    return loop[1] if loop else ""


def _wrong_signature(recipe: Recipe, name: str) -> str:
    wanted = signature(name, recipe.language, recipe.separable)
    named = f"a `{'double' if recipe.separable else 'const double *'}` for each parameter"
    return f"with separable={recipe.separable}, {name} must be `{wanted}`, or for p have {named}"


def _undefined(recipe: Recipe, log: str) -> Iterator[Fault]:
    for symbol in _UNDEFINED.findall(log):
        for file in recipe.files:
            for number, line in enumerate(file.text.split("\n"), 1):
                if re.search(rf"\b{symbol}\b", line):
                    yield Place(file.stored, number), f"{symbol} {_NEVER_DEFINED}"


def error(recipe: Recipe, faults: list[Fault], heading: str = "") -> CompileError:
    first: dict[Place, str] = {}  # later errors on a line mostly follow from the first
    for place, text in faults:
        first.setdefault(place, text)
    texts = {file.stored: file.text.split("\n") for file in recipe.files}
    parts = [heading or f"{recipe.name} does not compile:"]
    for (stored, number), text in list(first.items())[:_MOST_FAULTS]:
        line = "".join(texts.get(stored, [])[number - 1 : number]).strip()
        parts.append(f"{stored}, line {number}: {text}\n    {line}".rstrip())
    return CompileError(_relabel(recipe, "\n\n".join(parts)))


def _relabel(recipe: Recipe, text: str) -> str:
    labels = {file.stored: file.label for file in recipe.files}
    return re.sub(STORED, lambda stored: labels.get(stored[0], stored[0]), text)
