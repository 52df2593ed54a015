"""The papers' experiments run, and their epoch counts behave. No test asserts a time."""

import importlib
import math
import sys
from pathlib import Path

import numpy as np
import pytest

import cdframe as cd


@pytest.fixture(scope="module")
def papers(tmp_path_factory):
    """Imported from a folder with bench alone: the root could shadow an installed cdframe."""
    folder = tmp_path_factory.mktemp("home")
    (folder / "bench").symlink_to(Path(__file__).parents[2] / "bench")
    with pytest.MonkeyPatch.context() as patch:
        patch.syspath_prepend(folder)
        importlib.import_module("bench.papers.cli")
        yield sys.modules["bench.papers"]


@pytest.fixture(scope="module")
def sets(papers):
    return papers.sets.Sets(quick=True)


def epochs(papers, comparisons, title, labels=None):
    """The epochs that each method needs, with no limit on time."""
    found = next(comparison for comparison in comparisons if comparison.title.startswith(title))
    methods = {label: found.methods[label] for label in labels or found.methods}
    untimed = papers.curves.Comparison(**vars(found) | {"methods": methods, "timed": False})
    traces = papers.curves.measure(untimed, math.inf)
    counts = {label: trace.epochs.reaches(found.goal) for label, trace in traces.items()}
    assert max(counts.values()) < math.inf
    return counts


def test_algorithm_2_needs_fewer_epochs_and_screening_no_more(papers, sets):
    count = epochs(papers, papers.fercoq.comparisons(sets), "Lasso, generated 30×350")
    assert count["smart"] < count["pdcd"]
    for method in ("pdcd", "smart"):
        assert count[f"{method}, screening"] < 1.5 * count[method]


def test_extrapolation_saves_epochs_on_the_lasso(papers, sets):
    count = epochs(papers, papers.anderson.comparisons(sets), "Lasso λmax/100")
    assert count["cyclic, online"] < 0.8 * count["cyclic"]
    assert count["cyclic, offline"] <= count["cyclic"]


def test_extrapolation_helps_both_sweeps_on_a_quadratic(papers):
    data = papers.sets.generate(40, 30, 1.0)
    problem = papers.problems.ridge(data.X, data.targets["values"], 0.0)
    comparison = papers.curves.Comparison("", problem, papers.anderson.METHODS, 1e-8, every=10)
    count = epochs(papers, [comparison], "")
    assert count["cyclic"] < count["symmetric"]
    for sweep in ("cyclic", "symmetric"):
        assert count[f"{sweep}, online"] < 0.8 * count[sweep]
        assert count[f"{sweep}, offline"] < 0.8 * count[sweep]


def test_hybrid_lies_between_greedy_and_random(papers, sets):
    count = epochs(papers, papers.hybrid.comparisons(sets), "Ridge, 8 blobs")
    assert count["greedy"] < count["hybrid"] < count["random"] / 2
    assert count["hybrid, accelerated"] < count["random, accelerated"]


def test_choosing_saves_epochs_in_label_propagation(papers, sets):
    labels = ["random", "greedy", "hybrid, arbitrary parts"]
    count = epochs(papers, papers.hybrid.comparisons(sets), "Label", labels)
    assert max(count["greedy"], count["hybrid, arbitrary parts"]) < count["random"] / 2


def test_three_epochs_on_the_blobs_match_plain_numpy_versions(papers):
    problem = papers.problems.blobs(5000)
    optimum = cd.solve(problem, tol=1e-10).objective
    for selection, expected in {"random": 3e-2, "hybrid": 2e-6}.items():
        result = cd.solve(problem, "cd", selection=selection, tol=0, max_epochs=3)
        assert expected / 3 < result.objective / optimum - 1 < expected * 3


def test_propagated_labels_stay_within_their_cluster(papers):
    rng = np.random.default_rng(1)
    y = rng.choice([-1.0, 1.0], 100)
    problem = papers.problems.label_propagation(rng.normal(size=(100, 2)) + 50 * y[:, None], y)
    np.testing.assert_allclose(np.abs(cd.solve(problem).x), np.ones(20), atol=1e-3)


def test_scikit_learn_runs_the_same_epochs_without_screening(papers, sets, monkeypatch):
    fast = pytest.importorskip("sklearn.linear_model._cd_fast")
    original, calls = fast.enet_coordinate_descent, []

    def spy(*arguments, **keywords):
        answer = original(*arguments, **keywords)
        calls.append((keywords["do_screening"] if keywords else arguments[-1], answer[-1]))
        return answer

    monkeypatch.setattr(fast, "enet_coordinate_descent", spy)
    _, X, y = sets["wide"]
    assert papers.genericity.measure(X, y, 1).difference < 1e-10
    assert calls == [(False, 100)]  # do_screening, and the epochs


def test_work_to_the_goal_is_interpolated(papers):
    curve = papers.curves.Curve([0, 10, 20], [1, 1e-2, 1e-6])
    assert [curve.reaches(goal) for goal in (1, 1e-4, 1e-7)] == pytest.approx([0, 15, math.inf])


def test_command_prints_and_draws(papers, tmp_path, capsys):
    pytest.importorskip("matplotlib")
    arguments = ["hybrid", "genericity", "--quick", "--cap", "0.01", "--out", str(tmp_path)]
    assert papers.cli.main(arguments) == 0
    output = capsys.readouterr().out
    for part in ("Label propagation", "| greedy, accelerated |", "price"):
        assert part in output
    assert (tmp_path / "hybrid.png").read_bytes().startswith(b"\x89PNG")


def test_a_public_set_replaces_only_its_stand_in(papers, tmp_path):
    np.savez(tmp_path / "leukemia.npz", X=np.eye(4), y=[0, 1, 0, 1])
    sets = papers.sets.Sets(tmp_path, quick=True)
    assert sets["wide"].name == "leukemia"
    assert sets["tall"].name.startswith("generated")


@pytest.mark.parametrize(
    ("arguments", "message"),
    [(["nothing"], "choose from"), (["--cap", "0"], "--cap"), (["--data", "."], "leukemia")],
)
def test_bad_input_is_refused(papers, tmp_path, monkeypatch, capsys, arguments, message):
    (tmp_path / "other.npz").touch()
    monkeypatch.chdir(tmp_path)
    with pytest.raises(SystemExit, match="2"):
        papers.cli.main(arguments)
    assert message in capsys.readouterr().err
