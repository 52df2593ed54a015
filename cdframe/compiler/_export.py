"""`export_plugin`: an installable package from compiled atoms."""

import keyword
import os
import pprint
import re
import shutil
from collections.abc import Iterable
from pathlib import Path
from string import Template

import numpy as np

from cdframe.atoms._atom import Atom
from cdframe.atoms._library import get_include
from cdframe.compiler._recipe import Recipe
from cdframe.compiler._toolchain import FLAGS, SUPPORT, find_toolchain
from cdframe.runtime._forks import delaying_forks

_MARK = (
    "# Written by cdframe.export_plugin, which replaces this folder's files when it is run again."
)


def export_plugin(atoms: Atom | Iterable[Atom], folder: str | os.PathLike[str]) -> Path:
    """Write a package that offers these compiled atoms by name, and return its folder.

    Install it with `pip install FOLDER`, or make a wheel, whose users need no compiler. The atoms'
    bound parameters become their defaults.

    Args:
        atoms: Atoms from `compile_atom` or `%%atom`.
        folder: Its name is the package's. It must be new or empty, or hold an earlier export.
    """
    with delaying_forks:
        from cdframe.compiler._build import build
        from cdframe.compiler._wrapper import STEM

    chosen, root = _compiled(atoms), _target(folder)
    package, toolchain = root.name.replace("-", "_"), find_toolchain()
    files: dict[str, str] = {}
    extensions, numpy = [], False
    for atom in chosen:
        recipe, name = Recipe.from_origin(atom._definition.origin), atom.name
        modules = [f"{package}._{name}"] * (recipe.language == "cython") + ["_cdframe_export"]
        built = build(recipe, toolchain, modules)
        files |= {f"atoms/{name}/{file}": text for file, text in built.files.items()}
        numpy |= any("numpy/" in text for text in built.files.values())
        stack = built.large_stack
        extensions.append(
            {
                "name": f"{package}._{name}",
                "sources": [f"atoms/{name}/{STEM}.c", *["include/cdframe_stack.c"] * stack],
                "include_dirs": ["include", *recipe.include_dirs],
                "libraries": [*recipe.libraries, "m", *["pthread"] * stack],
                "library_dirs": list(recipe.library_dirs),
                "runtime_library_dirs": list(recipe.library_dirs),
            }
        )
    for path in [*Path(get_include()).glob("*.h"), *SUPPORT.glob("cdframe_*")]:
        files[f"include/{path.name}"] = path.read_text("utf-8")
    listed = [atom.name for atom in chosen]
    words = {"package": package, "names": ", ".join(listed), "listed": repr(listed)}
    requires = repr(["setuptools>=77", *["numpy>=2"] * numpy]).replace("'", '"')
    files["pyproject.toml"] = _template("pyproject.toml").substitute(
        words, mark=_MARK, requires=requires
    )
    files["MANIFEST.in"] = "graft atoms\ngraft include\n"
    files[f"src/{package}/__init__.py"] = _template("init.py").substitute(words)
    files["setup.py"] = _template("setup.py").substitute(
        numpy="import numpy\n" * numpy,
        more="[numpy.get_include()]" if numpy else "[]",
        flags=pprint.pformat([flag for flag in FLAGS if "visibility" not in flag]),
        extensions=pprint.pformat(extensions, sort_dicts=False, width=100),
    )
    for stale in ("atoms", "build"):
        shutil.rmtree(root / stale, ignore_errors=True)
    for name, text in files.items():
        (root / name).parent.mkdir(parents=True, exist_ok=True)
        (root / name).write_text(text, "utf-8")
    bound = {f"{atom.name}.{k}": v for atom in chosen for k, v in atom._given().items()}
    np.savez(root / "src" / package / "params.npz", **bound)  # type: ignore[arg-type]
    return root


def _template(name: str) -> Template:
    return Template((SUPPORT / f"plugin_{name}.in").read_text("utf-8"))


def _compiled(atoms: object) -> list[Atom]:
    items = list(atoms) if isinstance(atoms, Iterable) and not isinstance(atoms, str) else [atoms]
    chosen: dict[str, Atom] = {}
    for atom in items:
        if not isinstance(atom, Atom):
            raise TypeError(f"atoms must hold Atom objects, not {type(atom).__name__}")
        if atom.source is None:
            raise ValueError(f"atoms has {atom.name}, which is a plugin's and has no source")
        if chosen.setdefault(atom.name, atom) != atom:
            raise ValueError(f"atoms has two different atoms named {atom.name!r}")
    if not chosen:
        raise ValueError("atoms is empty")
    return list(chosen.values())


def _target(folder: object) -> Path:
    if not isinstance(folder, (str, os.PathLike)):
        raise TypeError(f"folder must be a path, not {type(folder).__name__}")
    root = Path(os.path.abspath(Path(folder).expanduser()))
    name, config = root.name.replace("-", "_"), root / "pyproject.toml"
    if not re.fullmatch(r"[A-Za-z]([A-Za-z0-9_]*[A-Za-z0-9])?", name) or keyword.iskeyword(name):
        raise ValueError(
            f"folder names the package, so it needs letters, digits, _ and -, not {root.name!r}"
        )
    if name.lower() in ("cdframe", "atoms_builtin"):
        raise ValueError(f"folder names the package, and {name!r} is cdframe's own")
    exported = config.is_file() and config.read_bytes().startswith(_MARK.encode())
    if root.exists() and not exported and (not root.is_dir() or any(root.iterdir())):
        raise FileExistsError(f"folder must be new or empty, and {root} is not")
    return root
