"""What is too large, too deep or never-ending is refused, or else works, within caps."""

import os
import subprocess
import sys

import numpy as np
import pytest
from events import HUNG

import cdframe as cd
from cdframe.compiler import _runner, _source
from cdframe.runtime import _container, _threads

linux = pytest.mark.skipif(sys.platform != "linux", reason="only Linux enforces these caps")

CAPPED = """
import copy, gc, pickle, resource, sys
import numpy as np, scipy.sparse as sp
from cdframe import Problem, Variable, atoms, minimize

mapped = int(open("/proc/self/statm").read().split()[0]) * resource.getpagesize()
resource.setrlimit(resource.RLIMIT_AS, (mapped + 2**30,) * 2)

n, depth, terms = 10**5, int(sys.argv[1]), int(sys.argv[2])
x, ones = Variable(n), np.ones((n, 1))
for formula in [
    "Problem(N=2 * 10**7, g='abs')",  # which most machines could hold
    "Problem(N=10**400, g='abs')",
    "Problem(f='square', Af=sp.coo_array((10**12, 10**12)))",
    "Problem(f='square', Af=np.broadcast_to(1.0, (n, n)))",
    "Variable((n, n))",
    "sp.coo_array((10**12, n)) @ x",
    "[[1.0] * n] * n @ x",
    "x + np.broadcast_to(1.0, (n, n))",
    "x[0] + range(10**30)",
    "x[:, None] + x",
    "x - x.sum()",
    "x[None][np.zeros(n, int)]",
    "ones @ (ones.T @ x)",
    "sp.csc_array(ones) @ (sp.csr_array(ones.T) @ x)",
    "(np.ones((1000, 100)) @ x.reshape(100, 1000))[::-1]",
    "minimize(sum(atoms.abs(x - k) for k in range(200)))",
]:
    try:
        eval(formula)
    except ValueError as error:
        assert "cannot fit in memory" in str(error) and "RLIMIT_AS" in str(error), error
    else:
        sys.exit(f"{formula} was accepted")

v, swap = Variable(2), np.array([[0.0, 1], [1, 0]])
for step, times, factor in [
    (lambda e: e + v, depth, depth + 1),
    (lambda e: -1 * e, depth, 1),
    (lambda e: e[:], depth, 1),
    (lambda e: e[::-1], depth, 1),
    (lambda e: swap @ e, depth, 1),
    (lambda e: e + e, 100, 2.0**100),
    (lambda e: e + e[::-1], 100, 2.0**99 * 4 / 3),
]:
    e = v
    for _ in range(times):
        e = step(e)
    assert repr(copy.deepcopy(e)) == "<affine expression of shape (2,)>"
    problem = pickle.loads(pickle.dumps(minimize(atoms.abs(e[1]))))
    assert np.isclose(problem.objective([1, 3]), 3 * factor)

older, newer = atoms.abs(v), atoms.square(v)
for _ in range(100):
    older, newer = newer, older + newer
    assert repr(newer).count(",") == 1

residual, total = (sp.eye_array(terms, format="csc") * 2) @ Variable(terms) - 1, 0
for entry in residual:
    total += atoms.square(entry)
assert minimize(total + sum(residual)).objective(np.ones(terms)) == 2 * terms
del e, total
gc.collect()
"""


@linux
@pytest.mark.parametrize(
    ("depth", "terms"), [(1200, 100), pytest.param(100_000, 10_000, marks=pytest.mark.slow)]
)
def test_sizes_and_nesting_under_a_cap(depth, terms):
    subprocess.run([sys.executable, "-c", CAPPED, str(depth), str(terms)], check=True, timeout=HUNG)


@pytest.mark.parametrize(
    ("groups", "file"),
    [
        ("0::/pod/job\n", "pod/job/memory.max"),
        ("0::/pod/job\n", "pod/memory.max"),
        ("0::/seen/from/the/host\n", "memory.max"),
        ("5:cpu:/other\n4:memory:/pod\n0::/\n", "memory/pod/memory.limit_in_bytes"),
    ],
)
def test_a_containers_limit_counts(tmp_path, monkeypatch, groups, file):
    monkeypatch.setattr(_container, "_MEMBERSHIP", tmp_path / "cgroup")
    monkeypatch.setattr(_container, "_GROUPS", tmp_path)
    (tmp_path / "cgroup").write_text(groups)
    (tmp_path / file).parent.mkdir(parents=True, exist_ok=True)
    (tmp_path / file).write_text("max\n")
    assert cd.Problem(N=3 * 10**6, g="abs").N == 3 * 10**6
    (tmp_path / file).write_text(f"{2**28}\n")
    with pytest.raises(ValueError, match=r"N is 3000000.*this container allows 0\.2 GiB"):
        cd.Problem(N=3 * 10**6, g="abs")


QUOTA, PERIOD = "cpu/pod/cpu.cfs_quota_us", "cpu/pod/cpu.cfs_period_us"


@pytest.mark.parametrize(
    ("groups", "files", "cores"),
    [
        ("0::/\n", {"cpu.max": "150000 100000"}, 2),
        ("0::/pod/job\n", {"pod/job/cpu.max": "max 100000", "pod/cpu.max": "50000 100000"}, 1),
        ("0::/pod/job\n", {"pod/job/cpu.max": "30000 10000", "cpu.max": "500000 100000"}, 3),
        ("0::/pod\n", {"other/cpu.max": "100000 100000"}, 8),
        ("3:cpuset:/other\n2:cpuacct,cpu:/pod\n0::/\n", {QUOTA: "400000", PERIOD: "100000"}, 4),
        ("2:cpu,cpuacct:/pod\n", {QUOTA: "-1", PERIOD: "100000"}, 8),
        ("2:cpu:/pod\n", {PERIOD: "100000"}, 8),
        ("", {}, 8),
    ],
)
def test_a_containers_quota_limits_the_threads(tmp_path, monkeypatch, groups, files, cores):
    monkeypatch.setattr(_container, "_MEMBERSHIP", tmp_path / "cgroup")
    monkeypatch.setattr(_container, "_GROUPS", tmp_path)
    monkeypatch.setattr(_threads, "_quota", _threads._quota.__wrapped__)
    monkeypatch.setattr(_threads, "blas_limit", lambda: 16)
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: range(8), raising=False)
    (tmp_path / "cgroup").write_text(groups)
    for name, text in files.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(f"{text}\n")
    assert _threads.thread_count() == cores


VALUE = "double value(double x, const double *p) { return %s; }\n"


def doubling(body):
    lines = [f"#define M{k + 1} M{k} M{k}\n" for k in range(60)]
    return f"#define M0 {body}\n#define SAME(a) a\n{''.join(lines)}"


def test_a_runaway_expansion_is_stopped():
    with pytest.raises(cd.CompileError, match="file of over 8 MiB: look for a runaway macro"):
        cd.compile_atom("endless", doubling("x" * 1000) + VALUE % "M60")


@linux
def test_a_compiler_that_eats_memory_is_stopped(monkeypatch):
    if "-d" not in _runner._script(0):
        pytest.skip("there is no cap under a sanitizer")
    monkeypatch.setattr(_runner, "MEMORY_LIMIT", 2**26)
    with pytest.raises(cd.CompileError, match="lack of memory"):
        cd.compile_atom("endless", doubling("x") + VALUE % "SAME(M60)")


def test_a_source_is_bounded(tmp_path):
    main, half = tmp_path / "main.c", "//" + "x" * (_source.SOURCE_LIMIT // 2)
    main.write_text(f'#include "half.h"\n{half}')
    (tmp_path / "half.h").write_text(half)
    for source in (main, 2 * half):
        with pytest.raises(cd.CompileError, match="limit of 4 MiB"):
            cd.compile_atom("huge", source)
    with pytest.raises(cd.CompileError, match="must define"):
        cd.compile_atom("blank", "\n" * 10**5 + "x" + '"""' + "\\a" * 100, language="cython")
    with pytest.raises(ValueError, match="regular file"):
        cd.compile_atom("folder", tmp_path)
    with pytest.raises(ValueError, match=r"params\['w'\].*cannot fit"):
        cd.compile_atom("wide", VALUE % "x", params={"w": np.broadcast_to(1.0, 10**13)})


def test_includes_are_bounded_in_depth_and_not_in_number(tmp_path):
    for k in range(150):
        (tmp_path / f"{k}.h").write_text(f'#include "{k + 1}.h"\n')
    with pytest.raises(cd.CompileError, match="nested over 100 deep"):
        cd.compile_atom("deep", tmp_path / "0.h")
    (tmp_path / "flat.c").write_text("".join(f'#include "{k}.h"\n' for k in range(149, -1, -1)))
    assert len(_source.read_source(tmp_path / "flat.c", "c")) == 151
