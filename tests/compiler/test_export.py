"""What `export_plugin` writes and refuses. test_notebook.py installs a package of it."""

import numpy as np
import pytest

import cdframe as cd


@pytest.fixture(scope="module")
def atom():
    return cd.compile_atom("bowl", "double value(double x, double w) { return w * x * x; }")


def test_an_export_replaces_an_earlier_one_and_keeps_bound_parameters(atom, tmp_path):
    cd.export_plugin(atom, tmp_path / "my-atoms")
    folder = cd.export_plugin([atom(w=[1, 2])], str(tmp_path / "my-atoms"))
    assert np.load(folder / "src/my_atoms/params.npz")["bowl.w"].tolist() == [1, 2]
    assert (folder / "atoms/bowl/cdframe_source0.h").read_text("utf-8") == atom.source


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
