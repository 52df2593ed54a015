"""`compile_atom`, and the way back from a pickled recipe."""

import hashlib
import json
import os
import unicodedata
from collections.abc import Iterable, Mapping
from functools import cache
from pathlib import Path
from typing import Any

from numpy.typing import ArrayLike

from cdframe.atoms._atom import RESTORERS, Atom
from cdframe.atoms._definition import Definition
from cdframe.atoms._library import get_include
from cdframe.atoms._registry import define_atom
from cdframe.atoms._table import ABI_VERSION
from cdframe.atoms._verdict import Verdict
from cdframe.base._errors import CompileError
from cdframe.base._validate import real_array
from cdframe.compiler._cache import fetch
from cdframe.compiler._load import load
from cdframe.compiler._recipe import Recipe
from cdframe.compiler._source import read_source
from cdframe.compiler._toolchain import SUPPORT, Toolchain, find_toolchain
from cdframe.runtime._forks import delaying_forks
from cdframe.runtime._memory import require_room_for_values

_LOADED: dict[str, Definition] = {}


def compile_atom(
    name: str,
    source: str | os.PathLike[str],
    *,
    params: Mapping[str, ArrayLike | None] | None = None,
    language: str = "c",
    separable: bool = True,
    lipschitz: float | None = None,
    traits: Iterable[str] = (),
    work: int = 0,
    libraries: Iterable[str] = (),
    library_dirs: Iterable[str | os.PathLike[str]] = (),
    include_dirs: Iterable[str | os.PathLike[str]] = (),
) -> Atom:
    """Compile a convex function into an atom, and make `name` refer to it.

    In C, `double value(double x)` is enough: its derivatives are derived, and further arguments
    are parameters. The manual's page on writing atoms lists the optional functions. Builds are
    cached, and stopped after 120 seconds.

    Args:
        name: An ASCII identifier. A name that a plugin offers stays with it, with a warning.
        source: The code, or the `pathlib.Path` of a file that holds it.
        params: The defaults: each a scalar or one value per entry. A parameter without one, or
            with None, must be bound. They are in the order of `const double *p`, if that is used.
        language: "c" or "cython".
        separable: False if the functions take a whole block, not one entry.
        lipschitz: A Lipschitz constant of the gradient that holds for all parameters.
        traits: Any of "finite", "quadratic", "indicator", "homogeneous", "radial" and
            "nonnegative".
        work: The doubles for each entry of a block in the last argument, `double *work`.
        libraries: Those to link, such as "lapack".
        library_dirs: Where else to find them, at build time and at run time.
        include_dirs: Where else to find headers.

    Raises:
        CompileError: The source is at fault, or there is no compiler.
    """
    defaults = _defaults(params)
    declared, linked = _listed("traits", traits), _listed("libraries", libraries)
    folders = _folders("library_dirs", library_dirs), _folders("include_dirs", include_dirs)
    files, names = read_source(source, language), tuple(defaults)
    recipe = Recipe(
        name, files, names, language, separable, lipschitz, declared, work, linked, *folders
    )
    try:
        definition = _definition(recipe)
    except CompileError as error:
        raise error.with_traceback(None) from None  # the frames of the build would bury the line
    atom = Atom(definition, {key: value for key, value in defaults.items() if value is not None})
    if atom.elementwise and len(atom._given()) == len(atom.params):
        atom._failure()  # the others are checked when a solve shows their parameters and blocks
    define_atom(atom)
    return atom


def _listed(name: str, items: Any) -> tuple[Any, ...]:
    if isinstance(items, (str, os.PathLike)):
        return (items,)
    if not isinstance(items, Iterable):
        raise TypeError(f"{name} must be a sequence of names, not {type(items).__name__}")
    return tuple(items)


def _folders(name: str, items: Any) -> tuple[str, ...]:
    folders = _listed(name, items)
    for folder in folders:
        if not isinstance(folder, (str, os.PathLike)):
            raise TypeError(f"{name} must hold paths, not {type(folder).__name__}")
    return tuple(os.path.abspath(os.path.expanduser(folder)) for folder in folders)


def _defaults(params: Mapping[str, ArrayLike | None] | None) -> dict[str, ArrayLike | None]:
    if params is None:
        return {}
    if not isinstance(params, Mapping):
        raise TypeError(f"params must map names to defaults, not be a {type(params).__name__}")
    defaults: dict[str, ArrayLike | None] = {}
    for key, value in params.items():
        # Python normalises keywords in this way: f(ϵ=1) passes ε.
        name = unicodedata.normalize("NFKC", key) if isinstance(key, str) else key
        if name in defaults:
            raise ValueError(f"params has the name {name!r} twice, in different spellings")
        label = f"params[{key!r}]"
        require_room_for_values(label, value)
        defaults[name] = None if value is None else real_array(label, value, allow_infinite=True)
    return defaults


def _definition(recipe: Recipe) -> Definition:
    toolchain = find_toolchain()
    key = _key(recipe, toolchain)
    if key not in _LOADED:
        # One library holds cffi's module and Cython's, whose import sets the source's globals.
        modules = [f"_cdframe_cython_{key}"] * (recipe.language == "cython") + [f"_cdframe_{key}"]

        def build() -> bytes:
            with delaying_forks:
                from cdframe.compiler import _build

            return _build.build(recipe, toolchain, modules).library

        library, entry = fetch(key, build)
        table, note = load(library, entry, modules)
        _LOADED.setdefault(key, Definition(table, recipe.origin(), Verdict(entry), note))
    return _LOADED[key]


def _key(recipe: Recipe, toolchain: Toolchain) -> str:
    inputs = [recipe.origin(), toolchain.identity(), ABI_VERSION, _generator()]
    return hashlib.sha256(json.dumps(inputs).encode()).hexdigest()[:32]


@cache
def _generator() -> str:
    """A digest of the headers and of this package, so that an upgrade rebuilds."""
    paths = [*Path(get_include()).glob("cdframe_*"), *Path(__file__).parent.glob("*.py")]
    paths += SUPPORT.glob("cdframe_*")
    return hashlib.sha256(b"".join(path.read_bytes() for path in sorted(paths))).hexdigest()


RESTORERS["source"] = lambda origin: _definition(Recipe.from_origin(origin))
