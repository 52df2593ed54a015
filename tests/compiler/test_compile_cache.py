"""The cache of compiled atoms, the toolchain, and pickles."""

import os
import pickle
import shlex
import shutil
import signal
import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest

import cdframe as cd
from cdframe.compiler import _build, _cache, _compile, _runner
from cdframe.compiler._toolchain import find_toolchain
from cdframe.sklearn import AtomRegressor

SOURCE = """
double value(double x, const double *p) { return 3 * x * x; }
double gradient(double x, const double *p) { return 6 * x; }
"""
COMPILE = f"import cdframe as cd; assert cd.compile_atom('thrice', {SOURCE!r}).value(2) == 12"
BUILT = {}


@pytest.fixture
def cache(tmp_path, monkeypatch):
    """An empty cache, in a process that has loaded nothing."""
    folder = tmp_path / "a café" / "cache"
    monkeypatch.setenv("CDFRAME_CACHE_DIR", str(folder))
    monkeypatch.setattr(_compile, "_LOADED", {})
    return folder


@pytest.fixture
def builds(monkeypatch):
    """Records each build of SOURCE, and runs the compiler for the first alone."""
    calls, build = [], _build.build

    def remembered(recipe, toolchain, module):
        calls.append(recipe.name)
        if module not in BUILT:
            BUILT[module] = build(recipe, toolchain, module)
        return BUILT[module]

    monkeypatch.setattr(_build, "build", remembered)
    return calls


def compile_afresh():
    _compile._LOADED.clear()
    atom = cd.compile_atom("thrice", SOURCE)
    assert atom.value(2) == 12
    return atom


def script(path, body):
    path.write_text(f"#!/bin/sh\n{body}\n")
    path.chmod(0o755)
    return str(path)


def test_eight_processes_share_one_build(cache, tmp_path, monkeypatch):
    log, compiler = tmp_path / "calls", shlex.join(find_toolchain().command)
    monkeypatch.setenv("CC", script(tmp_path / "cc", f'echo "$@" >>"{log}"; exec {compiler} "$@"'))
    children = [subprocess.Popen([sys.executable, "-c", COMPILE]) for _ in range(8)]
    assert [child.wait(120) for child in children] == [0] * 8
    calls = log.read_text()
    assert [" -E " in call for call in calls.splitlines()] == [True, False]  # and one build
    assert not list(cache.glob("*.part"))

    # A hit runs no program, and imports none of the tools.
    tools = "{'cffi', 'pycparser', 'setuptools', 'Cython.Compiler.Main', 'filelock', 'IPython'}"
    check = f"{COMPILE}; import sys; assert not {tools} & sys.modules.keys()"
    subprocess.run([sys.executable, "-c", check], check=True)
    assert log.read_text() == calls


def test_threads_get_one_definition(cache, builds):
    with ThreadPoolExecutor(4) as pool:
        atoms = set(pool.map(lambda _: cd.compile_atom("thrice", SOURCE), range(4)))
    assert len(atoms) == len(builds) == 1


def test_an_entry_is_reused_and_private(cache, builds):
    folder = os.getcwd()
    compile_afresh()
    compile_afresh()
    assert len(builds) == 1
    assert cache.stat().st_mode & 0o777 == 0o700
    assert os.getcwd() == folder


@pytest.mark.parametrize(
    ("pattern", "damage"),
    [
        ("*.so", lambda path: os.truncate(path, path.stat().st_size // 2)),
        ("*.so", lambda path: os.truncate(path, 0)),
        ("*.so", lambda path: path.write_bytes(path.read_bytes()[::-1])),
        ("*.so", lambda path: path.chmod(0o666)),
        ("*.so", Path.unlink),
        ("*.json", lambda path: os.truncate(path, 5)),
        ("*.json", Path.unlink),
    ],
)
def test_a_damaged_entry_is_rebuilt(cache, builds, pattern, damage):
    loaded = compile_afresh()
    damage(*cache.glob(pattern))
    assert loaded.value(1) == 3
    compile_afresh()
    compile_afresh()
    assert len(builds) == 2


@pytest.mark.parametrize("mode", [0o777, 0o1777, 0o770])
def test_a_cache_that_others_can_write_to_is_not_read(cache, builds, mode):
    compile_afresh()
    cache.chmod(mode)
    with pytest.warns(RuntimeWarning, match="other users can write") as caught:
        compile_afresh()
    assert len(builds) == 2
    assert caught[0].filename == __file__


@pytest.mark.skipif(os.geteuid() != 0, reason="only root can give a file away")
def test_another_users_entry_is_not_read(cache, builds):
    compile_afresh()
    os.chown(*cache.glob("*.so"), 12345, -1)
    compile_afresh()
    assert len(builds) == 2


def test_a_cache_that_cannot_be_made(cache, builds):
    cache.parent.write_text("a file")
    compile_afresh()


def test_a_cache_that_cannot_be_written(cache, builds):
    compile_afresh()
    # Folders in the files' places stop root too, which permissions would not.
    for path in list(cache.iterdir()):
        path.unlink()
        path.mkdir()
    cache.chmod(0o500)
    try:
        compile_afresh()
    finally:
        cache.chmod(0o700)
    assert not list(cache.glob("*.part"))


def test_the_entry_itself_is_loaded_if_no_copy_can_be(cache, builds, monkeypatch):
    compile_afresh()
    monkeypatch.setattr("tempfile.tempdir", str(cache / "absent"))
    compile_afresh()


@pytest.mark.skipif(sys.platform != "linux", reason="XDG")
def test_the_default_cache_is_the_users(tmp_path, monkeypatch):
    monkeypatch.delenv("CDFRAME_CACHE_DIR")
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))
    assert _cache.cache_folder() == tmp_path / "cdframe"


def test_the_key_follows_the_toolchain(tmp_path, monkeypatch):
    monkeypatch.setenv("CC", script(tmp_path / "cc", "exit 1"))
    seen = [find_toolchain().identity()]
    script(tmp_path / "cc", "exit 10")
    seen.append(find_toolchain().identity())
    for variable in ("CFLAGS", "CDFRAME_CFLAGS"):
        monkeypatch.setenv(variable, "-DOTHER")
        seen.append(find_toolchain().identity())
    assert len(set(map(repr, seen))) == 4


def test_edits_are_rebuilt_and_pickles_carry_their_headers(tmp_path, monkeypatch):
    project = tmp_path / "project"
    (project / "src/inner").mkdir(parents=True)
    main, deep = project / "src/main.c", project / "level.h"
    main.write_text('#include "inner/first.h"\n' + SOURCE.replace("3", "K").replace("6", "2 * K"))
    (project / "src/inner/first.h").write_text('#pragma once\n#include "../../level.h"\n')
    deep.write_text('#pragma once\n#include "src/inner/first.h"\n#define K 1\n')
    assert cd.compile_atom("edited", main).value(1) == 1
    deep.write_text(deep.read_text().replace("K 1", "K 2"))
    assert cd.compile_atom("edited", main).value(1) == 2
    main.write_text(main.read_text().replace("K *", "K * p[0] *"))
    atom = cd.compile_atom("edited", main, params={"w": [1, 2]})
    assert atom.value([1, 1]) == 6

    model = AtomRegressor(loss=atom(w=1), alpha=0, fit_intercept=False)
    stored = pickle.dumps((model, atom, cd.Problem(f="edited", Af=np.eye(2), q=-8)))
    assert str(project).encode() not in stored
    project.rename(tmp_path / "gone")
    monkeypatch.setenv("CDFRAME_CACHE_DIR", str(tmp_path / "empty"))
    code = """if True:
        import pickle, sys
        model, atom, problem = pickle.load(sys.stdin.buffer)
        import cdframe as cd
        assert atom.value([1, 1]) == 6 and problem.f == atom
        assert abs(cd.solve(problem).x - [2, 1]).max() < 1e-6
        assert abs(model.fit([[1.0], [2.0]], [3.0, 6.0]).coef_ - 3).max() < 1e-4
        assert "edited" not in cd.list_atoms()
    """
    subprocess.run([sys.executable, "-c", code], input=stored, check=True)


@pytest.mark.parametrize("way", ["include_dirs", "CFLAGS", "CPATH", "cython"])
def test_an_edited_header_is_rebuilt_and_a_pickle_keeps_the_old_one(way, tmp_path, monkeypatch):
    folder = tmp_path / "my $lab #1"
    (folder / "include").mkdir(parents=True)
    (folder / "include/rate.h").write_text('#include "../deep.h"\n')
    source = "#include <rate.h>\ndouble value(double x) { return rated(x) * x; }"
    options = {"include_dirs": [folder / "include"]}
    if way == "cython":
        (folder / "include/lab.pxd").write_text(
            'cdef extern from "<rate.h>":\n double rated(double) nogil'
        )
        source = "cimport lab\ncdef double value(double x) noexcept nogil: return lab.rated(x) * x"
        options["language"] = "cython"
    elif way != "include_dirs":
        path = str(options.pop("include_dirs")[0])
        monkeypatch.setenv(way, path if way == "CPATH" else shlex.join(["-I", path]))
    atoms = []
    for rate in 2, 7:
        (folder / "deep.h").write_text(f"static double rated(double t) {{ return {rate} * t; }}\n")
        atoms.append(cd.compile_atom("rated", source, **options))
    assert [atom.value(1) for atom in atoms] == [2, 7]
    assert pickle.loads(pickle.dumps(atoms[1])) == atoms[1]
    shutil.rmtree(folder)
    _compile._LOADED.clear()
    assert pickle.loads(pickle.dumps(atoms[0])).value(1) == 2


def test_an_edited_static_library_is_rebuilt(tmp_path):
    source = "double rate(void);\ndouble value(double x) { return rate() * x * x; }"
    for rate in 2, 7:
        (tmp_path / "rate.c").write_text(f"double rate(void) {{ return {rate}; }}")
        subprocess.run("cc -fPIC -c rate.c && ar rc librate.a rate.o", shell=True, cwd=tmp_path)
        atom = cd.compile_atom("rated", source, libraries=["rate"], library_dirs=[tmp_path])
        assert atom.value(1) == rate


def test_a_pickle_names_no_file_outside_the_build(cache, builds):
    state = compile_afresh().__getstate__()
    state["origin"] = state["origin"] | {"files": [("../stray.h", "source", SOURCE)]}
    with pytest.raises(ValueError, match="damaged"):
        cd.Atom.__new__(cd.Atom).__setstate__(state)


@pytest.mark.parametrize("chosen", ["", "no-such-compiler"])
def test_no_compiler(cache, tmp_path, monkeypatch, chosen):
    monkeypatch.setenv("PATH", str(tmp_path))
    monkeypatch.setenv("CC", chosen)
    monkeypatch.setattr("sysconfig.get_config_var", {"CC": "gcc -pthread"}.get)
    with pytest.raises(cd.CompileError, match=r"no C compiler .*apt install gcc"):
        compile_afresh()
    assert cd.solve(cd.Problem(f="square", Af=[[1.0]], bf=2, g="abs")).x == pytest.approx(1.5)


def test_a_failing_compiler_is_quoted(cache, tmp_path, monkeypatch):
    monkeypatch.setenv("CC", script(tmp_path / "cc", "echo licence expired; exit 1"))
    with pytest.raises(cd.CompileError, match="licence expired"):
        compile_afresh()
    assert not list(cache.glob("*.so"))


def slow_compiler(tmp_path):
    """It has a child of its own, which holds a pipe open for as long as it lives."""
    os.mkfifo(pipe := tmp_path / "pipe")
    return pipe, script(tmp_path / "cc", f'sleep 1000 >"{pipe}" & wait')


def test_a_build_has_a_time_limit(cache, tmp_path, monkeypatch):
    monkeypatch.setenv("CC", slow_compiler(tmp_path)[1])
    monkeypatch.setattr(_runner, "TIME_LIMIT", 0.1)
    with pytest.raises(cd.CompileError, match=r"stopped after 0\.1 seconds"):
        compile_afresh()


def test_ctrl_c_ends_a_build_and_all_its_processes(cache, tmp_path, monkeypatch):
    (pipe, compiler), main = slow_compiler(tmp_path), threading.get_ident()
    monkeypatch.setenv("CC", compiler)

    def interrupt():
        with pipe.open() as output:  # it opens once the child runs, and ends once that is gone
            signal.pthread_kill(main, signal.SIGINT)
            return output.read()

    with ThreadPoolExecutor(1) as pool, pytest.raises(KeyboardInterrupt):
        ended = pool.submit(interrupt)
        compile_afresh()
    assert ended.result() == ""


@pytest.mark.parametrize(
    ("head", "new"),
    [
        ("#include <k.h>", "mine/k.h"),
        ("#include <sub/k.h>", "mine/sub/k.h"),
        ("#include <sub/outer.h>", "lab/sub/k.h"),
        ("#if __has_include(<new.h>)\n#include <new.h>\n#else\n#define K 2\n#endif", "lab/new.h"),
        ('#if __has_include("new.h")\n#include "new.h"\n#else\n#define K 2\n#endif', "new.h"),
    ],
)
def test_a_new_header_that_the_search_finds_is_rebuilt(head, new, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("lab/sub").mkdir(parents=True)
    Path("lab/sub/outer.h").write_text('#include "k.h"\n')
    Path("lab", "sub/k.h" if "sub/k.h" in head else "k.h").write_text("#define K 2\n")
    source = f"{head}\ndouble value(double x) {{ return K * x * x; }}"

    def compiled():
        return cd.compile_atom("bowl", source, include_dirs=["mine", "lab"])

    assert compiled().value(1) == 2 and compiled() == compiled()
    Path(new).parent.mkdir(parents=True, exist_ok=True)
    Path(new).write_text("#define K 3\n")
    assert compiled().value(1) == 3
