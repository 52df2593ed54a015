"""A loss that is not convex descends to a point that NumPy finds stationary."""

import pickle

import numpy as np
import pytest
import scipy.sparse as sp

import cdframe as cd
from cdframe.sklearn import AtomRegressor, PathCV

RNG = np.random.default_rng(0)
A = RNG.standard_normal((200, 12))
TRUTH = np.r_[3.0, -2, 1, np.zeros(9)]
B = A @ TRUTH + 0.3 * RNG.standard_normal(200) + 30 * (np.arange(200) < 30)
LOSSES = {
    "cauchy": ("log1p(r * r)", lambda r: 2 * r / (1 + r * r)),
    "welsch": ("1 - exp(-r * r)", lambda r: 2 * r * np.exp(-r * r)),
    "tukey": (
        "fabs(r) < 1 ? 1 - pow(1 - r * r, 3) : 1",
        lambda r: 6 * r * np.maximum(1 - r * r, 0) ** 2,
    ),
}


def loss(name="cauchy", extra=""):
    source = f"double value(double x, double s) {{ double r = x / s; return {LOSSES[name][0]}; }}"
    return cd.compile_atom(name, source + extra, params={"s": 4}, convex=False)


def assert_stationary(x, gradient, weight):
    moved = x - gradient
    assert np.sign(moved) * np.maximum(abs(moved) - weight, 0) == pytest.approx(x, abs=1e-3)


@pytest.mark.parametrize("matrix", [np.asarray, sp.csc_array])
@pytest.mark.parametrize(("weight", "unit"), [(0, 1), (2, 1), (2, 1e6), (0.1, 1e-5)])
@pytest.mark.parametrize("name", LOSSES)
def test_outliers_are_ignored(name, weight, unit, matrix):
    given = {"Af": matrix(A), "bf": unit * B, "g": "abs", "cg": weight / unit}
    result = cd.solve(cd.Problem(f=loss(name)(s=4 * unit), **given))
    assert result.status == "stationary" and not result.gap_is_bound
    x = result.x / unit
    assert_stationary(x, A.T @ LOSSES[name][1]((A @ x - B) / 4) / 4, weight)
    assert x == pytest.approx(TRUTH, abs=0.25)
    assert (np.diff([record.objective for record in result.history]) <= 1e-9).all()


def test_the_start_chooses_the_minimum():
    problem = cd.Problem(f=loss()(s=1), Af=np.ones((5, 1)), bf=[0, 0, 50, 50, 50])
    ends = [cd.solve(problem, x0=start).x[0] for start in (3, 45)]
    assert ends == pytest.approx([0, 50], abs=0.1)


def test_written_derivatives_and_blocks():
    derivatives = """
    double gradient(double x, double s) { return 2 * x / (s * s + x * x); }
    double curvature(double x, double s) { return 2 * (s * s - x * x) / pow(s * s + x * x, 2); }"""
    block = """
    double value(const double *x, int64_t n) { return log1p((x[0] * x[0] + x[1] * x[1]) / 16); }
    void gradient(const double *x, int64_t n, double *out) {
        for (int i = 0; i < 2; i++) out[i] = 2 * x[i] / (16 + x[0] * x[0] + x[1] * x[1]);
    }"""
    written, derived = (
        cd.solve(cd.Problem(f=loss(extra=e), Af=A, bf=B)) for e in (derivatives, "")
    )
    assert written.x == pytest.approx(derived.x, abs=1e-4)
    atom = cd.compile_atom("pairs", block, separable=False, convex=False)
    result = cd.solve(cd.Problem(f=atom, Af=A, bf=B, blocks_f=range(0, 201, 2)))
    r = (A @ result.x - B).reshape(-1, 2)
    assert result.status == "stationary"
    assert_stationary(result.x, A.T @ (2 * r / (16 + (r * r).sum(1, keepdims=True))).ravel(), 0)
    cd.check_atom(atom, sizes=[2], verbose=False)


def test_its_gradient_is_still_checked():
    atom = loss(extra="double gradient(double x, double s) { return x / (s * s + x * x); }")
    for check in cd.check_atom, lambda f: cd.solve(cd.Problem(f=f, Af=A, bf=B)):
        with pytest.raises(cd.AtomError, match="gradient is wrong"):
            check(atom)


def test_paths_estimators_and_expressions():
    atom, x = pickle.loads(pickle.dumps(loss())), cd.Variable(12)
    path = cd.path(cd.minimize(atom(A @ x - B) + cd.atoms.abs(x)))
    assert (path.status == "stationary").all() and not path.gap_is_bound.any()
    assert not path.x[0].any() and path.x[-1] == pytest.approx(TRUTH, abs=0.25)
    assert PathCV(AtomRegressor(atom), alphas=8).fit(A, B).coef_ == pytest.approx(TRUTH, abs=0.25)


def test_it_serves_only_as_f_without_h():
    atom, x = loss(), cd.Variable(12)
    ways = [
        lambda: cd.Problem(f="square", Af=A, g=atom),
        lambda: cd.Problem(h=atom, Ah=A),
        lambda: cd.solve(cd.Problem(f=atom, Af=A, h="abs", Ah=A)),
        lambda: cd.solve(cd.Problem(f=atom, Af=A), "cd"),
        lambda: cd.solve(cd.minimize(cd.atoms.square(x), [atom(x) <= 1])),
        lambda: AtomRegressor(penalty=atom).fit(A, B),
    ]
    for way in ways:
        with pytest.raises(ValueError, match="convex=False"):
            way()
