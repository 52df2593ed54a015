"""Plugins, registered by hand or found through their entry points."""

import importlib
import pickle
import shlex
import subprocess
import sys
import sysconfig
import warnings
from dataclasses import dataclass

import numpy as np
import pytest

import cdframe as cd
from cdframe.atoms import _registry

SOURCE = """
#include "cdframe_wrap.h"

static double value(double x, const double *p) { return cosh(x); }
static double gradient(double x, const double *p) { return sinh(x); }
CDFRAME_ELEMENTWISE_ATOM(catenary, (value, gradient), .traits = CDFRAME_FINITE)

const cdframe_atom cdframe_atom_future = {.abi_version = CDFRAME_ABI_VERSION + 1};
"""
PLUGIN = """
import cdframe

@cdframe.hookimpl
def cdframe_atoms():
    return {}
"""
BOWL = "double value(double x) { return cosh(x); }"
CATENARY = PLUGIN.format('cdframe.load_atoms("sample_library", ["catenary"])')


@pytest.fixture(scope="module", autouse=True)
def library(tmp_path_factory):
    folder = tmp_path_factory.mktemp("library")
    (folder / "atoms.c").write_text(SOURCE)
    compiler = shlex.split(sysconfig.get_config_var("CC") or "cc")
    target = "sample_library" + sysconfig.get_config_var("EXT_SUFFIX")
    flags = ["-shared", "-fPIC", "-I", cd.get_include(), "atoms.c", "-o", target, "-lm"]
    subprocess.run(compiler + flags, cwd=folder, check=True)
    with pytest.MonkeyPatch.context() as patch:
        patch.syspath_prepend(folder)
        yield


@pytest.fixture(autouse=True)
def fresh_registry(monkeypatch):
    monkeypatch.setattr(_registry, "REGISTRY", _registry.Registry())


@pytest.fixture
def install(tmp_path, monkeypatch):
    """Make a module look like an installed distribution with a cdframe entry point."""
    monkeypatch.syspath_prepend(tmp_path)

    def write(name, source):
        (tmp_path / f"{name}.py").write_text(source)
        info = tmp_path / f"{name}-1.0.dist-info"
        info.mkdir()
        (info / "METADATA").write_text(f"Metadata-Version: 2.1\nName: {name}\nVersion: 1.0\n")
        (info / "entry_points.txt").write_text(f"[cdframe]\n{name} = {name}\n")
        importlib.invalidate_caches()

    yield write
    for path in tmp_path.glob("*.py"):
        sys.modules.pop(path.stem, None)


class Offer:
    def __init__(self, *atoms):
        self.atoms = atoms

    @cd.hookimpl
    def cdframe_atoms(self):
        return self.atoms


def catenary():
    return cd.load_atoms("sample_library", ["catenary"])[0]


def assert_catenary_solves():
    result = cd.solve(cd.Problem(f="catenary", bf=[2.0, 0.1], g="abs"), tol=1e-10, max_time=5)
    assert result.status == "optimal"
    np.testing.assert_allclose(result.x, [2 - np.arcsinh(1), 0], atol=1e-4)


def test_built_in_atoms_are_an_ordinary_plugin():
    assert cd.list_atoms()["square"] == "atoms_builtin"


def test_register_plugin():
    assert "catenary" not in cd.list_atoms()
    cd.register_plugin(Offer(catenary()), "mine")
    assert cd.list_atoms()["catenary"] == "mine"
    assert "catenary" in dir(cd.atoms)
    assert pickle.loads(pickle.dumps(cd.atoms.catenary)) == catenary()
    assert_catenary_solves()


def test_registering_twice_changes_nothing():
    plugin = Offer(catenary())
    cd.register_plugin(plugin)
    before = cd.list_atoms()
    with warnings.catch_warnings(action="error"):
        cd.register_plugin(plugin)
    assert cd.list_atoms() == before


@dataclass
class Returning:
    """Its instances have no hash, and all are equal."""

    def __init__(self, offer):
        self.offer = offer

    @cd.hookimpl
    def cdframe_atoms(self):
        return self.offer


def test_unnamed_instances_of_one_class_are_numbered():
    cd.register_plugin(Returning([]))
    cd.register_plugin(Returning([catenary()]))
    assert cd.list_atoms()["catenary"] == "Returning_2"


@pytest.mark.parametrize("name", ["atoms_builtin", "compile_atom", 5])
def test_a_plugin_needs_a_free_name(name):
    with pytest.raises((ValueError, TypeError), match=r"belongs to another|name must be a str"):
        cd.register_plugin(Offer(catenary()), name)
    assert "catenary" not in cd.list_atoms()


def test_one_plugin_cannot_offer_a_name_twice():
    with pytest.raises(ValueError, match="Offer offers two different atoms named 'huber'"):
        cd.register_plugin(Offer(catenary(), cd.atoms.huber(delta=2), cd.atoms.huber(delta=3)))
    assert "catenary" not in cd.list_atoms()


@pytest.mark.parametrize(
    ("plugin", "cause"),
    [
        (object(), "mine has no cdframe_atoms"),
        ([], "mine has no cdframe_atoms"),
        (None, "mine has no cdframe_atoms"),
        (Offer("abs"), "mine must return a sequence"),
        (Returning(None), "mine must return a sequence"),
        (Returning(cd.atoms.abs), "mine must return a sequence"),
    ],
)
def test_refused_plugin_is_named_and_leaves_no_trace(plugin, cause):
    with pytest.raises(TypeError, match=cause):
        cd.register_plugin(plugin, "mine")
    cd.register_plugin(Offer(catenary()), "mine")
    assert cd.list_atoms()["catenary"] == "mine"


@pytest.mark.parametrize(
    ("module", "names", "culprit"),
    [(sys, ["abs"], "module"), *(("sample_library", v, "names") for v in ("abs", None, [["abs"]]))],
)
def test_bad_argument_of_load_atoms_is_named(module, names, culprit):
    with pytest.raises(TypeError, match=f"{culprit} must be"):
        cd.load_atoms(module, names)


def test_entry_point(install):
    install("good", CATENARY)
    assert cd.list_atoms()["catenary"] == "good"
    assert_catenary_solves()


@pytest.mark.parametrize(
    ("source", "cause"),
    [
        ("import a_missing_module", "a_missing_module"),
        ("def broken(:", "syntax"),
        ("", "cdframe_atoms"),
        (PLUGIN.format("1 / 0"), "division by zero"),
        (PLUGIN.format("['abs']"), "Atom"),
        (PLUGIN.format("cdframe.load_atoms('sample_library', ['absent'])"), "absent"),
        (PLUGIN.format("cdframe.load_atoms('sample_library', ['future'])"), "ABI version"),
    ],
    ids=["import", "syntax", "no hook", "hook raises", "not atoms", "no symbol", "newer ABI"],
)
def test_broken_plugin_is_skipped_with_a_warning(install, source, cause):
    install("faulty", source)
    install("good", CATENARY)
    with pytest.warns(RuntimeWarning, match=f"'faulty'.*{cause}") as caught:
        atoms = cd.list_atoms()
        cd.list_atoms()
    assert len(caught) == 1
    assert (atoms["square"], atoms["catenary"]) == ("atoms_builtin", "good")
    assert "faulty" not in atoms.values()


def test_two_plugins_offer_one_name(install):
    install("first", CATENARY)
    install("second", CATENARY)
    with pytest.warns(RuntimeWarning, match="'first' and 'second'.*'catenary'"):
        atoms = cd.list_atoms()
    assert (atoms["catenary"], atoms["second.catenary"]) == ("first", "second")


def test_plugin_cannot_replace_a_built_in_atom(install):
    # Its name sorts before that of the built-in plugin.
    install("aardvark", PLUGIN.format("[cdframe.atoms.huber(delta=5.0)]"))
    with pytest.warns(RuntimeWarning, match="aardvark"):
        assert cd.atoms.huber.params["delta"] == 1
    assert cd.Problem(N=1, f="aardvark.huber").f.params["delta"] == 5


def test_a_plugin_that_uses_an_atom_while_it_is_imported_first(install):
    install("eager", "import cdframe\ncdframe.atoms.abs\n" + CATENARY)
    importlib.import_module("eager")
    assert cd.list_atoms()["catenary"] == "eager"


def test_malformed_metadata_of_another_package_is_passed_over(install, tmp_path):
    (info := tmp_path / "other-1.0.dist-info").mkdir()
    (info / "entry_points.txt").write_text("[console_scripts]\nno sign\n")
    assert cd.list_atoms()["abs"] == "atoms_builtin"


@pytest.mark.parametrize("name", ["huber", "tweedie"])
def test_a_built_in_name_is_never_taken_over(name):
    theirs = getattr(cd.atoms, name)
    with pytest.warns(RuntimeWarning, match="the name stays with 'atoms_builtin'"):
        cd.compile_atom(name, BOWL)
    assert getattr(cd.atoms, name) == getattr(cd.atoms, f"atoms_builtin.{name}") == theirs


@pytest.mark.parametrize("imported_first", [False, True])
@pytest.mark.parametrize("when", ["on import", "in its hook"])
def test_a_plugin_owns_the_atoms_that_it_compiles(install, when, imported_first):
    compiling = f"cdframe.compile_atom('bowl', {BOWL!r})"
    early = f"import cdframe\nbowl = {compiling}\n" + PLUGIN.format("[bowl]")
    install("potter", early if when == "on import" else PLUGIN.format(f"[{compiling}]"))
    with warnings.catch_warnings(action="error"):
        if imported_first:
            importlib.import_module("potter")
        assert cd.list_atoms()["bowl"] == "potter"


def test_a_plugin_that_was_installed_a_moment_ago_is_found(install):
    assert "catenary" not in cd.list_atoms()
    install("late", CATENARY)
    assert_catenary_solves()


def test_so_is_an_editable_install(install, tmp_path, monkeypatch):
    assert "catenary" not in cd.list_atoms()
    monkeypatch.setattr(sys, "path", [*sys.path])
    install("edited", CATENARY)
    (tmp_path / "src").mkdir()
    (tmp_path / "edited.py").rename(tmp_path / "src/edited.py")
    (tmp_path / "edited.pth").write_text(str(tmp_path / "src"))
    assert cd.list_atoms()["catenary"] == "edited"
    del sys.modules["edited"]


def test_a_blocked_plugin_is_not_imported(install, monkeypatch):
    install("broken", "raise SystemExit")
    install("first", CATENARY)
    install("second", CATENARY)
    monkeypatch.setenv("CDFRAME_BLOCKED_PLUGINS", "broken, First,third")
    with warnings.catch_warnings(action="error"):
        cd.register_plugin(Offer(catenary()), "third")
        assert cd.list_atoms()["catenary"] == "second"
