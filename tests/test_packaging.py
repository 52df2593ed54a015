"""Each way of installing gives a package that works from another folder."""

import os
import shutil
import site
import subprocess
import sys
import tarfile
import tomllib
import venv
import zipfile
from pathlib import Path

import pytest
from packaging.requirements import Requirement
from packaging.utils import canonicalize_name

ROOT = Path(__file__).parents[1]
PRODUCTS = shutil.ignore_patterns(
    ".*", "build", "dist", "site", "venv", "*.egg-info", "*.so", "__pycache__"
)
OFFLINE = ["--no-build-isolation", "--no-deps", "--no-index", "--no-cache-dir"]
SOLVE = """
import importlib.metadata, pathlib, sys
import atoms_builtin, cdframe as cd

lasso = cd.Problem(f="square", Af=[[1, 1], [1, -1]], bf=[6, 4], cf=0.5, g="abs", cg=3)
result = cd.solve(lasso)
assert result.status == "optimal" and abs(result.x - [3.5, 0]).max() < 1e-6, result
assert cd.__version__ == importlib.metadata.version("cdframe")
for path in (cd.__file__, atoms_builtin.__file__, cd.get_include()):
    assert pathlib.Path(path).resolve().is_relative_to(sys.argv[1]), path
for name in ("cdframe_atom.h", "cdframe_wrap.h", "cdframe_atom.pxd"):
    assert pathlib.Path(cd.get_include(), name).is_file(), name
"""


def call(*command, cwd, check=True):
    env = {k: v for k, v in os.environ.items() if k != "PYTHONPATH" and not k.startswith("GIT_")}
    env["CDFRAME_CFLAGS"] = "-O0"  # the files matter here, not the speed
    done = subprocess.run(command, cwd=cwd, env=env, capture_output=True, text=True)
    assert done.returncode == 0 or not check, done.stdout + done.stderr
    return done


def files_in(folder, *patterns):
    found = (path for pattern in patterns for path in folder.glob(pattern))
    return {path.relative_to(folder).as_posix() for path in found if path.is_file()}


@pytest.fixture
def source(tmp_path):
    """The source as in a fresh clone."""
    return shutil.copytree(ROOT, tmp_path / "source", ignore=PRODUCTS)


@pytest.fixture
def install(tmp_path):
    """Install into a new environment, and solve a Lasso with the package found under `home`."""
    folder, elsewhere = tmp_path / "env", tmp_path / "elsewhere"
    elsewhere.mkdir()
    venv.create(folder, symlinks=True)
    python = folder / "bin" / "python"
    # The dependencies are borrowed. The .pth files there, and so an editable cdframe, are not.
    packages = next(folder.glob("lib/*/site-packages"))
    (packages / "borrowed.pth").write_text("\n".join(site.getsitepackages()))

    def run(*target, home=folder):
        call(python, "-m", "pip", "install", "--ignore-installed", *OFFLINE, *target, cwd=elsewhere)
        call(python, "-c", SOLVE, home.resolve(), cwd=elsewhere)

    return run


def test_wheel_from_sdist(source, install, tmp_path):
    sources = files_in(source, "cdframe/**/*", "atoms_builtin/**/*")
    python = files_in(source, "cdframe/**/*.py", "cdframe/**/*.pyi", "*/py.typed")
    headers = files_in(source, "cdframe/include/*") | files_in(source, "cdframe/*/support/*")
    frozen = files_in(source, "tests/version*/plugin/*.c")
    modules = {name.removesuffix(".pyx") for name in sources if name.endswith(".pyx")}

    call(sys.executable, "-m", "build", "--sdist", "--no-isolation", "-x", source, cwd=tmp_path)
    [sdist] = source.glob("dist/*.tar.gz")
    with tarfile.open(sdist) as archive:
        packed = {member.name.partition("/")[2] for member in archive if member.isfile()}
    assert sources | {"run", "constraints.txt"} <= packed
    template = files_in(source, "plugin_template/src/*/*.c")
    assert {name for name in packed if name.endswith((".c", ".so"))} <= sources | frozen | template

    call(sys.executable, "-m", "pip", "wheel", *OFFLINE, sdist, cwd=tmp_path)
    [wheel] = tmp_path.glob("*.whl")
    with zipfile.ZipFile(wheel) as archive:
        shipped = {name for name in archive.namelist() if ".dist-info/" not in name}
    compiled = {name for name in shipped if name.endswith(".so")}
    assert python | headers <= shipped
    assert shipped - compiled <= sources
    assert {name.partition(".")[0] for name in compiled} == modules | {"atoms_builtin/_atoms"}

    install(wheel)


@pytest.mark.slow
def test_install_from_folder(source, install):
    install(source)


@pytest.mark.slow
def test_editable_install(source, install):
    install("--editable", source, home=source)


@pytest.mark.slow
def test_install_from_git_url(source, install):
    shutil.copy(ROOT / ".gitignore", source)
    author = ["-c", "user.name=Test", "-c", "user.email=test@example.invalid"]
    for command in (["init"], ["add", "."], [*author, "commit", "--no-gpg-sign", "-m", "Source"]):
        call("git", *command, cwd=source)
    install(f"git+{source.as_uri()}")


def test_what_run_installs_is_pinned_within_its_range():
    config = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))
    lines = (ROOT / "constraints.txt").read_text(encoding="utf-8").splitlines()
    versions = {}
    for pin in (Requirement(line) for line in lines if not line.startswith("#")):
        [exact] = pin.specifier  # an option, a path or a URL fails by here
        assert exact.operator == "==", pin
        if pin.marker is None or pin.marker.evaluate():
            versions[pin.name] = exact.version

    project = config["project"]
    needed = [*config["build-system"]["requires"], *project["dependencies"], "cdframe[test]"]
    while needed:
        if (wanted := Requirement(needed.pop())).name == "cdframe":
            needed += [
                r for extra in wanted.extras for r in project["optional-dependencies"][extra]
            ]
        elif wanted.marker is None or wanted.marker.evaluate():
            assert versions[canonicalize_name(wanted.name)] in wanted.specifier, wanted


def test_unbuilt_source_folder_explains_itself(source):
    done = call(sys.executable, "-c", "import cdframe", cwd=source, check=False)
    message = done.stderr.splitlines()[-1]
    assert message.startswith("ImportError")
    for part in (str(source.resolve()), "not built", "shadows", "pip install -e ."):
        assert part in message
