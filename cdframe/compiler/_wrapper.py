"""Generate the C around the user's functions: their loops and the ABI table."""

import math
import re
from typing import TYPE_CHECKING

from cdframe.compiler._calls import Call, Calls
from cdframe.compiler._operations import OPERATIONS, form
from cdframe.compiler._recipe import Recipe

if TYPE_CHECKING:
    from cdframe.compiler._derive import Derived

STEM, CYTHON_STEM = "cdframe_wrapper", "cdframe_cython"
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
_ORDERS = "value", "gradient", "curvature"
_WITH_LIMITS = "value", "gradient", "conjugate"  # whose formulas may hold 0 log 0
_SHORT_BLOCK = 256  # entries, whose variable-length arrays fit on any thread's stack


def bare(recipe: Recipe) -> str:
    """The C source with its headers and no loops, for the preprocessor."""
    return _lines('#include "cdframe_wrap.h"', f'#include "{recipe.files[0].stored}"')


def cython_wrapper(recipe: Recipe, calls: Calls) -> str:
    """The Cython source, with its functions made visible to C."""
    source = recipe.files[0]
    # Cython reads directives only at the top of the main file.
    own = re.findall(r"^#\s*cython\s*:(.*=.*)", source.text, re.MULTILINE)
    settings = (item.partition("=") for item in ",".join([_DIRECTIVES, *own]).split(","))
    directives = {key.strip(): value.strip() for key, _, value in settings if value}
    lines = [
        *(f"# cython: {key}={value}" for key, value in directives.items()),
        "from libc.math cimport *",
        "from libc.stdint cimport *",
        'cdef extern from "cdframe_source.h": pass',
        f'include "{source.stored}"',
    ]
    for name, call in calls.functions.items():
        returns, declared = (
            form(name, recipe.separable).returns,
            call.declared(name, recipe.separable),
        )
        head = f"cdef public {returns}cdframe_own_{name}({', '.join(declared)}) noexcept nogil"
        lines.append(f"{head}: {_returning(returns)}{name}({_passed(declared)})")
    return _lines(*lines)


def c_wrapper(recipe: Recipe, calls: Calls, derived: "Derived | None", large_stack: bool) -> str:
    """The one file to compile. With `large_stack`, long blocks get a stack of their own."""
    in_c, operations = recipe.language == "c", list(calls.functions)
    lines = [] if in_c else [f'#include "{CYTHON_STEM}.c"']
    if derived:
        lines += [f"#define CDFRAME_ITERATES {derived.iterates:d}", '#include "cdframe_jet.h"']
    lines.append('#include "cdframe_source.h"')
    for name, call in calls.functions.items():
        if in_c:  # static, so as to be inlined; and a wrong signature is an error on its own line
            declared = ", ".join(call.declared(name, recipe.separable)) or "void"
            lines.append(f"static {form(name, recipe.separable).returns}{name}({declared});")
        lines.append(_piece(recipe, calls, name, name if in_c else f"cdframe_own_{name}"))
    if recipe.lipschitz is not None:
        declared = ", ".join(form("lipschitz", recipe.separable).arguments())
        number = repr(recipe.lipschitz) if math.isfinite(recipe.lipschitz) else "INFINITY"
        lines.append(f"static double cdframe_piece_lipschitz({declared}) {{ return {number}; }}")
        operations.append("lipschitz")
    loops = {name: _loop(name, recipe.separable) for name in operations}
    if derived:
        lines.append("static inline cdframe_jet cdframe_expanded(cdframe_jet x, const double *p);")
        for order, name in enumerate(_ORDERS):
            if derived.vectorises if order == 0 else name not in loops:
                loops[name] = _jet_loop(order, len(calls.params), derived.vectorises)
    if large_stack:
        lines.append(_ON_LARGE_STACK)
        loops = {name: _on_large_stack(name, loop) for name, loop in loops.items()}
    lines += [*loops.values(), _table(recipe, calls, list(loops), derived is not None)]
    if in_c:  # late, so that its macros touch nothing above
        lines += [f'#pragma GCC diagnostic error "-W{warning}"' for warning in _FATAL]
        lines.append(f'#include "{recipe.files[0].stored}"')
    if derived:
        passed = _parameters(calls, calls.functions["value"], "cdframe_p")
        head = "cdframe_jet cdframe_expanded(cdframe_jet cdframe_x, const double *cdframe_p)"
        passed = [f"{lift}({text})" for lift, text in zip(derived.lifts, passed, strict=True)]
        call_text = f"cdframe_jet_value({', '.join(['cdframe_x', *passed])})"
        lines += [derived.code, f"static inline {head} {{ return {call_text}; }}"]
    return _lines(*lines)


def _parameters(calls: Calls, call: Call, p: str = "p") -> list[str]:
    return [p] if call.names is None else [f"{p}[{calls.params.index(n)}]" for n in call.names]


def _piece(recipe: Recipe, calls: Calls, name: str, own: str) -> str:
    """The user's function, in the form that the loops call."""
    call, shape, count = calls.functions[name], form(name, recipe.separable), len(calls.params)
    head = f"CDFRAME_LOOP {shape.returns}cdframe_piece_{name}({', '.join(shape.arguments())})"
    passed, copies = _parameters(calls, call), 0
    if not recipe.separable and call.names:
        copies = len(passed) * (count > 1)
        room = [
            f"work + {recipe.work * call.work + k} * n" if copies else "NULL"
            for k in range(len(passed))
        ]
        passed = [
            f"cdframe_column(&{p}, {count}, n, {at})" for p, at in zip(passed, room, strict=True)
        ]
    names = [_passed([argument]) for argument in shape.arguments(["@"], call.work)]
    at = names.index("@")
    text = f"{own}({', '.join([*names[:at], *passed, *names[at + 1 :]])})"
    if name in _WITH_LIMITS and shape.returns == "double " and _has_logarithm(recipe):
        text = f"CDFRAME_WITH_LIMITS({text})"
    if not (each := recipe.work * call.work + copies):
        return f"{head} {{ {_returning(shape.returns)}{text}; }}"
    if shape.returns == "void ":
        body, end = f"if (work) {text}; else for (int64_t i = 0; i < n; i++) out[i] = NAN", ""
    else:
        failure = '"out of memory"' if name == "check" else "NAN"
        body, end = f"{shape.returns}result = work ? {text} : {failure}", "    return result;\n"
    return (
        f"{head} {{\n    cdframe_work space;\n"
        f"    double *work = cdframe_acquire(&space, {each}, n);\n"
        f"    {body};\n    cdframe_release(&space);\n{end}}}"
    )


def _has_logarithm(recipe: Recipe) -> bool:
    """Without one, the test for NaN would only keep a loop from being vectorised."""
    return bool(recipe.header_folders()) or any("log" in file.text for file in recipe.files)


def _loop_arguments(name: str) -> list[str]:
    inputs = [f"const double *{array}" for array in OPERATIONS[name].inputs]
    return ["const cdframe_run *run", *inputs, *["double *out"] * (name != "check")]


def _loop(name: str, separable: bool) -> str:
    returns, declared = "const char *" if name == "check" else "void ", _loop_arguments(name)
    call = f"cdframe_{form(name, separable).loop}(cdframe_piece_{name}, {_passed(declared)})"
    head = f"static {returns}cdframe_run_{name}({', '.join(declared)})"
    return f"{head} {{ {_returning(returns)}{call}; }}"


def _jet_loop(order: int, count: int, vectorises: bool) -> str:
    attributes = "CDFRAME_WIDE __attribute__((flatten)) " * vectorises
    declared = ", ".join(_loop_arguments("value"))
    call = (
        f"cdframe_entry_jets(cdframe_expanded, cdframe_piece_value, {order}, {count}, run, x, out)"
    )
    return f"{attributes}static void cdframe_run_{_ORDERS[order]}({declared}) {{\n    {call};\n}}"


_ON_LARGE_STACK = f"""\
int cdframe_on_large_stack(void *(*task)(void *), void *argument, int64_t n);
typedef struct {{ const cdframe_run *run; const double *x, *step, *y; double *out; }} cdframe_task;
static int64_t cdframe_long_block(const cdframe_run *run) {{
    int64_t longest = 0;
    for (const int64_t *edge = run->edges; edge < run->edges + run->count; edge++)
        if (edge[1] - edge[0] > longest) longest = edge[1] - edge[0];
    return longest > {_SHORT_BLOCK} ? longest : 0;
}}"""


def _on_large_stack(name: str, loop: str) -> str:
    """If no such stack can be had, `out` starts with NaN, and the parameters are refused."""
    declared, checks = _loop_arguments(name), name == "check"
    names = _passed(declared).split(", ")
    inner = f"cdframe_here_{name}({', '.join(f'task->{n}' for n in names)})"
    keep = "*(const char **)task->out = " * checks
    fields = ", ".join([*(f".{n} = {n}" for n in names), *[".out = (double *)&said"] * checks])
    return _lines(
        loop.replace("cdframe_run_", "cdframe_here_"),
        f"static void *cdframe_task_{name}(void *given) {{",
        f"    cdframe_task *task = given;\n    {keep}{inner};\n    return NULL;\n}}",
        loop.partition("{")[0] + "{",
        '    const char *said = "no stack could be had for so long a block";' * checks,
        f"    cdframe_task task = {{{fields}}};\n    const int64_t n = cdframe_long_block(run);",
        f"    if (!n) cdframe_task_{name}(&task);",
        f"    else if (!cdframe_on_large_stack(cdframe_task_{name}, &task, n))",
        "        ;\n    return said;\n}" if checks else "        out[0] = NAN;\n}",
    )


def _table(recipe: Recipe, calls: Calls, operations: list[str], derived: bool) -> str:
    names = *recipe.traits, *["one_sided"] * derived, *["nonconvex"] * (not recipe.convex)
    traits = [f"CDFRAME_{name.upper()}" for name in names]
    fields = f"({', '.join(operations)}), .traits = {' | '.join(traits) or 0}"
    if params := ", ".join(f"{{{_string(name)}, NAN}}" for name in calls.params):
        fields += f", CDFRAME_PARAMS({params})"
    symbol = f"cdframe_atom_{recipe.name}"
    return _lines(
        f'CDFRAME_TABLE({symbol}, "{recipe.name}", {recipe.separable:d}, {fields})',
        f"CDFRAME_EXPORT const void *const cdframe_compiled = &{symbol};",
    )


def _returning(returns: str) -> str:
    return "" if returns == "void " else "return "


def _passed(declared: list[str]) -> str:
    return ", ".join(re.split(r"[ *]", argument)[-1] for argument in declared)


def _string(text: str) -> str:
    plain = (chr(b) if chr(b).isalnum() and b < 128 else f"\\{b:03o}" for b in text.encode())
    return f'"{"".join(plain)}"'


def _lines(*lines: str) -> str:
    return "\n".join(lines) + "\n"
