"""`export_plugin`: an installable package from compiled atoms."""

import io
import json
import keyword
import os
import re
import tomllib
from collections.abc import Iterable
from pathlib import Path
from string import Template

import numpy as np

from cdframe.atoms._atom import Atom
from cdframe.atoms._library import get_include
from cdframe.compiler._export_folder import CONFIG, ExportFolder
from cdframe.compiler._recipe import Recipe
from cdframe.compiler._toolchain import ARITHMETIC_FLAGS, FLAGS, SUPPORT, find_toolchain
from cdframe.runtime._forks import delaying_forks

_FIRST_VERSION = "0.1.0"
_VERSION_LINE = re.compile(r"""^(\s*version\s*=\s*)(["']).*?\2""", re.MULTILINE)


def export_plugin(
    atoms: Atom | Iterable[Atom], folder: str | os.PathLike[str], version: str | None = None
) -> Path:
    """Write a package that offers these compiled atoms by name, and return its folder.

    Install it with `pip install FOLDER`, or make a wheel, whose users need no compiler. The atoms'
    bound parameters become their defaults. Exporting again keeps your own files and edits.

    Args:
        atoms: Atoms from `compile_atom` or `%%atom`.
        folder: Its name is the package's. It must be new or empty, or hold an earlier export.
        version: By default the one in the folder, raised if an atom has changed.

    Raises:
        FileExistsError: Something of yours would be overwritten. Nothing has been written.
    """
    chosen, root = _compiled(atoms), _target(folder)
    package, target = root.name.replace("-", "_"), ExportFolder(root)
    wanted = None if version is None else _valid_version("version", version)
    files = _files(chosen, package)
    if (root / CONFIG).exists():
        config = _with_version((root / CONFIG).read_bytes().decode(), wanted, target.differs(files))
    else:
        config = _template(CONFIG, package=package, version=wanted or _FIRST_VERSION)
    target.write(files, config.encode())
    return root


def _files(atoms: list[Atom], package: str) -> dict[str, bytes]:
    """All but pyproject.toml, by their paths in the folder."""
    with delaying_forks:
        from cdframe.compiler._build import build
        from cdframe.compiler._wrapper import STEM

    files: dict[str, bytes] = {}
    extensions, toolchain = [], find_toolchain()
    for atom in atoms:
        recipe, home = Recipe.from_origin(atom._definition.origin), f"atoms/{atom.name}"
        built = build(recipe, toolchain, module := f"{package}._{atom.name}")
        own = {name: text.encode() for name, text in built.sources.items()}
        files |= {f"{home}/{name}": v for name, v in (own | recipe.headers.contents()).items()}
        headers = recipe.header_folders() if recipe.headers.files else []
        extensions.append(
            {
                "name": module,
                "sources": [f"{home}/{STEM}.c", *["include/cdframe_stack.c"] * built.large_stack],
                "include_dirs": [home, "include", *(f"{home}/{folder}" for folder in headers)],
                "libraries": [*recipe.libraries, "m", *["pthread"] * built.large_stack],
                "library_dirs": recipe.library_dirs,
                "runtime_library_dirs": recipe.library_dirs,
                "extra_compile_args": [*FLAGS, *built.dialect, *ARITHMETIC_FLAGS],
            }
        )
    for path in [*Path(get_include()).glob("*.h"), *SUPPORT.glob("cdframe_*")]:
        files[f"include/{path.name}"] = path.read_bytes()
    stored = io.BytesIO()
    bound = {f"{atom.name}.{k}": v for atom in atoms for k, v in atom._given().items()}
    np.savez(stored, names=[atom.name for atom in atoms], **bound)  # type: ignore[arg-type]
    return files | {
        "atoms/extensions.json": json.dumps(extensions, indent=2).encode(),
        f"src/{package}/params.npz": stored.getvalue(),
        f"src/{package}/__init__.py": _template("init.py").encode(),
        "setup.py": _template("setup.py").encode(),
        "MANIFEST.in": b"graft atoms\ngraft include\n",
    }


def _template(name: str, **words: str) -> str:
    return Template((SUPPORT / f"plugin_{name}.in").read_text("utf-8")).substitute(words)


def _valid_version(name: str, version: object) -> str:
    with delaying_forks:
        from packaging.version import InvalidVersion, Version

    if not isinstance(version, str):
        raise TypeError(f"{name} must be a str such as '1.2.0', not {type(version).__name__}")
    try:
        return str(Version(version))
    except InvalidVersion:
        raise ValueError(f"{name} must be a version such as '1.2.0', not {version!r}") from None


def _with_version(config: str, wanted: str | None, changed: bool) -> str:
    """pip leaves the old code installed unless the version differs."""
    if not (wanted or changed):
        return config
    settings = tomllib.loads(config)
    present = _valid_version(f"the version in {CONFIG}", settings.get("project", {}).get("version"))
    release = re.sub(r"(?<=\d)\.?(?![\d.!]).*", "", present)  # without rc1, .post2 and the like
    raised = re.sub(r"\d+$", lambda last: str(int(last[0]) + 1), release)
    settings["project"]["version"] = version = wanted or raised
    for line in _VERSION_LINE.finditer(config):  # other tables may have a version too
        edited = f'{config[: line.start()]}{line[1]}"{version}"{config[line.end() :]}'
        if tomllib.loads(edited) == settings:
            return edited
    raise ValueError(f"{CONFIG} needs its version on a line of its own, for an export to set it")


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
    return [chosen[name] for name in sorted(chosen)]


def _target(folder: object) -> Path:
    if not isinstance(folder, (str, os.PathLike)):
        raise TypeError(f"folder must be a path, not {type(folder).__name__}")
    root = Path(os.path.abspath(Path(folder).expanduser()))
    name = root.name.replace("-", "_")
    if not re.fullmatch(r"[A-Za-z]([A-Za-z0-9_]*[A-Za-z0-9])?", name) or keyword.iskeyword(name):
        raise ValueError(
            f"folder names the package, so it needs letters, digits, _ and -, not {root.name!r}"
        )
    if name.lower() in ("cdframe", "atoms_builtin"):
        raise ValueError(f"folder names the package, and {name!r} is cdframe's own")
    return root
