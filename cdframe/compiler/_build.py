"""Turn a recipe into C, and that into a shared library."""

import json
import os
import re
import sys
import sysconfig
import time
from collections.abc import Iterable, Iterator
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from cdframe.atoms._library import get_include
from cdframe.base._errors import CompileError
from cdframe.compiler import _diagnostics as diagnostics
from cdframe.compiler._cache import Built, state_of
from cdframe.compiler._calls import Calls, misnamed_pointers, read_calls
from cdframe.compiler._recipe import NO_HEADERS, Headers, Recipe
from cdframe.compiler._runner import Failure, Runner
from cdframe.compiler._scan import (
    Expansion,
    Function,
    SourceFault,
    c_functions,
    cython_functions,
    read_expansion,
)
from cdframe.compiler._scratch import scratch_folder
from cdframe.compiler._slips import misread_formulas, swallowed_lines
from cdframe.compiler._toolchain import SUPPORT, Toolchain
from cdframe.compiler._types import Alias, read_aliases
from cdframe.compiler._wrapper import CYTHON_STEM, STEM, bare, c_wrapper, cython_wrapper
from cdframe.runtime._forks import delaying_forks

if TYPE_CHECKING:
    from cdframe.compiler._derive import Derived

EXPANSION_LIMIT = 8 * 2**20  # bytes, of a C source after the preprocessor
FILE_LIMIT = 64 * 2**20  # bytes, of any other file that a build writes

_RULE = "atom.d"  # in which the compiler lists the headers that it read, as a rule for make
_STATIC_LIBRARY = re.compile(r"^\(?(/.*?\.[ao])(?:[()].*)?$", re.MULTILINE)  # in a linker's trace
_ASKED_FOR = re.compile(r'__has_include\w*\s*\(\s*[<"]([^>"\n]+)')
_C23 = ("-std=gnu2x",)  # its spelling in the compilers that do not have it as their default
# Cython's module calls Python, which macOS resolves at load time only on request.
_MODULE_FLAGS = ("-undefined", "dynamic_lookup") if sys.platform == "darwin" else ()


def build(recipe: Recipe, toolchain: Toolchain, module: str) -> Built:
    """The library. That of a Cython atom is also the extension module of this name."""
    with scratch_folder() as folder:
        try:
            return _Build(recipe, toolchain, folder).run(module)
        except SourceFault as fault:
            raise diagnostics.error(recipe, [(fault.place, fault.text)]) from None


class _Build:
    def __init__(self, recipe: Recipe, toolchain: Toolchain, folder: Path) -> None:
        self._recipe, self._toolchain, self._folder = recipe, toolchain, folder
        self._runner, self._began = Runner(recipe.name, folder), time.time()
        self._functions: dict[str, Function] = {}
        self._inputs: set[str] = set()  # the files that the tools have read
        self._includes = [".", get_include(), str(SUPPORT), *recipe.header_folders()]
        self._system_includes: list[str] = []
        self._large_stack = False
        self._dialect: tuple[str, ...] = ()
        self._warned: list[diagnostics.Fault] = []
        self._rejected = False  # the last tool found fault with the source, and met no limit

    def run(self, module: str) -> Built:
        recipe = self._recipe
        for file in recipe.files:
            self._write(file.stored, file.text)
        for name, content in recipe.headers.contents().items():
            (self._folder / name).parent.mkdir(parents=True, exist_ok=True)
            (self._folder / name).write_bytes(content)
        if hint := diagnostics.mistaken_kind(recipe):
            raise diagnostics.missing_value(recipe, hint)
        in_c = recipe.language == "c"
        calls, slips, note = self._c_in_any_dialect() if in_c else self._cython(module)
        headers = recipe.headers if recipe.headers.files else self._headers()
        texts = {f.stored: f.text for f in recipe.files if f.stored.endswith(".h")}
        for name, text in (texts | dict(headers.files)).items():
            slips += swallowed_lines(name, text)
        slips += [(f.place, f.text) for f in misnamed_pointers(recipe, calls, self._functions)]
        refusal = str(diagnostics.error(recipe, slips)) if slips else ""
        names = [file.stored for file in recipe.files] + [f"{STEM}.c", f"{CYTHON_STEM}.c"]
        paths = filter(Path.exists, (self._folder / name for name in names))
        return Built(
            library=(self._folder / "atom.so").read_bytes(),
            inputs=self._digests(),
            headers=headers,
            not_derived=note,
            refusal=refusal or ("" if "prox" in calls.functions else note),
            sources={path.name: path.read_text("utf-8") for path in paths},
            large_stack=self._large_stack,
            dialect=self._dialect,
        )

    def _c_in_any_dialect(self) -> tuple[Calls, list[diagnostics.Fault], str]:
        """The compiler's default goes first, since C23 reserves words that older sources define."""
        try:
            return self._c()
        except CompileError:
            if self._rejected and not self._toolchain.names_a_dialect():
                self._dialect, self._large_stack = _C23, False
                with suppress(CompileError):
                    return self._c()
            raise

    def _c(self) -> tuple[Calls, list[diagnostics.Fault], str]:
        """Build. Return the slips in the source too, and why it has no gradient, if that failed."""
        self._write(f"{STEM}.c", bare(self._recipe))
        self._compiler("-E", "-dD", f"-I{SUPPORT / 'plain'}", "-o", "out.i", room=EXPANSION_LIMIT)
        expansion = read_expansion((self._folder / "out.i").read_text("utf-8", "replace"))
        self._functions, aliases = c_functions(expansion.tokens), read_aliases(expansion.code)
        if "value" not in self._functions:
            self._compiler("-fsyntax-only")  # a stray bracket can hide a function
        calls, note = self._calls(), ""
        if self._recipe.separable and "gradient" not in calls.functions:
            note = self._link_with_derivatives(calls, expansion, aliases)
        elif self._recipe.separable:
            self._link(calls)
        else:
            self._link_block(calls)
        with delaying_forks:
            from cdframe.compiler._quotients import whole_as_real

        slips = misread_formulas(expansion.tokens, aliases) + self._warned
        return calls, slips + whole_as_real(expansion.tokens, self._functions, aliases), note

    def _cython(self, module: str) -> tuple[Calls, list[diagnostics.Fault], str]:
        self._functions = cython_functions(self._recipe.files)
        calls, paths = self._calls(), sysconfig.get_paths()
        self._system_includes = [paths["include"], paths["platinclude"], np.get_include()]
        self._write(f"{CYTHON_STEM}.pyx", cython_wrapper(self._recipe, calls))
        job = {
            "path": [os.fspath(entry) for entry in sys.path if os.path.isabs(entry)],
            "source": f"{CYTHON_STEM}.pyx",
            "module": module,
            "includes": self._includes,
            "c_division": diagnostics.asks_for_c_division(self._recipe),
        }
        self._write("job.json", json.dumps(job))
        script = str(Path(__file__).with_name("_cythonize.py"))
        self._inputs |= set(self._call(sys.executable, "-P", "-Xutf8", script).splitlines())
        self._link(calls, options=_MODULE_FLAGS)
        return calls, [], ""

    def _calls(self) -> Calls:
        diagnostics.check_functions(self._recipe, self._functions)
        return read_calls(self._recipe, self._functions)

    def _link_with_derivatives(
        self, calls: Calls, expansion: Expansion, aliases: dict[str, Alias]
    ) -> str:
        with delaying_forks:
            from cdframe.compiler._derive import derive

        try:
            self._link(calls, derive(self._functions, aliases, expansion.macros))
        except SourceFault as fault:
            place, construct = fault.place, fault.text
        except CompileError:
            place, construct = self._functions["value"].place, "this function"
        else:
            return ""
        self._link(calls)  # the source's own faults come first
        return diagnostics.not_differentiable(self._recipe, place, construct)

    def _link_block(self, calls: Calls) -> None:
        try:
            self._link(calls, options=("-Werror=vla", "-Werror=alloca"))
        except CompileError:  # any other fault comes up again
            self._large_stack = True
            self._link(calls)

    def _link(
        self, calls: Calls, derived: "Derived | None" = None, options: Iterable[str] = ()
    ) -> None:
        recipe, stack = self._recipe, self._large_stack
        self._write(f"{STEM}.c", c_wrapper(recipe, calls, derived, stack))
        folders = [(f"-L{f}", "-Xlinker", "-rpath", "-Xlinker", f) for f in recipe.library_dirs]
        trace = self._compiler(
            *("-shared", "-o", "atom.so", "-MD", "-MF", _RULE, "-Wl,-t", *options),
            *diagnostics.SLIP_WARNINGS,
            *["-pthread", str(SUPPORT / "cdframe_stack.c")] * stack,
            after=[
                *(word for words in folders for word in words),
                *self._toolchain.inherited("LDFLAGS"),
                *(f"-l{library}" for library in (*recipe.libraries, "m")),
            ],
        )
        self._warned = list(diagnostics.warned_slips(recipe, self._runner.warnings()))
        self._inputs |= {*self._prerequisites(), *_STATIC_LIBRARY.findall(trace)}

    def _headers(self) -> Headers:
        """Those that were found in the user's include folders, unless those are the system's."""
        folders = [*self._recipe.include_dirs, *self._toolchain.include_folders()]
        if not folders:
            return NO_HEADERS
        self._compiler("-MM", "-MF", _RULE)
        read = {*self._prerequisites(), *(p for p in self._inputs if p.endswith((".pxd", ".pxi")))}
        beside = tuple(os.path.join(folder, "") for folder in folders)
        own = (p for p in read if p.startswith(beside) and not Path(p).name.startswith("cdframe_"))
        return Headers.of(folders, own)

    def _prerequisites(self) -> list[str]:
        rule = os.fsdecode((self._folder / _RULE).read_bytes()).replace("\\\n", " ")
        words = re.findall(r"(?:\\[ #]|\S)+", rule.replace("$$", "$"))[1:]
        return [re.sub(r"\\([ #])", r"\1", word) for word in words]

    def _digests(self) -> dict[str, str | None]:
        """A file that was edited during the build gets none, and so never counts as unchanged."""
        outside, own = map(Path, filter(os.path.isabs, self._inputs)), self._folder.resolve()
        read = {p for p in outside if not p.resolve().is_relative_to(own) and p.exists()}
        return {
            str(path): None
            if os.path.isfile(path) and self._began <= path.stat().st_mtime <= time.time()
            else state_of(path)
            for path in sorted(read | set(map(_first_missing, self._rivals(read))))
        }

    def _rivals(self, read: set[Path]) -> Iterator[Path]:
        """Where a new file could take the place of one that was read, or answer __has_include."""
        recipe = self._recipe
        given = [*recipe.include_dirs, *recipe.library_dirs, *self._toolchain.searched_folders()]
        own = [path for path in read if any(map(path.is_relative_to, given))]
        folders = {*map(Path, given), *(path.parent for path in own)}
        # The compiler does not say by which name it found a file, so any end of its path may be it.
        names = {"/".join(path.parts[k:]) for path in read for k in range(1, len(path.parts))}
        yield from (folder / name for folder in folders for name in names)
        libraries = [f"lib{name}.{kind}" for name in recipe.libraries for kind in ("a", "so")]
        yield from (f / name for f in folders for name in libraries if not os.path.exists(f / name))
        texts = [file.text for file in recipe.files] + [path.read_text("latin-1") for path in own]
        for name in set(_ASKED_FOR.findall("\n".join(texts))):
            yield from (folder / name for folder in folders | {path.parent for path in read})

    def _compiler(self, *options: str, after: Iterable[str] = (), room: int = FILE_LIMIT) -> str:
        return self._call(
            *self._toolchain.command,
            *(f"-I{folder}" for folder in self._includes),
            *(f"-isystem{folder}" for folder in self._system_includes),
            *self._toolchain.inherited("CFLAGS", "CPPFLAGS"),
            *self._toolchain.flags,
            *self._dialect,
            *(*options, f"{STEM}.c", *after),
            room=room,
        )

    def _write(self, name: str, text: str) -> None:
        (self._folder / name).write_text(text, "utf-8")

    def _call(self, *command: str, room: int = FILE_LIMIT) -> str:
        self._rejected = False
        try:
            return self._runner.output(command, self._toolchain.variables, room)
        except Failure as failure:
            self._rejected = True
            wrapper = self._folder / f"{CYTHON_STEM}.pyx"
            cython = wrapper.read_text("utf-8") if wrapper.exists() else ""
            raise diagnostics.explain(self._recipe, self._functions, cython, str(failure)) from None


def _first_missing(path: Path) -> Path:
    """One missing folder stands for all the paths in it."""
    return path if os.path.exists(path.parent) else _first_missing(path.parent)
