"""Load a built library into this process."""

from collections.abc import Sequence
from importlib.machinery import ExtensionFileLoader, ModuleSpec
from pathlib import Path

from cdframe.atoms._table import Table, keeping_arithmetic
from cdframe.base._errors import CompileError
from cdframe.compiler._scratch import scratch_folder
from cdframe.runtime._forks import delaying_forks


def load(library: bytes, entry: Path | None, modules: Sequence[str]) -> tuple[Table, str]:
    """The table, and why its gradient could not be derived, if that was tried.

    It loads a private copy: a mapped file that is later truncated would crash the process.
    """
    try:
        with scratch_folder() as folder:
            copy = folder / "atom.so"
            copy.write_bytes(library)
            return _table(str(copy), modules)
    except (OSError, ImportError) as error:  # the temporary folder may forbid running code
        if entry is None:
            advice = "set TMPDIR or CDFRAME_CACHE_DIR to a folder from which code may run"
            raise CompileError(f"the atom could not be loaded ({error}): {advice}") from None
    try:
        return _table(str(entry), modules)
    except ImportError as error:
        raise CompileError(f"the atom could not be loaded: {error}") from None


def _table(path: str, modules: Sequence[str]) -> tuple[Table, str]:
    loaded = []
    for name in modules:
        loader = ExtensionFileLoader(name, path)
        spec = ModuleSpec(name, loader, origin=path)
        with delaying_forks:
            loaded.append(keeping_arithmetic(loader.create_module, spec))
            loader.exec_module(loaded[-1])
    library, ffi = loaded[-1].lib, loaded[-1].ffi
    return Table(library.cdframe_address(), loaded), ffi.string(library.cdframe_note()).decode()
