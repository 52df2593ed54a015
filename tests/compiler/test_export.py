"""What `export_plugin` writes and refuses. test_notebook.py installs a package of it."""

import shutil
import subprocess
import sys
import tomllib

import numpy as np
import pytest

import cdframe as cd


@pytest.fixture(scope="module")
def atom():
    return cd.compile_atom("bowl", "double value(double x, double w) { return w * x * x; }")


def version_in(folder):
    return tomllib.loads((folder / "pyproject.toml").read_text("utf-8"))["project"]["version"]


def contents(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def test_the_version_rises_when_an_atom_changes(atom, tmp_path):
    other = cd.compile_atom("cup", "double value(double x) { return cosh(x); }")
    exports = [[atom], [atom], [atom(w=[1, 2])], [other, atom(w=[1, 2])], [atom(w=[1, 2]), other]]
    versions = [version_in(cd.export_plugin(atoms, tmp_path / "my-atoms")) for atoms in exports]
    assert versions == ["0.1.0", "0.1.0", "0.1.1", "0.1.2", "0.1.2"]
    folder = cd.export_plugin(atom(w=[1, 2]), str(tmp_path / "my-atoms"), version="2.9rc1")
    assert version_in(folder) == "2.9rc1" and not (folder / "atoms/cup").exists()
    assert np.load(folder / "src/my_atoms/params.npz")["bowl.w"].tolist() == [1, 2]
    assert (folder / "atoms/bowl/cdframe_source0.h").read_text("utf-8") == atom.source
    assert version_in(cd.export_plugin(atom, folder)) == "2.10"
    with pytest.raises(ValueError, match="version must be"):
        cd.export_plugin(atom, folder, version='1"')


def test_exporting_again_keeps_the_authors_work(atom, tmp_path):
    folder = cd.export_plugin(atom, tmp_path / "lab")
    config = folder / "pyproject.toml"
    config.write_text('[tool.mine]\nversion = "9"\n' + config.read_text().replace("0.1.0", "1.4"))
    for name in "atoms/bowl/notes.md", "build/log", "setup.py", "src/lab/__init__.py":
        (folder / name).parent.mkdir(exist_ok=True)
        with (folder / name).open("a") as file:
            file.write("# mine\n")
    mine = {path for path, text in contents(folder).items() if b"mine" in text.split()}
    cd.export_plugin(cd.compile_atom("cup", "double value(double x) { return cosh(x); }"), folder)
    assert len(mine) == 4 and all(b"# mine" in path.read_bytes() for path in mine)
    assert version_in(folder) == "1.5" and 'version = "9"' in config.read_text()


def test_an_edit_that_would_be_lost_refuses_the_whole_export(atom, tmp_path):
    folder = cd.export_plugin(atom, tmp_path / "lab")
    (folder / "atoms/bowl/cdframe_source0.h").write_text("/* improved */")
    before = contents(folder)
    with pytest.raises(FileExistsError, match="atoms/bowl/cdframe_source0"):
        cd.export_plugin(cd.compile_atom("bowl", "double value(double x) { return x; }"), folder)
    assert contents(folder) == before


def test_a_package_builds_without_the_authors_include_folders(tmp_path):
    (tmp_path / "headers/lab").mkdir(parents=True)
    (tmp_path / "headers/lab/rate.h").write_text("#define RATE 3\n")
    source = "#include <lab/rate.h>\ndouble value(double x) { return log1p(RATE * x * x); }"
    atom = cd.compile_atom("rated", source, include_dirs=[tmp_path / "headers"], convex=False)
    shutil.rmtree(tmp_path / "headers")
    folder = cd.export_plugin(atom, tmp_path / "lab_atoms")
    assert not any(str(tmp_path).encode() in text for text in contents(folder).values())
    pip = [sys.executable, "-m", "pip", "install", "--no-build-isolation", "--no-index"]
    subprocess.run([*pip, "--no-cache-dir", "--target", tmp_path / "site", folder], check=True)
    code = """if True:
        import sys, cdframe as cd
        cd.atoms.abs
        sys.path.append("site")
        assert cd.atoms.rated.gradient(1) == 1.5
        assert cd.solve(cd.Problem(f="rated", bf=[1, 2])).status == "stationary"
    """
    subprocess.run([sys.executable, "-c", code], cwd=tmp_path, check=True)


@pytest.mark.parametrize("name", ["a b", "1st", "class", "cdframe", 'a"'])
def test_the_folder_must_name_a_package(atom, name, tmp_path):
    with pytest.raises(ValueError, match="folder names the package"):
        cd.export_plugin(atom, tmp_path / name)


def test_other_files_are_never_overwritten(atom, tmp_path):
    (tmp_path / "mine").mkdir()
    (tmp_path / "mine/setup.py").write_text("kept")
    with pytest.raises(FileExistsError):
        cd.export_plugin(atom, tmp_path / "mine")


def test_only_distinct_compiled_atoms_are_taken(atom, tmp_path):
    for atoms in [], ["bowl"], [cd.atoms.abs], [atom(w=1), atom(w=2)]:
        with pytest.raises((TypeError, ValueError), match="atoms"):
            cd.export_plugin(atoms, tmp_path / "none")
    assert not (tmp_path / "none").exists()
