"""The benchmark runs and judges fairly. No test asserts a time."""

import codecs
import gzip
import importlib
import os
import subprocess
import sys
import threading
from pathlib import Path

import numpy as np
import pytest
import scipy.sparse as sp
from events import HUNG

LIBSVM = b"+1 1:0.5 3:2\n-1 2:1.5\n+1 1:1 2:-1\n-1 3:-0.25\n"
CSR = {"data": [1, 2], "indices": [0, 1], "indptr": [0, 1, 2], "shape": [2, 2], "y": [1, -1]}


@pytest.fixture(scope="module")
def home(tmp_path_factory):
    """A folder with bench alone: the repository's root could shadow an installed cdframe."""
    folder = tmp_path_factory.mktemp("home")
    (folder / "bench").symlink_to(Path(__file__).parents[2] / "bench")
    return folder


@pytest.fixture
def bench(home, monkeypatch):
    monkeypatch.syspath_prepend(home)
    importlib.import_module("bench.cli")
    return sys.modules["bench"]


@pytest.fixture
def lasso(bench):
    data = bench.data.generate(30, 20, 1.0)
    return bench.kinds.Lasso(data.X, data.targets["values"])


def table(output):
    lines = [line.strip("|").split("|") for line in output.splitlines() if line.startswith("|")]
    titles, _, *rows = ([cell.strip() for cell in line] for line in lines)
    return {row[0]: dict(zip(titles, row, strict=True)) for row in rows}


def refusal(bench, capsys, *arguments):
    with pytest.raises(SystemExit) as stop:
        bench.cli.main([str(argument) for argument in arguments])
    assert stop.value.code == 2
    return capsys.readouterr().err


def test_command_runs_every_kind(bench, home, tmp_path):
    rng = np.random.default_rng(0)
    X, y, labels = rng.poisson(0.7, (30, 12)), rng.choice([-1, 1], 30), np.arange(30) % 3
    np.savez(tmp_path / "dense.npz", X=X, y=y, y_multi=labels)
    counts = sp.csr_matrix(X)
    parts = {name: getattr(counts, name) for name in ("data", "indices", "indptr", "shape")}
    np.savez(tmp_path / "text.npz", **parts, y=y, y_multi=labels)
    np.savez(tmp_path / "scan.npz", volume=rng.standard_normal((3, 4, 2)))
    peers = "scikit-learn,libsvm,scs,highs"
    options = ["--data", tmp_path, "--quick", "--cap", str(HUNG), "--peers", peers]
    done = subprocess.run(
        [sys.executable, "-m", "bench", *options], cwd=home, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stdout + done.stderr
    rows = table(done.stdout)
    kinds = {kind.name for kind in bench.kinds.KINDS} - {"tv"}
    assert set(rows) == {f"{k}-{d}" for k in kinds for d in ("dense", "text")} | {"tv-scan"}
    for row in rows.values():
        assert float(row["cdframe"]) > 0
        assert all(row[peer] == "-" or float(row[peer]) > 0 for peer in peers.split(","))
        assert row["ratio"] != "-" or row["case"].startswith(("group", "logistic-l1", "multi"))
    assert "geometric mean" in done.stdout


def test_generated_cases_run_and_are_drawn(bench, capsys, tmp_path):
    options = ["--quick", "--cap", str(HUNG), "--peers", "", "--plot", str(tmp_path / "new")]
    assert bench.cli.main(["lasso-wide@5", "tv", *options]) == 0
    assert list(table(capsys.readouterr().out)) == ["lasso-wide@5", "tv-image"]
    for case in ("lasso-wide@5", "tv-image"):
        assert (tmp_path / "new" / f"{case}.png").read_bytes().startswith(b"\x89PNG")


def test_divisor_sets_the_weight(bench):
    cases = bench.cases.select(bench.cases.all_cases(None, True), ["lasso-wide@1", "lasso-wide"])
    (_, top), (_, usual) = bench.cases.problems(cases)
    assert top.lam == pytest.approx(np.abs(top.X.T @ top.y).max())
    assert usual.lam == pytest.approx(top.lam / 50)


def test_every_point_of_a_path_is_judged(bench, lasso):
    path = bench.kinds.LassoPath(lasso.X, lasso.y)
    exact = path.cdframe()(1e-12)
    spoilt = exact.copy()
    spoilt[-path.columns :] *= 1.001
    assert path.objective(spoilt).sum() < (1 + path.accuracy) * path.objective(exact).sum()
    solvers = {"exact": lambda tol: exact, "spoilt": lambda tol: spoilt}
    outcomes = bench.timing.race(path, solvers, bench.timing.Limits(cap=HUNG, repeats=1))
    assert outcomes["exact"].seconds is not None and outcomes["spoilt"].seconds is None


def test_svm_is_judged_at_its_best_intercept(bench, lasso):
    svm, w = bench.kinds.SvmIntercept(lasso.X, np.sign(lasso.y)), np.linspace(-1, 1, 20)
    scores = svm.X @ w
    least = min(np.maximum(0, 1 - svm.y * (scores + c)).sum() for c in svm.y - scores)
    assert svm.objective(w) == pytest.approx(least + w @ w / 2)


def test_resources_are_reported(home, tmp_path):
    def run(*options):
        command = [sys.executable, "-m", "bench.resources", "--quick", *options]
        return subprocess.run(command, cwd=home, capture_output=True, text=True)

    rows = table(run().stdout)
    assert list(rows) == ["dense", "sparse"]
    for row in rows.values():
        # The share of the bandwidth is a speed, which on a busy machine rounds to zero.
        assert row["of bandwidth"].removesuffix("%").isdigit()
        assert float(row["of matrix"].removesuffix("%")) > 0
    (tmp_path / "own.svm").write_bytes(LIBSVM)
    assert list(table(run("--data", tmp_path).stdout)) == ["own"]
    assert "no data set is named 'other'" in run("other", "--data", tmp_path).stderr


@pytest.mark.parametrize(
    ("pattern", "expected"),
    [
        ("lasso", "lasso-wide lasso-tall lasso-sparse"),
        ("tall", "lasso-tall logistic-l2-tall"),
        ("logistic-*-sparse", "logistic-l1-sparse logistic-l2-sparse"),
    ],
)
def test_cases_are_selected(bench, capsys, pattern, expected):
    bench.cli.main([pattern, "--quick", "--list"])
    assert capsys.readouterr().out.split() == expected.split()


def test_bad_arguments_are_refused(bench, capsys, tmp_path):
    assert "no case matches 'laso'" in refusal(bench, capsys, "laso")
    assert "not an installed peer" in refusal(bench, capsys, "--peers", "nobody")
    for bad in ("lasso@", "lasso@0", "lasso@nan", "lasso@x"):
        assert "positive number" in refusal(bench, capsys, bad)
    assert "needs a folder" in refusal(bench, capsys, "tv", "--quick", "--plot", __file__)
    assert "--cap must" in refusal(bench, capsys, "--cap", "0")
    assert "not a folder" in refusal(bench, capsys, "--data", tmp_path / "missing")
    assert "holds no" in refusal(bench, capsys, "--data", tmp_path)
    np.savez(tmp_path / "real.npz", X=np.eye(3), y=[0.1, 0.2, 0.3])
    assert "lack the labels" in refusal(bench, capsys, "svm", "--data", tmp_path)


@pytest.mark.parametrize(
    ("name", "content"),
    [
        ("plain", LIBSVM),
        ("windows.txt", codecs.BOM_UTF8 + LIBSVM.replace(b"\n", b"\r\n")),
        ("utf16.txt", LIBSVM.decode().encode("utf-16")),
        ("packed.svm.gz", gzip.compress(LIBSVM)),
    ],
    ids=["plain", "bom-crlf", "utf-16", "gzip"],
)
def test_libsvm_files_are_read(bench, tmp_path, name, content):
    (tmp_path / name).write_bytes(content)
    data = bench.files.load(tmp_path / name)
    assert data.X.toarray().tolist() == [[0.5, 0, 2], [0, 1.5, 0], [1, -1, 0], [0, 0, -0.25]]
    assert data.targets["signs"].tolist() == [1, -1, 1, -1]


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("a.svm", b"", "two rows"),
        ("a.svm", LIBSVM + b"1 2:x\n", "line 5"),
        ("a.svm", b"1 3:1 2:1\n", "line 1"),
        ("a.svm", LIBSVM + b"1 2:nan\n", "finite"),
        ("a.csv", b"x,y\n1,2\n", "line 1"),
        ("a.gz", b"not packed", "gzip"),
        ("a.npz", b"not an archive", "not an .npz"),
        ("a.npz", {"A": [1]}, "found A"),
        ("a.npz", {"X": np.eye(3), "y": [1, 2]}, "3 rows"),
        ("a.npz", {"X": np.eye(2), "y": ["a", "b"]}, "real numbers"),
        ("a.npz", {"X": np.eye(2), "y": [1, 1]}, "constant"),
        ("a.npz", {"volume": np.eye(2)}, "3-D"),
        ("a.npz", {"volume": np.zeros((2, 2, 2))}, "zero"),
        ("a.npz", CSR | {"indices": [0, 7]}, "ind"),
    ],
)
def test_bad_files_are_named(bench, capsys, tmp_path, name, content, message):
    if isinstance(content, dict):
        np.savez(tmp_path / name, **content)
    else:
        (tmp_path / name).write_bytes(content)
    assert message in refusal(bench, capsys, "--data", tmp_path).partition(f"{name}: ")[2]


def test_solvers_are_judged_against_the_best_objective(bench, lasso):
    exact = lasso.cdframe()(1e-12)
    solvers = {
        "wrong": lambda tol: 1.1 * exact,  # first, so that it is the reference
        "slow to tighten": lambda tol: exact * (1 if tol < 2e-4 else 1.1),
        "exact": lambda tol: exact,
        "nan": lambda tol: exact * np.nan,
    }
    outcomes = bench.timing.race(lasso, solvers, bench.timing.Limits(cap=HUNG, repeats=2))
    assert outcomes["wrong"].seconds is None and outcomes["nan"].seconds is None
    assert outcomes["slow to tighten"].trials[-1].tol == pytest.approx(1e-4)
    assert [trial.tol for trial in outcomes["exact"].trials] == [0.1, 0.1]


def test_broken_solvers_do_not_end_the_comparison(bench, lasso):
    solvers = {"raises": lambda tol: 1 / 0, "dies": lambda tol: os._exit(3), "ok": lasso.cdframe()}
    outcomes = bench.timing.race(lasso, solvers, bench.timing.Limits(cap=HUNG, repeats=1))
    assert "ZeroDivisionError" in outcomes["raises"].error
    assert "exit code 3" in outcomes["dies"].error
    assert outcomes["ok"].seconds is not None


def test_a_stalled_solver_is_capped(bench, lasso):
    solvers = {"stalls": lambda tol: threading.Event().wait()}
    outcome = bench.timing.race(lasso, solvers, bench.timing.Limits(cap=0.05, repeats=1))["stalls"]
    assert outcome.timed_out and outcome.seconds is None


@pytest.mark.parametrize(("what", "rows"), [("threads", 3), ("growth", 2)])
def test_scaling_is_reported(bench, capsys, what, rows):
    assert importlib.import_module("bench.scale").main([what, "--quick"]) == 0
    assert len(table(capsys.readouterr().out)) == rows


def test_latency_is_reported(home):
    command = [sys.executable, "-m", "bench.latency", "--quick"]
    done = subprocess.run(command, cwd=home, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    assert {"auto", "cd", "alm"} <= set(table(done.stdout))


@pytest.mark.filterwarnings("ignore::cdframe.ConvergenceWarning")
def test_a_solve_frees_its_arrays_at_once(bench):
    leaks = importlib.import_module("bench.leaks")
    jobs = leaks.jobs() | {"planted": lambda: (ring := [np.ones(3)]).append(ring)}
    assert [name for name, job in jobs.items() if leaks.arrays_in_cycles(job)] == ["planted"]


def test_a_leak_is_measured(bench):
    kept, leaks = [], importlib.import_module("bench.leaks")
    grown = leaks.growth([lambda: kept.append(np.ones(100))], 1000)
    assert grown.objects > 500 and grown.traced >= 100 * 800


@pytest.mark.slow
def test_the_cluster_is_reported(home):
    command = [sys.executable, "-m", "bench.cluster", "--quick", "--cap", "1"]
    done = subprocess.run(command, cwd=home, capture_output=True, text=True)
    assert done.returncode == 0 and done.stdout.count("on Dask: optimal") == 3
