"""The example notebook and `%%atom`, in a real Jupyter kernel."""

import os
import subprocess
import sys
from pathlib import Path

import nbformat
import pytest
from jupyter_client.kernelspec import KernelSpecManager
from jupyter_client.manager import AsyncKernelManager
from nbclient import NotebookClient

NOTEBOOK = Path(__file__).parents[2] / "docs/own-atoms.ipynb"
VALUE = "double value(double x, const double *p) { return p[0] * x * x; }"
# These run after the notebook's own cells.
EXTRA = {
    "before": "before = cd.solve(robust).objective",
    "redefine": f"%%atom fair 'w=np.arange(1, 3) * before / before' --lipschitz=2*2\n{VALUE}",
    "redefined": (
        "print(fair.value([1, 1]), cd.atoms.fair == fair, cd.solve(robust).objective == before)"
    ),
    "reload": "%reload_ext cdframe",
    "typo": "%%atom fair\ndouble value(double x, const double *p) {\n    return nope;\n}",
    "kept": "print(fair.value([1, 1]))",
    "keys": "rates, low = {'low': 2, 'high': 7}, 'high'",
    "quotes": f"%%atom bowl k=rates['low'] --nonconvex # it's 2\n{VALUE}",
    "quoted": "print(bowl.value(1), bowl.proximable)",
}
BY_NAME = """
import pickle
import cdframe as cd

assert cd.list_atoms()["fair"] == "my_atoms" and cd.atoms.berhu.params == {"knee": 5}
result = cd.solve(cd.Problem(f="fair", bf=[3, 0.5], g="berhu", cg=0.5), tol=1e-10)
assert result.status == "optimal" and abs(result.x - [2, 0]).max() < 1e-4
assert pickle.loads(pickle.dumps(cd.atoms.group)).value([3, 4]) == 5
"""
MISUSES = {
    "": "one name is needed",
    "a b": "one name is needed",
    "a --fortran": "--fortran",
    "a k = 1": "without spaces",
    "a k=1 k=2": "given twice",
    "a k=unknown": "cannot evaluate 'k=unknown'",
    "<b>": "identifier",
}


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("notebook")


@pytest.fixture(scope="module")
def outputs(folder):
    """What each cell printed or raised, by the cell's id or key."""
    notebook = nbformat.read(NOTEBOOK, 4)
    nbformat.validate(notebook)
    extra = EXTRA | {line: f"%%atom {line}\n{VALUE}" for line in MISUSES}
    keys = [cell.id for cell in notebook.cells] + list(extra)
    for source in extra.values():
        notebook.cells.append(nbformat.v4.new_code_cell(source))
        notebook.cells[-1].metadata.tags = ["raises-exception"]
    # With no folders to search, the kernel is this interpreter and not one that the user installed.
    manager = AsyncKernelManager(kernel_spec_manager=KernelSpecManager(kernel_dirs=[]))
    client = NotebookClient(notebook, manager, timeout=180)
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("IPYTHONDIR", str(folder))
        client.execute(cwd=str(folder), cleanup_kc=True)
    return {
        key: "".join(out.get("text") or out.get("evalue", "") for out in cell.get("outputs", []))
        for key, cell in zip(keys, notebook.cells, strict=True)
    }


def test_the_notebook_and_its_magic(outputs, folder):
    """One test, so that parallel workers do not each start a kernel."""
    printed = [text for key, text in outputs.items() if key.startswith("cell-") and text]
    assert len(printed) == 3
    for text in printed:
        assert text.startswith("optimal [0 1 2 3 4] "), text

    assert outputs["redefined"] == "3.0 True True\n"
    assert outputs["redefine"] == outputs["reload"] == ""
    assert "line 3: " in outputs["typo"]
    assert "return nope;" in outputs["typo"]
    assert outputs["kept"] == "3.0\n"
    assert outputs["quoted"] == "2.0 False\n"
    for line, message in MISUSES.items():
        assert message in outputs[line]

    run = [sys.executable, "-m", "pip", "install", "--no-build-isolation", "--no-index"]
    subprocess.run(
        [*run, "--no-cache-dir", "--target", "site", "./my_atoms"], cwd=folder, check=True
    )
    bare = {"PATH": "", "CC": "none", "CDFRAME_CACHE_DIR": str(folder / "empty")}
    paths = os.pathsep.join(filter(None, [str(folder / "site"), os.environ.get("PYTHONPATH")]))
    env = os.environ | bare | {"PYTHONPATH": paths}
    subprocess.run([sys.executable, "-c", BY_NAME], cwd=folder, env=env, check=True)
