"""Turn a recipe into C, and that into a shared library."""

import json
import os
import sys
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from cdframe.atoms._library import get_include
from cdframe.base._errors import CompileError
from cdframe.compiler import _diagnostics as diagnostics
from cdframe.compiler._calls import Calls, SourceFault, read_calls
from cdframe.compiler._recipe import Recipe
from cdframe.compiler._runner import Runner
from cdframe.compiler._scan import (
    Function,
    Line,
    c_functions,
    cython_functions,
    cython_lines,
    own_lines,
)
from cdframe.compiler._scratch import scratch_folder
from cdframe.compiler._toolchain import SUPPORT, Toolchain
from cdframe.compiler._wrapper import CYTHON_STEM, STEM, bare, c_wrapper, cython_wrapper, glue
from cdframe.runtime._forks import delaying_forks

if TYPE_CHECKING:
    from cdframe.compiler._derive import Derived

EXPANSION_LIMIT = 8 * 2**20  # bytes, of a C source after the preprocessor
FILE_LIMIT = 64 * 2**20  # bytes, of any other file that a build writes


class Built(NamedTuple):
    library: bytes
    files: dict[str, str]  # all the C that it was made from, less cdframe's own headers
    large_stack: bool  # it links cdframe_stack.c


def build(recipe: Recipe, toolchain: Toolchain, modules: Sequence[str]) -> Built:
    """A library that holds these extension modules."""
    with scratch_folder() as folder:
        try:
            return _Build(recipe, toolchain, folder, modules).run()
        except SourceFault as fault:
            raise diagnostics.error(recipe, [(fault.place, fault.text)]) from None


class _Build:
    def __init__(
        self, recipe: Recipe, toolchain: Toolchain, folder: Path, modules: Sequence[str]
    ) -> None:
        self._recipe, self._toolchain, self._folder = recipe, toolchain, folder
        self._modules, self._runner = modules, Runner(recipe.name, folder)
        self._functions: dict[str, Function] = {}
        self._includes = [".", get_include(), str(SUPPORT), np.get_include(), *recipe.include_dirs]

    def run(self) -> Built:
        recipe, in_c = self._recipe, self._recipe.language == "c"
        for file in recipe.files:
            self._write(file.stored, file.text)
        if hint := diagnostics.mistaken_kind(recipe):
            raise diagnostics.missing_value(recipe, hint)
        lines = self._expanded() if in_c else list(cython_lines(recipe.files))
        self._functions = (c_functions if in_c else cython_functions)(lines)
        diagnostics.check_functions(recipe, self._functions)
        if "value" not in self._functions:
            if in_c:
                self._compiler("-fsyntax-only")  # a stray bracket can hide a function
            raise diagnostics.missing_value(recipe)
        calls = read_calls(recipe, self._functions, lines)
        if not in_c:
            self._write(f"{CYTHON_STEM}.pyx", cython_wrapper(recipe, calls))
        if not (in_c and recipe.separable) or "gradient" in calls.functions:
            return self._link(calls, None, "")
        return self._with_derivatives(calls, lines)

    def _with_derivatives(self, calls: Calls, lines: Sequence[Line]) -> Built:
        with delaying_forks:
            from cdframe.compiler._derive import derive

        start = self._functions["value"].place
        self._write(f"{STEM}.c", c_wrapper(self._recipe, calls, None, False))
        self._compiler("-fsyntax-only")  # the source's own faults come first
        try:
            return self._link(calls, derive(lines, start), "")
        except SourceFault as fault:
            note = diagnostics.not_differentiable(self._recipe, fault.place, fault.text)
        except CompileError:  # as from a macro that rewrites the generated code
            note = diagnostics.not_differentiable(self._recipe, start, "this function")
        built = self._link(calls, None, note)
        # In the p form, such a source has always given an atom that has only a value.
        if "prox" not in calls.functions and calls.functions["value"].names is not None:
            raise CompileError(note)
        return built

    def _link(self, calls: Calls, derived: "Derived | None", note: str) -> Built:
        recipe, large_stack = self._recipe, self._has_variable_arrays()
        self._write(f"{STEM}.c", c_wrapper(recipe, calls, derived, large_stack))
        if large_stack:
            self._write("cdframe_stack.c", (SUPPORT / "cdframe_stack.c").read_text("utf-8"))
        job = {
            "path": [os.fspath(entry) for entry in sys.path if os.path.isabs(entry)],
            "cython": f"{CYTHON_STEM}.pyx" * (recipe.language == "cython"),
            "c_division": diagnostics.asks_for_c_division(recipe),
            "glue": glue(recipe, note),
            "modules": self._modules,
            "target": "atom.so",
            "extension": {
                "sources": [f"{STEM}.c", *["cdframe_stack.c"] * large_stack],
                "include_dirs": self._includes,
                "libraries": [*recipe.libraries, "m", *["pthread"] * large_stack],
                "library_dirs": recipe.library_dirs,
                "runtime_library_dirs": recipe.library_dirs,
                "extra_compile_args": self._toolchain.flags,
                "extra_link_args": self._toolchain.flags,
            },
        }
        self._write("job.json", json.dumps(job))
        self._call(sys.executable, "-P", "-Xutf8", str(Path(__file__).with_name("_child.py")))
        names = [file.stored for file in recipe.files] + [f"{STEM}.c", f"{CYTHON_STEM}.c"]
        paths = filter(Path.exists, (self._folder / name for name in names))
        files = {path.name: path.read_text("utf-8") for path in paths}
        return Built((self._folder / "atom.so").read_bytes(), files, large_stack)

    def _expanded(self) -> list[Line]:
        self._write(f"{STEM}.c", bare(self._recipe))
        self._compiler("-E", "-o", "expanded.i", room=EXPANSION_LIMIT)
        return list(own_lines((self._folder / "expanded.i").read_text("utf-8", "replace")))

    def _has_variable_arrays(self) -> bool:
        if self._recipe.separable or self._recipe.language != "c":
            return False
        try:
            self._compiler("-O0", "-S", "-o", "probe.s", "-Werror=vla", "-Werror=alloca")
        except CompileError:  # any other fault will come up again
            return True
        return False

    def _compiler(self, *options: str, room: int = FILE_LIMIT) -> None:
        toolchain, folders = self._toolchain, (f"-I{folder}" for folder in self._includes)
        flags = [*toolchain.inherited("CFLAGS", "CPPFLAGS"), *toolchain.flags, *folders]
        self._call(*toolchain.command, *flags, *options, f"{STEM}.c", room=room)

    def _write(self, name: str, text: str) -> None:
        (self._folder / name).write_text(text, "utf-8")

    def _call(self, *command: str, room: int = FILE_LIMIT) -> None:
        if log := self._runner.failure(command, self._toolchain.environment(), room):
            wrapper = self._folder / f"{CYTHON_STEM}.pyx"
            cython = wrapper.read_text("utf-8") if wrapper.exists() else ""
            raise diagnostics.explain(self._recipe, self._functions, cython, log)
