"""The plugins, and the names of their atoms."""

from __future__ import annotations

import importlib.util
import os
import re
import site
import sys
import threading
import warnings
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from itertools import chain, count
from typing import TYPE_CHECKING, Any, TypeVar

import pluggy

from cdframe.atoms._atom import RESTORERS, Atom
from cdframe.atoms._definition import Definition
from cdframe.base._errors import AtomError, depth_in_package
from cdframe.base._options import suggestion
from cdframe.runtime._forks import delaying_forks

if TYPE_CHECKING:
    from importlib.metadata import EntryPoint

_GROUP = "cdframe"
_BLOCKED = "CDFRAME_BLOCKED_PLUGINS"  # a variable, so that it holds in worker processes too
_COMPILED = "compile_atom"  # stands as the plugin of atoms compiled on the fly
_Hook = TypeVar("_Hook", bound=Callable[..., Any])
_marker = pluggy.HookimplMarker(_GROUP)


def hookimpl(function: _Hook) -> _Hook:
    """Mark a plugin's `cdframe_atoms` function."""
    return _marker(function)


class _Hooks:
    @pluggy.HookspecMarker(_GROUP)
    def cdframe_atoms(self) -> Iterable[Atom]:  # type: ignore[empty-body]
        """Return the atoms that the plugin offers."""


def _atoms_of(plugin: object, name: str) -> list[Atom]:
    # A manager for each plugin: a shared one would hash and compare them, and mix their offers.
    manager = pluggy.PluginManager(_GROUP)
    manager.add_hookspecs(_Hooks)
    manager.register(plugin, name)
    hook = manager.hook.cdframe_atoms
    if not hook.get_hookimpls():
        raise TypeError(f"{name} has no cdframe_atoms() marked with @cdframe.hookimpl")
    offers = hook()  # pluggy leaves out None
    advice = f"cdframe_atoms() of {name} must return a sequence of Atom objects"
    if not offers or not all(isinstance(offer, Iterable) for offer in offers):
        raise TypeError(advice)
    atoms: dict[str, Atom] = {}
    for atom in chain.from_iterable(offers):
        if not isinstance(atom, Atom):
            raise TypeError(advice)
        if atoms.setdefault(atom.name, atom) != atom:
            raise ValueError(f"{name} offers two different atoms named {atom.name!r}")
    return list(atoms.values())


def _entry_points() -> list[EntryPoint]:
    """cdframe's own go first, so that its names never depend on other packages."""
    from importlib.metadata import distributions

    found: dict[str, list[EntryPoint]] = {}
    for package in distributions():
        with suppress(Exception):  # `entry_points()` fails on any package's malformed metadata
            if f"[{_GROUP}]" in (package.read_text("entry_points.txt") or ""):
                name = _canonical(package.name or "")
                found.setdefault(name, list(package.entry_points.select(group=_GROUP)))
    own = found.pop(_GROUP, [])
    others = (point for point in chain.from_iterable(found.values()) if not _is_blocked(point.name))
    return own + sorted(others, key=lambda point: point.name)


def _is_blocked(plugin: str) -> bool:
    """Names are compared as pip compares them, since an export turns My-Lab into My_Lab."""
    listed = os.environ.get(_BLOCKED, "").replace(",", " ").split()
    return _canonical(plugin) in map(_canonical, listed)


def _canonical(name: str) -> str:
    return re.sub(r"[-_.]+", "_", name).lower()


def _imported(point: EntryPoint) -> object:
    """An editable install is reached through a .pth file, which Python reads at its start."""
    if point.dist is not None and importlib.util.find_spec(point.module.partition(".")[0]) is None:
        site.addsitedir(str(point.dist.locate_file("")))
    return point.load()


class Registry:
    """Maps names to atoms. Installed plugins are loaded on first use."""

    def __init__(self) -> None:
        self._plugins: dict[str, object] = {_COMPILED: self}  # by name
        self._atoms: dict[str, tuple[Atom, str]] = {}
        self._waiting: dict[str, Atom] = {}
        self._seen: set[tuple[str, str]] = set()  # entry points, whether they loaded or not
        self._importing: list[EntryPoint] = []
        self._lock = threading.RLock()
        self._discovered = False
        self._loading = 0  # plugins whose code is running, in the thread that holds the lock
        self._searching = False

    def after_fork(self) -> None:
        """Undo the state of a thread that outlasted the fork's wait, as the child lacks it."""
        if self._lock.acquire(blocking=False):
            self._lock.release()
            return
        self._lock, self._loading = threading.RLock(), 0
        if self._searching:
            self._discovered = self._searching = False

    @property
    def atoms(self) -> dict[str, tuple[Atom, str]]:
        """Each name's atom and plugin."""
        with delaying_forks, self._lock:
            if not self._discovered:
                self.refreshed()
            if self._importing:
                points, self._importing = self._importing, []
                for point in points:
                    self._load(point)
        return self._atoms

    def refreshed(self) -> dict[str, tuple[Atom, str]]:
        """The same, with the plugins that have been installed since the last search."""
        with delaying_forks, self._lock:
            if not self._searching:  # a plugin may use atoms while it loads
                self._discovered = self._searching = True
                try:
                    self._discover()
                except BaseException:
                    self._discovered = False
                    raise
                finally:
                    self._searching = False
                while self._waiting:
                    self.define(self._waiting.popitem()[1])
            return self.atoms

    def define(self, atom: Atom) -> None:
        """Name a compiled atom, in place of an earlier one but never of a plugin's."""
        with delaying_forks, self._lock:
            if self._loading:  # a plugin is compiling it, and gives it its name by offering it
                return
            if not self._discovered:  # finding the plugins costs more than a cached compile
                self._waiting[atom.name] = atom
                return
            held, owner = self._atoms.get(atom.name, (atom, _COMPILED))
            if owner == _COMPILED:
                self._atoms[atom.name] = atom, _COMPILED
            elif held._definition is not atom._definition:
                self._offer(atom, _COMPILED)

    def _discover(self) -> None:
        # pluggy's own loader stops at the first broken plugin.
        for point in _entry_points():
            if (point.name, point.value) not in self._seen:
                importlib.invalidate_caches()
                self._load(point)
                self._seen.add((point.name, point.value))

    def _load(self, point: EntryPoint) -> None:
        spec = getattr(sys.modules.get(point.module), "__spec__", None)
        if getattr(spec, "_initializing", False):  # its own import is asking for an atom
            self._importing.append(point)
            return
        try:
            with self._running_plugin():
                plugin = _imported(point)
            if not self._has(plugin):
                self._add(plugin, point.name)
                self._claim(point.name, point.module.partition(".")[0])
        except Exception as error:
            message = f"skipped the cdframe plugin {point.name!r}: {error}"
            warnings.warn(message, RuntimeWarning, stacklevel=depth_in_package())

    @contextmanager
    def _running_plugin(self) -> Iterator[None]:
        self._loading += 1
        try:
            yield
        finally:
            self._loading -= 1

    def _claim(self, plugin: str, package: str) -> None:
        """Let pickles name an installed plugin, so that it stays free to move its own modules."""
        for atom, owner in self._atoms.values():
            module = str(atom._definition.origin.get("module"))
            if owner == plugin and module.partition(".")[0] == package:
                atom._definition.origin = {"kind": "plugin", "plugin": plugin, "name": atom.name}

    def register(self, plugin: object, name: str | None) -> None:
        with delaying_forks, self._lock:
            _ = self.atoms  # installed plugins come first
            name = name or self._free_name(plugin)
            if not (self._has(plugin) or _is_blocked(name)):
                self._add(plugin, name)

    def _has(self, plugin: object) -> bool:
        return any(plugin is known for known in self._plugins.values())

    def _free_name(self, plugin: object) -> str:
        stem = str(getattr(plugin, "__name__", type(plugin).__name__))
        names = chain([stem], (f"{stem}_{number}" for number in count(2)))
        return next(name for name in names if name not in self._plugins)

    def _add(self, plugin: object, name: str) -> None:
        if name in self._plugins:
            raise ValueError(f"the name {name!r} belongs to another plugin")
        self._plugins[name] = plugin  # already now, in case its hook registers it
        try:
            with self._running_plugin():
                atoms = _atoms_of(plugin, name)
        except BaseException:
            del self._plugins[name]
            raise
        for atom in atoms:
            self._offer(atom, name)

    def _offer(self, atom: Atom, plugin: str) -> None:
        held, owner = self._atoms.setdefault(atom.name, (atom, plugin))
        if owner == _COMPILED and held == atom:  # the plugin's module compiled it on import
            self._atoms[atom.name] = atom, plugin
        elif owner != plugin:
            self._atoms[f"{plugin}.{atom.name}"] = atom, plugin
            warnings.warn(
                f"the plugins {owner!r} and {plugin!r} both offer the atom {atom.name!r}: the "
                f"name stays with {owner!r}, and the other is {f'{plugin}.{atom.name}'!r}",
                RuntimeWarning,
                stacklevel=depth_in_package(),
            )


REGISTRY = Registry()
os.register_at_fork(after_in_child=lambda: REGISTRY.after_fork())


def register_plugin(plugin: object, name: str | None = None) -> None:
    """Add the atoms of a module or object that has a `cdframe_atoms` hook.

    By default `name` is that of the module or class, with a number added if it is taken.
    """
    if name is not None and not isinstance(name, str):
        raise TypeError(f"name must be a str, not {type(name).__name__}")
    REGISTRY.register(plugin, name)


def define_atom(atom: Atom) -> None:
    REGISTRY.define(atom)


def list_atoms() -> dict[str, str]:
    """The name of every known atom, mapped to the name of its plugin."""
    return {name: plugin for name, (_, plugin) in sorted(REGISTRY.refreshed().items())}


def find_atom(name: str) -> Atom:
    """By its name, or as PLUGIN.NAME."""
    if name in (atoms := REGISTRY.atoms) or name in (atoms := REGISTRY.refreshed()):
        return atoms[name][0]
    for atom, owner in atoms.values():
        if name == f"{owner}.{atom.name}":
            return atom
    if not atoms:
        raise ValueError(f"unknown atom {name!r}: no plugin was found; reinstall cdframe")
    hint = suggestion(name, atoms, "see cdframe.list_atoms()")
    raise ValueError(f"unknown atom {name!r}; {hint}")


def _offered(origin: Mapping[str, Any]) -> Definition:
    plugin, name = origin["plugin"], origin["name"]
    known = any(owner == plugin for _, owner in REGISTRY.atoms.values())
    for atom, owner in (REGISTRY.atoms if known else REGISTRY.refreshed()).values():
        if owner == plugin and atom.name == name:
            return atom._definition
    raise AtomError(
        f"the stored atom {name!r} needs the plugin {plugin!r}, which is not installed, is "
        "blocked or no longer offers it"
    )


RESTORERS["plugin"] = _offered
