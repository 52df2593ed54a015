"""Atoms that were compiled ahead of time into a package's extension module."""

import ctypes
import importlib
import importlib.util
from collections.abc import Iterable
from functools import cache
from pathlib import Path

from cdframe.atoms._atom import RESTORERS, Atom
from cdframe.atoms._definition import Definition
from cdframe.atoms._table import Table, keeping_arithmetic
from cdframe.base._errors import AtomError
from cdframe.runtime._forks import delaying_forks

_BUILT_IN = "atoms_builtin._atoms"  # checked by the package's own tests


def get_include() -> str:
    """The folder that holds cdframe_atom.h, cdframe_wrap.h and cdframe_atom.pxd."""
    return str(Path(__file__).parents[1] / "include")


def load_atoms(module: str, names: Iterable[str]) -> list[Atom]:
    """Load the tables that the extension `module` exports as `cdframe_atom_NAME`.

    A plugin returns these from its `cdframe_atoms` hook. The extension may be plain C, with no
    Python initialisation function.
    """
    if not isinstance(module, str):
        raise TypeError(f"module must be a dotted name, not {type(module).__name__}")
    listed = list(names) if isinstance(names, Iterable) and not isinstance(names, str) else None
    if listed is None or not all(isinstance(name, str) for name in listed):
        raise TypeError(f"names must be a sequence of atom names, not {names!r}")
    return [Atom(_definition(module, name)) for name in listed]


@cache
def _library(module: str) -> ctypes.CDLL:
    try:
        spec = importlib.util.find_spec(module)
    except ImportError:
        spec = None
    if spec is None or spec.origin is None:
        raise AtomError(f"the extension module {module!r} is not installed, or is not built")
    try:
        library = keeping_arithmetic(ctypes.CDLL, spec.origin)
    except OSError as error:
        raise AtomError(f"{module!r} is not a loadable extension module: {error}") from error
    if hasattr(library, f"PyInit_{module.rpartition('.')[2]}"):
        with delaying_forks:
            importlib.import_module(module)  # a Cython module fills in its tables on import
    return library


@cache
def _definition(module: str, name: str) -> Definition:
    library = _library(module)
    try:
        address = ctypes.addressof(ctypes.c_uint32.in_dll(library, f"cdframe_atom_{name}"))
    except ValueError:
        raise AtomError(f"{module} does not export the atom {name!r}") from None
    origin: dict[str, object] = {"kind": "library", "module": module, "name": name}
    return Definition(Table(address, library, trusted=module == _BUILT_IN), origin)


RESTORERS["library"] = lambda origin: _definition(origin["module"], origin["name"])
