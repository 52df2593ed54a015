"""Load a built library into this process."""

import os
from importlib.machinery import ExtensionFileLoader, ModuleSpec
from pathlib import Path
from typing import Any

from cdframe.atoms._table import Table, keeping_arithmetic
from cdframe.compiler._scratch import scratch_folder
from cdframe.runtime._forks import delaying_forks


def load(library: bytes, entry: Path | None, module: str | None) -> Table:
    """Raise `OSError` if it cannot be loaded. `module` names the extension of a Cython atom.

    It loads a private copy: a mapped file that is later truncated would crash the process.
    """
    try:
        with scratch_folder() as folder:
            copy = folder / "atom.so"
            copy.write_bytes(library)
            return _table(str(copy), module)
    except OSError:  # the temporary folder may forbid running code
        if entry is None:
            raise
    return _table(str(entry), module)


def _table(path: str, module: str | None) -> Table:
    with delaying_forks:
        from cdframe.compiler._ffi import ffi

        library: Any = keeping_arithmetic(lambda name: ffi.dlopen(name, os.RTLD_NOW), path)
        owner = [library]
        if module is not None:  # its import sets the source's globals
            loader = ExtensionFileLoader(module, path)
            owner.append(loader.create_module(ModuleSpec(module, loader, origin=path)))
            loader.exec_module(owner[-1])
    return Table(int(ffi.cast("uintptr_t", library.cdframe_compiled)), owner)
