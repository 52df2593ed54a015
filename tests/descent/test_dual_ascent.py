"""Accelerated ascent on the dual, against CVXPY."""

import numpy as np
import pytest
import scipy.sparse as sp
from reference import cvxpy_solution

import cdframe as cd

SIZE = 60
STEPS = sp.diags_array([-1.0, 1.0], offsets=[0, 1], shape=(SIZE - 1, SIZE)).tocsr()
NOISY = np.repeat([0.0, 2.0, 1.0], SIZE // 3) + np.random.default_rng(0).normal(0, 0.3, SIZE)
WEIGHTS = np.linspace(0.5, 3, SIZE)
MODELS = {
    "variation": {"f": "square", "bf": NOISY, "h": "abs", "Ah": STEPS},
    "isotonic": {"f": "square", "bf": NOISY, "cf": WEIGHTS, "h": "ineq_const", "Ah": STEPS},
    "boxed": {"f": "square", "bf": NOISY, "g": "box_zero_one", "h": "abs", "Ah": STEPS},
    "in g": {"g": "square", "bg": NOISY, "h": "norm2", "Ah": STEPS, "blocks_h": [0, 20, 59]},
    "in Q": {"Q": sp.diags_array(WEIGHTS), "q": -NOISY, "g": "abs", "h": "abs", "Ah": STEPS},
}


@pytest.mark.parametrize("name", MODELS)
def test_separable_quadratics(name):
    problem = cd.Problem(**MODELS[name])
    result = cd.solve(problem, _force="dual-ascent")
    assert (result.status, result.method) == ("optimal", "dual-ascent")
    assert result.objective == pytest.approx(cvxpy_solution(problem).objective, rel=2e-6)


def test_a_coupled_quadratic_is_left_to_other_routes():
    blur = sp.eye_array(SIZE) + 0.3 * sp.eye_array(SIZE, k=1)
    result = cd.solve(cd.Problem(**MODELS["variation"], Af=blur), _force="dual-ascent")
    assert result.status == "optimal" and result.method != "dual-ascent"


def test_an_empty_set_is_proved():
    both = sp.vstack([STEPS, -STEPS]).tocsr()
    result = cd.solve(
        cd.Problem(f="square", bf=NOISY, h="ineq_const", Ah=both, bh=1.0), _force="dual-ascent"
    )
    assert result.status == "infeasible"
