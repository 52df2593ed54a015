"""The progress bar, and the text and notebook views of results."""

import math
import re
import subprocess
import sys
from dataclasses import replace

import nbformat
import numpy as np
import pytest
from events import HUNG
from jupyter_client.kernelspec import KernelSpecManager
from jupyter_client.manager import AsyncKernelManager
from nbclient import NotebookClient

import cdframe as cd
from cdframe.certify._run import Settings
from cdframe.solver._progress import Progress

RNG = np.random.default_rng(0)
A, B = RNG.standard_normal((20, 40)), RNG.standard_normal(20)
LASSO = cd.Problem(f="square", Af=A, bf=B, cf=0.5, g="abs")
COUPLED = cd.Problem(f="square", Af=A, bf=B, g="abs", h="eq_const", Ah=np.ones(40), bh=1)
APART = cd.Problem(g="box_zero_one", h="eq_const", Ah=[1, 1], bh=3)


def shown(capsys):
    """The bar's last percentage, and the line after it."""
    out, err = capsys.readouterr()
    assert out == ""
    assert err.count("\n") == 2
    return int(re.findall(r"(\d+)%\|", err)[-1]), err.splitlines()[-1]


def positions(errors, tol=1e-6, max_epochs=100, max_time=math.inf):
    with Progress(Settings(tol, max_epochs, max_time, 0, None, None), True) as progress:
        for k, error in enumerate(errors):
            progress.settings.callback(cd.Record(10 * k, k, math.nan, error, 0, error, math.nan))
            yield progress._bar.n


@pytest.mark.parametrize(("problem", "method"), [(LASSO, "auto"), (LASSO, "cd"), (COUPLED, "auto")])
def test_the_bar_changes_nothing(problem, method, capsys):
    quiet, seen = cd.solve(problem, method), []
    loud = cd.solve(problem, method, verbose=True, callback=seen.append)
    assert loud.x.tobytes() == quiet.x.tobytes()
    assert (loud.epochs, len(seen)) == (quiet.epochs, len(quiet.history))
    percent, line = shown(capsys)
    assert percent == 100
    assert line.startswith(f"optimal after {loud.epochs} epochs")


def test_the_bar_counts_digits_and_never_moves_back():
    errors = [math.inf, math.nan, 1, 10, 1e-3, 1e-1, math.inf, 1e-4, 0]
    assert list(positions(errors)) == pytest.approx([0, 0, 0, 0, 0.5, 0.5, 0.5, 2 / 3, 0.99])
    assert list(positions([np.nextafter(1e-6, 1)] * 2)) == [0, 0]


def test_without_a_tolerance_the_bar_follows_the_nearer_limit():
    assert list(positions([1, 0, 0], tol=0)) == pytest.approx([0, 0.1, 0.2])
    assert list(positions([1, 0, 0], tol=0, max_time=4)) == pytest.approx([0, 0.25, 0.5])


@pytest.mark.filterwarnings("ignore::cdframe.ConvergenceWarning")
@pytest.mark.parametrize(
    ("problem", "options", "status", "full"),
    [
        (APART, {}, "infeasible", True),
        (LASSO, {"tol": 0, "max_epochs": 5}, "max_epochs", True),
        (LASSO, {"tol": 0, "max_epochs": 0}, "max_epochs", True),
        (LASSO, {"max_epochs": 1}, "max_epochs", False),
        (LASSO, {"callback": lambda _: True}, "stopped", False),
    ],
)
def test_endings(problem, options, status, full, capsys):
    assert cd.solve(problem, verbose=True, **options).status == status
    percent, line = shown(capsys)
    assert line.startswith(status)
    assert (percent == 100) == full


def test_a_path_has_one_bar(capsys):
    loud = cd.path(LASSO, [3, 2, 1], verbose=True)
    assert loud.x.tobytes() == cd.path(LASSO, [3, 2, 1]).x.tobytes()
    percent, line = shown(capsys)
    assert percent == 100
    assert line.startswith("3 optimal")

    cd.path(LASSO, [3, 2, 1], verbose=True, callback=lambda _: True)
    percent, line = shown(capsys)
    assert percent == 0
    assert line.startswith("3 stopped")


@pytest.mark.parametrize("call", [cd.solve, cd.path])
def test_an_exception_closes_the_bar(call, capsys):
    def interrupt(_):
        raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt) as kept:  # its frames keep an unclosed bar alive
        call(LASSO, verbose=True, callback=interrupt)
    err = capsys.readouterr().err
    assert kept.traceback and err.endswith("\n") and err.count("\n") == 1


def test_a_quiet_solve_imports_no_display():
    code = (
        "import sys, cdframe as cd; repr(cd.solve(cd.Problem(N=1, g='abs')));"
        "assert not {'tqdm', 'matplotlib'} & sys.modules.keys()"
    )
    subprocess.run([sys.executable, "-c", code], check=True)


def test_in_a_notebook_without_widgets(tmp_path, monkeypatch):
    monkeypatch.setenv("IPYTHONDIR", str(tmp_path))
    cell = nbformat.v4.new_code_cell(
        "import sys; sys.modules['ipywidgets'] = None\n"
        "import cdframe as cd\n"
        "cd.solve(cd.Problem(f='square', bf=[1, 2], g='abs'), verbose=True)"
    )
    manager = AsyncKernelManager(kernel_spec_manager=KernelSpecManager(kernel_dirs=[]))
    client = NotebookClient(nbformat.v4.new_notebook(cells=[cell]), manager, timeout=HUNG)
    *streams, value = client.execute(cwd=str(tmp_path), cleanup_kc=True).cells[0].outputs
    assert {stream.name for stream in streams} == {"stdout"}
    assert re.search(r"100%\|.*\noptimal after", "".join(stream.text for stream in streams))
    assert "<strong>Result: optimal</strong>" in value.data["text/html"]


def test_text_views():
    result = cd.solve(COUPLED)
    lines = repr(result).splitlines()
    assert lines[0] == "Result: optimal"
    names = ["objective", "gap", "infeasibility", "x", "y", "method", "epochs", "time"]
    assert [line.split()[0] for line in lines[1:]] == names
    assert len(repr(replace(result, x=np.ones(10**6)))) < 400
    assert "(a bound)" in repr(cd.solve(LASSO))
    assert "(a" not in repr(cd.solve(APART))
    assert repr(cd.path(LASSO, [2, 0])).startswith("PathResult: 2 optimal\n  lams       2 from 2")


def test_notebook_views_are_escaped():
    html = replace(cd.solve(LASSO), method="<b>&")._repr_html_()
    assert "&lt;b&gt;&amp;" in html and "<b>" not in html
    assert "1 optimal" in cd.path(LASSO, [2])._repr_html_()
    box = cd.atoms.box(lower=np.zeros(3))
    assert "<3" not in box._repr_html_() + cd.Problem(N=3, g=box)._repr_html_()
