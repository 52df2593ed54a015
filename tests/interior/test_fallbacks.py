"""Interior points behind sweeps that stand still, and the barrier method behind Mehrotra's."""

import numpy as np
import pytest
import scipy.sparse as sp
from differential_known import differences
from reference import cvxpy_solution
from scipy.special import logsumexp, softmax

import cdframe as cd
from cdframe.interior._barrier import Barrier
from cdframe.interior._mehrotra import Iteration

atoms = cd.atoms
EPOCHS = 5000


def test_the_smoothest_curve_through_a_few_points():
    """A curve is optimal if its second differences are linear between the points that hold it."""
    rng, size = np.random.default_rng(0), 3000
    held = np.sort(rng.choice(np.arange(1, size - 1), 30, replace=False))
    bends = np.interp(np.arange(1, size - 1), held, np.r_[0, rng.integers(-9, 10, 28), 0]) / size
    curve = np.r_[0, 0, bends.cumsum().cumsum()]
    lower, upper = np.full(size, -np.inf), np.full(size, np.inf)
    lower[held] = upper[held] = curve[held]
    problem = cd.Problem(f="square", Af=differences(size, 2), g=atoms.box(lower=lower, upper=upper))
    result = cd.solve(problem, max_epochs=20_000)
    assert (result.status, result.method) == ("optimal", "interior-point")
    assert result.y.size == 0 and (result.x[held] == curve[held]).all()
    found = [result.objective, np.sum(np.diff(result.x, 2) ** 2)]
    assert found == pytest.approx([bends @ bends] * 2, rel=1e-6, abs=0)


@pytest.fixture
def by_barrier(monkeypatch):
    """Solves with the barrier method alone."""
    steps, advance = [], Barrier.advance
    monkeypatch.setattr(Iteration, "advance", lambda *_: None)
    monkeypatch.setattr(Barrier, "advance", lambda *given: steps.append(1) or advance(*given))

    def solve(problem):
        steps.clear()
        result = cd.solve(problem, max_epochs=EPOCHS, _force="interior-point")
        assert steps and result.method == "interior-point"
        return result

    return solve


ROWS = {
    "equations": atoms.eq_const,
    "corners": atoms.ineq_const,
    "boxes": atoms.box(lower=-0.5, upper=0.25),
    "kinks": atoms.pinball(tau=0.3),
    "two kinks": atoms.epsilon_insensitive,
    "Huber": atoms.huber(delta=0.5),
    "cones": atoms.second_order_cone,
    "norms": atoms.norm2,
    "max norms": atoms.norm_inf,
    "logarithms": atoms.neg_log,
    "entropies": atoms.entropy,
    "enveloped": atoms.sparse_group,
    "exponential cones": atoms.exponential_cone,
}


@pytest.mark.parametrize("unit", [1e-4, 1.0, 1e5])
@pytest.mark.parametrize("kind", ROWS)
def test_the_barrier_on_each_kind_of_row(kind, unit, by_barrier):
    rng, atom = np.random.default_rng(0), ROWS[kind]
    A, shift, target = rng.standard_normal((9, 12)), rng.standard_normal(9), rng.normal(0, 2, 12)
    blocks = None if atom.elementwise else [0, 3, 6, 9]

    def problem(unit):
        rows = {"h": atom, "Ah": A * unit, "bh": shift, "blocks_h": blocks}
        return cd.Problem(f="square", Af=unit * sp.eye_array(12), bf=target, **rows)

    result, peer = by_barrier(problem(unit)), cvxpy_solution(problem(1.0))
    assert result.status == "optimal"
    assert result.objective == pytest.approx(peer.objective, rel=2e-6)
    assert result.y == pytest.approx(peer.y, abs=2e-2)


@pytest.mark.parametrize("atom", [atoms.square, atoms.exp, atoms.logsumexp], ids=lambda a: a.name)
def test_the_barrier_on_an_epigraph(atom, by_barrier):
    """A step along the gradient at `best` is projected back to `best`."""
    best = np.array([0.5, -1.0, 2.0, 0.25])
    value, slope = {
        "square": (best @ best, 2 * best),
        "exp": (np.exp(best).sum(), np.exp(best)),
        "logsumexp": (logsumexp(best), softmax(best)),
    }[atom.name]
    x, limit = cd.Variable(4), cd.Variable()
    objective = atoms.square(x - best - slope)
    result = by_barrier(cd.minimize(objective, [atom(x) <= limit, limit <= value]))
    assert result.status == "optimal"
    assert result.objective == pytest.approx(slope @ slope, rel=1e-6)
    assert result[x] == pytest.approx(best, abs=1e-2)


def test_the_barrier_reaches_a_vertex_far_beyond_the_sizes_of_the_data(by_barrier):
    """Each variable is at most ten times the one before it."""
    A = sp.diags_array([-np.ones(7), np.full(6, 10.0)], offsets=[0, -1])
    first, last = np.eye(7)[[0, -1]]
    result = by_barrier(cd.Problem(q=-last, g="ineq_const", h="ineq_const", Ah=A, bh=-first))
    assert result.status == "optimal" and result.objective == pytest.approx(-1e6, rel=1e-6)


def test_the_barrier_proves_that_there_is_no_optimum(by_barrier):
    rows = {"g": "ineq_const", "h": "ineq_const", "Ah": [[1, -1], [-1, 1]]}
    assert by_barrier(cd.Problem(q=[1, 1], bh=[2, -1], **rows)).status == "infeasible"
    assert by_barrier(cd.Problem(q=[1, -2], bh=[1, -2], **rows)).status == "unbounded"


@pytest.mark.parametrize("lead", [50, 300, 600])
def test_a_logsumexp_that_is_all_but_linear_at_the_start(lead):
    """With a fixed sum of A x, the optimum makes all arguments equal."""
    shift, A = np.array([lead, 0.0, -1.0, 2.0]), np.eye(4) + np.roll(np.eye(4), 1, 0) / 2 + 0.25
    loss = {"f": "logsumexp", "Af": A, "bf": -shift, "blocks_f": [0, 4]}
    result = cd.solve(cd.Problem(**loss, h="eq_const", Ah=A.sum(axis=0), bh=1), max_epochs=100)
    assert result.status == "optimal"
    assert result.objective == pytest.approx(np.log(4) + (shift.sum() + 1) / 4, rel=1e-6)


@pytest.mark.parametrize("own", [False, True])
def test_a_smooth_logarithm_of_the_rate_of_counts(own):
    g = cd.compile_atom("rate", "double value(double x) { return exp(x); }") if own else "exp"
    counts = np.random.default_rng(0).poisson(3 + 2 * np.sin(np.arange(2000) / 200))
    D = sp.diags_array([1.0, -2.0, 1.0], offsets=[0, 1, 2], shape=(1998, 2000), format="csc")
    problem = cd.Problem(f="square", Af=D, cf=1e5, g=g, q=-counts)
    result = cd.solve(problem, tol=1e-9, max_epochs=2000)
    assert result.status == "optimal"
    assert 2e5 * D.T @ (D @ result.x) + np.exp(result.x) == pytest.approx(counts, abs=1e-3)
