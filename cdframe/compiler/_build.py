"""Turn a recipe into the bytes of a shared library."""

import json
import os
import shlex
import sys
import tempfile
from collections.abc import Sequence
from pathlib import Path

from cdframe.atoms._library import get_include
from cdframe.compiler._diagnostics import check_functions, explain, missing_value, mistaken_kind
from cdframe.compiler._recipe import Recipe
from cdframe.compiler._runner import Runner
from cdframe.compiler._scan import Place, c_functions, cython_functions
from cdframe.compiler._toolchain import Toolchain
from cdframe.compiler._wrapper import STEM, bare, wrap

EXPANSION_LIMIT = 8 * 2**20  # bytes, of a C source after the preprocessor
FILE_LIMIT = 64 * 2**20  # bytes, of any other file that a build writes


def build(recipe: Recipe, toolchain: Toolchain, modules: Sequence[str]) -> bytes:
    """A library that holds these extension modules."""
    with tempfile.TemporaryDirectory(prefix="cdframe-", ignore_cleanup_errors=True) as folder:
        return _Build(recipe, toolchain, Path(folder)).run(modules)


class _Build:
    def __init__(self, recipe: Recipe, toolchain: Toolchain, folder: Path) -> None:
        self._recipe, self._toolchain, self._folder = recipe, toolchain, folder
        self._runner = Runner(recipe.name, folder)
        self._functions: dict[str, Place] = {}

    def run(self, modules: Sequence[str]) -> bytes:
        for file in self._recipe.files:
            self._write(file.stored, file.text)
        if hint := mistaken_kind(self._recipe):
            raise missing_value(self._recipe, hint)
        self._functions = self._scan()
        check_functions(self._recipe, self._functions)
        if "value" not in self._functions:
            if self._recipe.language == "c":
                self._compiler("-fsyntax-only")  # a stray bracket can hide a function
            raise missing_value(self._recipe)
        wrapper = wrap(self._recipe, self._functions)
        self._write(wrapper.file, wrapper.text)
        job = {
            "path": [os.fspath(entry) for entry in sys.path if os.path.isabs(entry)],
            "source": wrapper.file,
            "glue": wrapper.glue,
            "modules": modules,
            "include": get_include(),
            "flags": self._toolchain.flags,
            "target": "atom.so",
        }
        self._write("job.json", json.dumps(job))
        self._call(sys.executable, "-P", "-Xutf8", str(Path(__file__).with_name("_child.py")))
        return (self._folder / "atom.so").read_bytes()

    def _scan(self) -> dict[str, Place]:
        if self._recipe.language == "cython":
            return cython_functions(self._recipe.files)
        self._write(f"{STEM}.c", bare(self._recipe))
        self._compiler("-E", "-o", "expanded.i", room=EXPANSION_LIMIT)
        return c_functions((self._folder / "expanded.i").read_text("utf-8", "replace"))

    def _compiler(self, *options: str, room: int = FILE_LIMIT) -> None:
        inherited = shlex.split(" ".join(os.environ.get(v, "") for v in ("CFLAGS", "CPPFLAGS")))
        flags = [*inherited, *self._toolchain.flags, "-I", get_include()]
        self._call(*self._toolchain.command, *flags, *options, f"{STEM}.c", room=room)

    def _write(self, name: str, text: str) -> None:
        (self._folder / name).write_text(text, "utf-8")

    def _call(self, *command: str, room: int = FILE_LIMIT) -> None:
        settings = {"CC": shlex.join(self._toolchain.command)}
        if log := self._runner.failure(command, settings, room):
            raise explain(self._recipe, self._functions, log)
