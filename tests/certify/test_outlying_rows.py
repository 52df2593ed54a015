"""A huge row that hardly counts must not make the error seem small."""

import numpy as np
import pytest

import cdframe as cd

RNG = np.random.default_rng(0)
A, B = RNG.standard_normal((30, 6)), RNG.standard_normal(30)
CONSTRAINTS = [{}, {"h": "eq_const", "Ah": np.ones((1, 6)), "bh": 1.0}]


@pytest.mark.parametrize("constraint", CONSTRAINTS)
@pytest.mark.parametrize("g", ["abs", "zero"])
@pytest.mark.parametrize("f", ["square", "log1pexp", "huber"])
@pytest.mark.parametrize("size", [1e12, 1e30])
def test_a_row_of_tiny_weight(size, f, g, constraint):
    best = cd.solve(cd.Problem(f=f, Af=A[1:], bf=B[1:], g=g, **constraint), tol=1e-9).objective
    data = {"Af": np.r_[size * A[:1], A[1:]], "bf": B, "cf": np.r_[size**-3, np.ones(29)]}
    result = cd.solve(cd.Problem(f=f, **data, g=g, **constraint))
    assert result.status == "optimal" and result.objective == pytest.approx(best, rel=2e-6)


@pytest.mark.parametrize("g", ["abs", "zero"])
@pytest.mark.parametrize("size", [1e6, 1e12])
def test_a_row_far_out_where_the_loss_is_flat(size, g):
    best = cd.solve(cd.Problem(f="log1pexp", Af=A[1:], bf=B[1:], g=g), tol=1e-9)
    row = -size * np.sign(A[0] @ best.x) * A[:1]
    result = cd.solve(cd.Problem(f="log1pexp", Af=np.r_[row, A[1:]], bf=B, g=g))
    assert result.status == "optimal"
    assert result.objective == pytest.approx(best.objective, rel=2e-6)


def test_a_curvature_that_underflows_proves_nothing():
    problem = cd.Problem(f="square", Af=A * [1, 1, 1e-150, 1, 1, 1], bf=A.sum(1) + B, cf=1e-30)
    with pytest.warns(cd.ConvergenceWarning):
        assert cd.solve(problem, max_epochs=2000).status != "optimal"
