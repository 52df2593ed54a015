"""`Result.plot` and `PathResult.plot`."""

import sys
from dataclasses import replace

import matplotlib.pyplot as plt
import numpy as np
import pytest
from matplotlib.figure import Figure

import cdframe as cd

# pyparsing's deprecations, which older Matplotlibs set off, are UserWarnings too.
pytestmark = pytest.mark.filterwarnings(
    "error::UserWarning", "error::RuntimeWarning", "ignore::DeprecationWarning"
)

RNG = np.random.default_rng(0)
A, B = RNG.standard_normal((20, 8)), RNG.standard_normal(20)
LASSO = cd.Problem(f="square", Af=A, bf=B, cf=0.5, g="abs")


def drawn(result):
    """The axes, and their labelled lines."""
    ax = Figure().subplots()
    assert result.plot(ax) is ax
    ax.figure.draw_without_rendering()
    return ax, {line.get_label(): line for line in ax.lines if line.get_label()[0] != "_"}


def with_errors(errors):
    history = [cd.Record(k, 0, 1, error, 0, error, np.nan) for k, error in enumerate(errors)]
    return replace(cd.solve(LASSO), history=tuple(history))


def test_convergence_shows_the_history():
    ax, lines = drawn(with_errors([np.inf, 1, np.nan, 1e-3, 0]))
    assert set(lines) == {"relative error", "gap", "exactly 0"}
    assert ax.get_yscale() == "log"
    assert np.allclose(lines["gap"].get_xydata(), [[1, 1], [3, 1e-3], [4, 1e-7]], atol=0)
    assert [line.get_marker() for line in ax.lines].count("v") == 3


@pytest.mark.parametrize("errors", [[0], [np.inf, np.nan], [1e308, 1]])
def test_awkward_histories(errors):
    drawn(with_errors(errors))


def test_constraints_add_their_measures():
    problem = cd.Problem(f="square", Af=A, bf=B, h="eq_const", Ah=np.ones(8), bh=1)
    _, lines = drawn(cd.solve(problem, "pdcd", tol=0, max_epochs=30))
    assert {"infeasibility", "smoothed gap"} <= set(lines)


def test_a_path_is_sorted_and_may_reach_zero():
    path = cd.path(LASSO, [1, 0, 100, 0.1])
    ax, lines = drawn(path)
    assert ax.get_xscale() == "symlog" and ax.xaxis_inverted()
    assert list(lines["x[2]"].get_xdata()) == [0, 0.1, 1, 100]
    assert list(lines["x[2]"].get_ydata()) == list(path.x[[1, 3, 0, 2], 2])


@pytest.mark.parametrize(("lams", "count"), [([0], 8), ([1e-3], 8), ([1e4, 1e3], 0)])
def test_short_and_empty_paths(lams, count):
    assert len(drawn(cd.path(LASSO, lams))[1]) == count


def test_values_never_solved_are_left_out():
    ax, _ = drawn(cd.path(LASSO, [3, 2, 1], x0=1, callback=lambda _: True))
    assert list(ax.lines[0].get_xdata()) == [3]


def test_many_variables_make_few_lines():
    x = RNG.standard_normal((3, 100_000))
    x[1, 77_777] = -50
    ax, lines = drawn(replace(cd.path(LASSO, [3, 2, 1]), x=x))
    assert len(ax.lines) == 300
    assert next(iter(lines)) == "x[77777]"
    assert ax.collections[0].get_label() == "99,700 more"


def test_new_axes_and_wrong_ones():
    plt.switch_backend("agg")
    first, second = cd.solve(LASSO).plot(), cd.path(LASSO, [2, 1]).plot()
    assert first.figure is not second.figure
    plt.close("all")
    with pytest.raises(TypeError, match="Axes, not Figure"):
        cd.solve(LASSO).plot(Figure())


def test_a_missing_matplotlib_names_the_extra(monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib.pyplot", None)
    for result in (cd.solve(LASSO), cd.path(LASSO, [1])):
        with pytest.raises(ImportError, match=r"cdframe\[plot\]"):
            result.plot()
