"""Nearly dependent columns and large offsets: a small gradient must not pass for a proof."""

import numpy as np
import pytest
import scipy.sparse as sp
from reference import cvxpy_solution

import cdframe as cd

pytestmark = pytest.mark.filterwarnings("ignore::cdframe.ConvergenceWarning")
rng = np.random.default_rng(0)
YEARS = rng.integers(1990, 2021, 200).astype(float)
CENTRED = (YEARS - 2005) / 15
CUBIC = 50 + CENTRED - 2 * CENTRED**3 + rng.normal(0, 0.3, 200)
WALK = 0.01 * (rng.standard_normal(60).cumsum() + rng.standard_normal(60))
STEPS = sp.diags_array([-1.0, 1.0], offsets=[0, 1], shape=(59, 60))


def assert_truthful(result, best):
    error = result.objective - best
    assert result.status != "optimal" or abs(error) <= 2e-6 * best
    assert not result.gap_is_bound or error <= result.gap + 1e-7 * best


@pytest.mark.parametrize("method", ["auto", "anderson"])
@pytest.mark.parametrize("f", ["square", "huber"])
@pytest.mark.parametrize(
    "rest",
    [{}, {"g": "abs", "cg": 1e-20}, {"h": "ineq_const", "Ah": [0, 0, 0, 1e-3], "bh": -1e9}],
    ids=["free", "faint penalty", "idle constraint"],
)
def test_a_cubic_in_the_year(f, rest, method):
    best = cvxpy_solution(cd.Problem(f=f, Af=np.vander(CENTRED, 4), bf=CUBIC)).objective
    problem = cd.Problem(f=f, Af=np.vander(YEARS, 4), bf=CUBIC, **rest)
    epochs = 3000 if rest or f == "huber" else 100_000
    result = cd.solve(problem, "alm" if "h" in rest else method, max_epochs=epochs)
    assert_truthful(result, best)
    if not rest and (f, method) == ("square", "auto"):
        assert result.objective == pytest.approx(best, rel=1e-6)


@pytest.mark.parametrize("seed", range(8))
@pytest.mark.parametrize("condition", [1e5, 1e8, 1e9])
def test_one_faint_direction_within_a_cone(seed, condition):
    rng = np.random.default_rng(seed)
    left, right = (np.linalg.qr(rng.standard_normal((rows, 5)))[0] for rows in (80, 5))
    A = left * [1, 1, 1, 1, 1 / condition] @ right
    b = 30 * left[:, :4].sum(axis=1) + 0.3 * left[:, 4] + rng.standard_normal(80)
    signs = np.sign(np.linalg.lstsq(A, b, rcond=1e-15)[0])
    result = cd.solve(cd.Problem(f="square", Af=A * signs, bf=b, g="ineq_const"))
    assert_truthful(result, b @ b - np.sum((left.T @ b) ** 2))
    assert result.status == "optimal" or condition > 1e5


@pytest.mark.parametrize("store", [np.asarray, sp.csc_array])
def test_columns_that_are_exactly_dependent_keep_their_bound(store):
    dummies = np.eye(6)[np.arange(200) % 6]
    A = np.c_[np.ones(200), dummies, CENTRED, 0.1 * CENTRED + 0.3]
    result = cd.solve(cd.Problem(f="square", Af=store(A), bf=CUBIC))
    assert result.status == "optimal" and result.gap_is_bound
    assert_truthful(result, np.linalg.lstsq(A[:, 1:-1], CUBIC)[1][0])


@pytest.mark.parametrize("offset", [1e3, 5e6])
@pytest.mark.parametrize("h", [{"h": "abs", "ch": 0.1}, {"h": "ineq_const"}], ids=["tv", "rising"])
def test_an_offset_does_not_make_the_optimum_pass_for_zero(h, offset):
    best = cvxpy_solution(cd.Problem(f="square", bf=WALK, Ah=STEPS, **h)).objective
    result = cd.solve(cd.Problem(f="square", bf=WALK + offset, Ah=STEPS, **h), max_epochs=400)
    assert result.status != "optimal" or result.objective == pytest.approx(best, rel=2e-5)
    assert result.status == "optimal" or offset > 1e3
    assert result.objective < 1e3 * best  # the start is not returned as the best point
