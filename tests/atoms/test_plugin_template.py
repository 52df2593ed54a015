"""The plugin template installs, and its atoms solve problems by name."""

import os
import pickle
import re
import shutil
import subprocess
import sys
import tarfile
import tomllib
from pathlib import Path

import cvxpy as cp
import numpy as np
import pytest

import cdframe as cd

TEMPLATE = Path(__file__).parents[2] / "plugin_template"
PRODUCTS = shutil.ignore_patterns(".*", "build", "dist", "*.egg-info", "*.so", "__pycache__")
OFFLINE = ["--no-build-isolation", "--no-index"]
SOLVE = """
import pathlib, pickle
import cdframe as cd

A, b = pickle.loads(pathlib.Path("data").read_bytes())
result = cd.solve(cd.Problem(f="pseudo_huber", Af=A, bf=b, g="berhu", cg=3), tol=1e-10)
assert result.status == "optimal"
pathlib.Path("answer").write_bytes(pickle.dumps((result.x, result.objective)))
"""
PICKLE = """
import pathlib, pickle
import cdframe as cd

atoms = cd.atoms.pseudo_huber(delta=3), cd.atoms.berhu(delta=[2, 2])
pathlib.Path("atoms").write_bytes(pickle.dumps(atoms))
"""
UNPICKLE = """
import pathlib, pickle

loss, penalty = pickle.loads(pathlib.Path("atoms").read_bytes())
assert abs(loss.value([4]) - 6) < 1e-14 and penalty.value([-1, 4]) == 6
"""


def python(*arguments, cwd, site=None):
    paths = [str(path) for path in (site, os.environ.get("PYTHONPATH")) if path]
    env = os.environ | {"PYTHONPATH": os.pathsep.join(paths)}
    command = [sys.executable, *arguments]
    done = subprocess.run(command, cwd=cwd, env=env, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr


def install(source, folder, *options):
    site = folder / "site"
    python("-m", "pip", "install", "--no-cache-dir", "--target", site, *options, source, cwd=folder)
    return site


def copy(folder):
    return shutil.copytree(TEMPLATE, folder / "source", ignore=PRODUCTS)


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    folder = tmp_path_factory.mktemp("plugin")
    return install(copy(folder), folder, *OFFLINE)


def test_headers_are_current():
    def contents(folder):
        return {path.name: path.read_bytes() for path in Path(folder).glob("cdframe_*")}

    assert len(contents(cd.get_include())) == 3
    assert contents(TEMPLATE / "include") == contents(cd.get_include())


def test_pip_is_never_sent_to_look_for_cdframe():
    config = tomllib.loads((TEMPLATE / "pyproject.toml").read_text(encoding="utf-8"))
    project = config["project"]
    needs = config["build-system"]["requires"], project["dependencies"]
    assert "cdframe" not in str([needs, project["optional-dependencies"]])


def test_solves_by_name(site, tmp_path):
    rng = np.random.default_rng(0)
    A = rng.normal(size=(40, 8))
    b = A @ [4, -3, 0.5, 0, 0, 0, 0, 0] + 0.3 * rng.standard_t(2, 40)
    (tmp_path / "data").write_bytes(pickle.dumps((A, b)))
    python("-c", SOLVE, cwd=tmp_path, site=site)
    found, objective = pickle.loads((tmp_path / "answer").read_bytes())

    x = cp.Variable(8)
    loss = cp.sum(cp.norm(cp.vstack([A @ x - b, np.ones(40)]), axis=0) - 1)
    penalty = cp.norm1(x) + cp.sum_squares(cp.pos(cp.abs(x) - 1)) / 2
    assert objective == pytest.approx(cp.Problem(cp.Minimize(loss + 3 * penalty)).solve("CLARABEL"))
    np.testing.assert_allclose(found, x.value, atol=1e-3)
    assert set(np.digitize(abs(found), [1e-300, 1])) == {0, 1, 2}  # each branch of the penalty


def test_atoms_pickle_into_a_new_process(site, tmp_path):
    python("-c", PICKLE, cwd=tmp_path, site=site)
    python("-c", UNPICKLE, cwd=tmp_path, site=site)


def test_its_own_tests_pass(site):
    python("-m", "pytest", "-q", cwd=site.parent / "source", site=site)


def test_its_readme_runs(site, tmp_path):
    text = (TEMPLATE / "README.md").read_text(encoding="utf-8")
    [code] = re.findall(r"```python\n(.*?)```", text, re.DOTALL)
    python("-c", code, cwd=tmp_path, site=site)


@pytest.mark.slow
def test_sdist_installs_with_build_isolation(tmp_path):
    source = copy(tmp_path)
    python("-m", "build", "--sdist", "--no-isolation", source, cwd=tmp_path)
    [sdist] = source.glob("dist/*.tar.gz")
    with tarfile.open(sdist) as archive:
        assert any(name.endswith("_berhu.pyx") for name in archive.getnames())
    python("-c", PICKLE, cwd=tmp_path, site=install(sdist, tmp_path))
