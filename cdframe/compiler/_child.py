"""The build, run as a script in the build folder.

cffi changes the working directory and the environment, so it gets a process of its own. Nothing
here imports cdframe, which would cost more than the compiler does.
"""

import importlib
import json
import os
import signal
import sys
from pathlib import Path
from typing import Any


def main() -> None:
    job = json.loads(Path("job.json").read_bytes())
    sys.path += [entry for entry in job["path"] if entry not in sys.path]
    import cffi

    signal.signal(signal.SIGCHLD, signal.SIG_DFL)  # else a failing compiler seems to succeed
    if job["cython"]:
        includes = job["extension"]["include_dirs"]
        _translate(job["cython"], job["modules"][0], includes, job["c_division"])
    # setuptools prefers Cython's build command, whose start takes longer than the whole build.
    sys.modules["Cython.Distutils.build_ext"] = None  # type: ignore[assignment]
    builder = cffi.FFI()
    builder.cdef("uintptr_t cdframe_address(void); const char *cdframe_note(void);")
    builder.set_source(job["modules"][-1], job["glue"], py_limited_api=False, **job["extension"])
    try:
        builder.compile(target=job["target"])
    except cffi.VerificationError as error:
        sys.exit(str(error))
    _try_loading(job["modules"], os.path.abspath(job["target"]))


def _translate(source: str, module: str, includes: list[str], c_division: bool) -> None:
    # cdivision makes 1 / 0.0 infinite, as an atom needs, but would also give /, // and % their
    # meanings in C. No directive parts the two. Should this private hook go, the wrapper refuses
    # to load.
    def as_in_python(node: Any, _: object) -> None:
        node.ctruedivision = node.truedivision
        if node.operator != "/" and node.cdivision is None and not c_division:
            node.cdivision = False

    cython = importlib.import_module("Cython.Compiler.Main")
    importlib.import_module("Cython.Compiler.ExprNodes").DivNode._check_truedivision = as_in_python
    if cython.compile(source, full_module_name=module, include_path=includes).num_errors:
        sys.exit(1)


def _try_loading(modules: list[str], path: str) -> None:
    """An undefined symbol shows only now, and a crash here does not end the user's process."""
    from importlib.machinery import ExtensionFileLoader, ModuleSpec

    if os.statvfs(path).f_flag & getattr(os, "ST_NOEXEC", 0):
        return
    for name in modules:
        loader = ExtensionFileLoader(name, path)
        loader.exec_module(loader.create_module(ModuleSpec(name, loader, origin=path)))


if __name__ == "__main__":
    main()
