"""The built-in likelihoods, against their textbook formulas."""

import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.special import logsumexp, xlogy
from sklearn.metrics import mean_tweedie_deviance

import atoms_builtin
import cdframe as cd

POWERS = [1, 1.01, 1.5, 1.99, 2]


def differences(function, x):
    return np.array([(function(x + h) - function(x - h)) / 2e-6 for h in 1e-6 * np.eye(len(x))])


def assert_derivatives(atom, x):
    terms, direction = atom._over(len(x)), np.cos(np.arange(len(x)))
    hessian = differences(atom.gradient, x)
    assert_allclose(atom.gradient(x), differences(atom.value, x), rtol=1e-6, atol=1e-7)
    assert_allclose(terms.curvature(x, atom.gradient(x)), hessian.diagonal(), rtol=1e-6, atol=1e-7)
    if not atom.elementwise:
        assert_allclose(terms.hessian_product(x, direction), hessian @ direction, atol=1e-6)


def test_only_cox_lacks_the_tests_of_an_atom_with_a_prox():
    assert [atom.name for atom in atoms_builtin.cdframe_atoms() if not atom.proximable] == ["cox"]


@pytest.mark.parametrize("power", POWERS)
def test_tweedie_is_half_the_deviance(power):
    rng = np.random.default_rng(0)
    y, x = rng.poisson(2, 30) + 0.3 * (power == 2), rng.standard_normal(30)
    atom = cd.atoms.tweedie(y=y, power=power)
    assert atom.value(x) == pytest.approx(15 * mean_tweedie_deviance(y, np.exp(x), power=power))
    assert_derivatives(atom, x)
    assert pickle.loads(pickle.dumps(atom)).value(x) == atom.value(x)
    cd.check_atom(cd.atoms.tweedie(y=3, power=power))


@pytest.mark.parametrize("power", POWERS)
def test_tweedie_keeps_its_digits_near_a_perfect_fit(power):
    value = cd.atoms.tweedie(y=1, power=power).value([1e-9])
    assert value == pytest.approx(0.5e-18, rel=1e-8, abs=0)


def partial_loss(x, time, event, weight, efron):
    total = 0
    for t in np.unique(time[event * weight > 0]):
        failing = (time == t) & (event * weight > 0)
        shares = np.arange(failing.sum()) / failing.sum() * efron
        risks = [logsumexp(x, b=weight * (time >= t) * (1 - s * failing)) for s in shares]
        total += weight[failing] @ (np.mean(risks) - x[failing])
    return total


def survival(levels, weighted, falling):
    rng = np.random.default_rng(levels)
    time = rng.integers(0, levels, 25).astype(float)
    weight = rng.random(25) * (rng.random(25) < 0.9) if weighted else np.ones(25)
    time = -np.sort(-time) if falling else time
    return {"time": time, "event": 1.0 * (rng.random(25) < 0.7), "weight": weight}


@pytest.mark.parametrize("efron", [0, 1])
@pytest.mark.parametrize("falling", [False, True])
@pytest.mark.parametrize("weighted", [False, True])
@pytest.mark.parametrize("levels", [1, 5, 10**6])
def test_cox_is_the_partial_likelihood_up_to_a_constant(levels, weighted, falling, efron):
    data, rng = survival(levels, weighted, falling), np.random.default_rng(1)
    atom, points = cd.atoms.cox(**data, efron=efron), rng.standard_normal((3, 25))
    points *= [[1], [3], [500]]
    values = np.array([atom.value(x) for x in points])
    expected = np.array([partial_loss(x, **data, efron=efron) for x in points])
    assert_allclose(values - values[0], expected - expected[0], rtol=1e-10)
    assert_derivatives(atom, points[0])


def test_cox_leaves_out_its_infimum():
    data = survival(5, weighted=True, falling=False)
    atom = cd.atoms.cox(**data, efron=0)
    best = -100 * data["time"] - 50 * (1 - data["event"])
    assert atom.value(best) == pytest.approx(0, abs=1e-12)
    failed = np.bincount(data["time"].astype(int), data["event"] * data["weight"])
    assert partial_loss(best, **data, efron=0) == pytest.approx(xlogy(failed, failed).sum())


def test_a_count_stands_for_so_many_tied_events():
    time, count, x = np.array([3.0, 2, 2, 1]), np.array([1, 300, 2, 40]), np.array([1, -1, 0.5, 0])
    counted = cd.atoms.cox(time=time, weight=count, count=count)
    repeated = cd.atoms.cox(time=time.repeat(count))
    assert counted.value(x) == pytest.approx(repeated.value(x.repeat(count)), rel=1e-12)


@pytest.mark.parametrize(
    ("name", "params", "message"),
    [
        ("tweedie", {"y": 1, "power": 0.5}, "power"),
        ("tweedie", {"y": [1, -1]}, "y must be non-negative"),
        ("tweedie", {"y": 0, "power": 2}, "y must be positive"),
        ("tweedie", {}, "y"),
        ("cox", {"time": np.inf}, "time"),
        ("cox", {"time": 1, "event": 2}, "event"),
        ("cox", {"time": 1, "weight": -1}, "weight"),
        ("cox", {"time": 1, "count": 1.5}, "count"),
        ("cox", {"time": 1, "efron": [0, 1]}, "efron"),
    ],
)
def test_refused_parameters(name, params, message):
    with pytest.raises(ValueError, match=message):
        getattr(cd.atoms, name)(**params).value(np.zeros(2))


def test_cox_with_strata_in_a_problem():
    rng = np.random.default_rng(0)
    A, time = rng.standard_normal((40, 3)), rng.integers(0, 9, 40).astype(float)
    problem = cd.Problem(f=cd.atoms.cox(time=time), Af=A, blocks_f=[0, 15, 40], g="square")
    result = cd.solve(problem, tol=1e-12)

    def objective(x):
        strata, ones = (slice(15), slice(15, 40)), np.ones(40)
        return x @ x + sum(partial_loss(A[k] @ x, time[k], ones[k], ones[k], 1) for k in strata)

    assert result.status == "optimal" and result.gap_is_bound
    assert_allclose(differences(objective, result.x), 0, atol=1e-4)
