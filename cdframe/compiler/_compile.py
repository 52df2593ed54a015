"""`compile_atom`, and the way back from a pickled recipe."""

import json
import os
import unicodedata
from collections.abc import Iterable, Mapping
from dataclasses import replace
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from cdframe.atoms._atom import RESTORERS, Atom
from cdframe.atoms._definition import Definition
from cdframe.atoms._registry import define_atom
from cdframe.base._errors import CompileError
from cdframe.base._validate import real_array
from cdframe.compiler._cache import Built, digest_of, fetch
from cdframe.compiler._load import load
from cdframe.compiler._recipe import Recipe
from cdframe.compiler._source import read_source
from cdframe.compiler._toolchain import Toolchain, find_toolchain
from cdframe.runtime._forks import delaying_forks
from cdframe.runtime._memory import require_room, shape_of

# Where a derived gradient is tried at once. They are small, since a source's loops must end there.
_POINTS = np.array([0.45, -0.6, 1.4, -1.7])
_LOADED: dict[str, tuple[Built, Definition]] = {}


def compile_atom(
    name: str,
    source: str | os.PathLike[str],
    *,
    params: Mapping[str, ArrayLike | None] | None = None,
    language: str = "c",
    separable: bool = True,
    convex: bool = True,
    lipschitz: float | None = None,
    traits: Iterable[str] = (),
    work: int = 0,
    libraries: Iterable[str] = (),
    library_dirs: Iterable[str | os.PathLike[str]] = (),
    include_dirs: Iterable[str | os.PathLike[str]] = (),
) -> Atom:
    """Compile a function into an atom, and make `name` refer to it.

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
        convex: False for a smooth loss that is not convex, such as Cauchy's. It serves as f,
            without h terms, and a solve with it ends "stationary", never "optimal".
        lipschitz: A Lipschitz constant of the gradient that holds for all parameters.
        traits: Any of "finite", "quadratic", "indicator", "homogeneous", "radial" and
            "nonnegative".
        work: The doubles for each entry of a block in the last argument, `double *work`.
        libraries: Those to link, such as "lapack".
        library_dirs: Where else to find them, at build time and at run time.
        include_dirs: Where else to find headers.

    Raises:
        CompileError: The source is at fault, or there is no compiler.
        AtomError: The gradient that was derived from the value disagrees with it.
    """
    defaults = _defaults(params)
    declared, linked = _listed("traits", traits), _listed("libraries", libraries)
    folders = _folders("library_dirs", library_dirs), _folders("include_dirs", include_dirs)
    files, names = read_source(source, language), tuple(defaults)
    options = language, separable, lipschitz, declared, work, linked, *folders, convex
    try:
        built, definition = _loaded(Recipe(name, files, names, *options))
    except CompileError as error:
        raise error.with_traceback(None) from None  # the frames of the build would bury the line
    if built.refusal:
        raise CompileError(built.refusal)
    atom = Atom(definition, {key: value for key, value in defaults.items() if value is not None})
    if definition.table.one_sided and len(given := atom._given()) == len(atom.params):
        size = max(map(np.size, given.values()), default=1)
        for first in range(0, len(_POINTS), size):
            atom.gradient(np.resize(_POINTS[first:], size))  # which refuses a false one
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
        require_room(label, shape_of(value))
        defaults[name] = None if value is None else real_array(label, value, allow_infinite=True)
    return defaults


def _loaded(recipe: Recipe) -> tuple[Built, Definition]:
    toolchain = find_toolchain()
    key = _key(recipe, toolchain)
    if (known := _LOADED.get(key)) and known[0].is_current():
        return known
    module = f"_cdframe_{key}"

    def build() -> Built:
        with delaying_forks:
            from cdframe.compiler import _build

        return _build.build(recipe, toolchain, module)

    built, entry = fetch(key, build)
    try:
        table = load(built.library, entry, module if recipe.language == "cython" else None)
    except Exception as error:  # a Cython source may raise anything as it is imported
        with delaying_forks:
            from cdframe.compiler._diagnostics import not_loaded

        raise not_loaded(recipe, error) from None
    whole = (
        replace(recipe, headers=built.headers, include_dirs=()) if built.headers.files else recipe
    )
    found = built, Definition(table, whole.origin(), built.not_derived)
    if (other := _LOADED.get(key)) and other is not known:  # another thread was first
        return other
    _LOADED[key] = _LOADED[_key(whole, toolchain)] = found  # a pickle asks by the second key
    return found


def _key(recipe: Recipe, toolchain: Toolchain) -> str:
    """It leaves out the headers and libraries, which are known only after the build."""
    return digest_of(json.dumps([recipe.origin(), toolchain.identity(), _generator()]).encode())[
        :32
    ]


@cache
def _generator() -> str:
    """A digest of this package's code and headers, so that an upgrade rebuilds."""
    package = Path(__file__).parents[1]
    paths = [*package.glob("compiler/*.py"), *package.glob("compiler/support/cdframe_*")]
    paths += package.glob("include/cdframe_*")
    return digest_of(b"".join(path.read_bytes() for path in sorted(paths)))


RESTORERS["source"] = lambda origin: _loaded(Recipe.from_origin(origin))[1]
