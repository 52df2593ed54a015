"""The build, run as a script in the build folder.

cffi changes the working directory and the environment, so it gets a process of its own. Nothing
here imports cdframe, which would cost more than the compiler does.
"""

import importlib
import json
import os
import sys
from pathlib import Path


def main() -> None:
    job = json.loads(Path("job.json").read_bytes())
    sys.path += [entry for entry in job["path"] if entry not in sys.path]
    import cffi

    source = job["source"]
    if source.endswith(".pyx"):
        source = _translate(source, job["modules"][0], job["include"])
    # setuptools prefers Cython's build command, whose start takes longer than the whole build.
    sys.modules["Cython.Distutils.build_ext"] = None  # type: ignore[assignment]
    builder = cffi.FFI()
    builder.cdef("uintptr_t cdframe_address(void);")
    builder.set_source(
        job["modules"][-1],
        job["glue"],
        sources=[source],
        include_dirs=[".", job["include"]],
        libraries=["m"],
        extra_compile_args=job["flags"],
        extra_link_args=job["flags"],
        py_limited_api=False,
    )
    try:
        builder.compile(target=job["target"])
    except cffi.VerificationError as error:
        sys.exit(str(error))
    _try_loading(job["modules"], os.path.abspath(job["target"]))


def _translate(source: str, module: str, include: str) -> str:
    cython = importlib.import_module("Cython.Compiler.Main")
    # cdivision makes 1 / 0.0 infinite, as an atom needs, but would also make 1 / 2 zero.
    # No directive parts the two. Should this private hook go, the wrapper refuses to load.
    division = importlib.import_module("Cython.Compiler.ExprNodes").DivNode
    division._check_truedivision = lambda node, _: setattr(node, "ctruedivision", node.truedivision)
    result = cython.compile(source, full_module_name=module, include_path=[include])
    if result.num_errors:
        sys.exit(1)
    return str(result.c_file)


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
