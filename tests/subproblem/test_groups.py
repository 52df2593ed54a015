"""Exact block updates for penalties that are multiples of the Euclidean norm."""

import numpy as np
import pytest

import cdframe as cd


def residual(A, b, x, edges, weights):
    """The largest violation of the group Lasso's optimality conditions, relative to the weight."""
    pull, worst = A.T @ (b - A @ x), 0.0
    for first, last, weight in zip(edges[:-1], edges[1:], weights, strict=True):
        own, u = x[first:last], pull[first:last] / weight
        norm = np.linalg.norm(own)
        worst = max(worst, np.linalg.norm(u - own / norm) if norm else np.linalg.norm(u) - 1)
    return worst


@pytest.mark.parametrize("width", [2, 5, 32])
def test_one_update_solves_a_badly_scaled_block(width):
    rng = np.random.default_rng(width)
    A = rng.standard_normal((60, width)) * np.geomspace(1e-2, 1e2, width)
    b = rng.standard_normal(60)
    problem = cd.Problem(f="square", Af=A, bf=b, cf=0.5, g="norm2", blocks=[0, width], cg=0.01)
    result = cd.solve(problem, tol=0, max_epochs=1)
    assert residual(A, b, result.x, [0, width], [0.01]) < 1e-7


@pytest.mark.parametrize("seed", range(5))
def test_singular_empty_and_wide_blocks_together(seed):
    rng = np.random.default_rng(seed)
    edges = np.cumsum([0, 3, 1, 8, 40, 4, 2])
    A, b = rng.standard_normal((6, edges[-1])), rng.standard_normal(6)
    A[:, 1], A[:, -2:] = A[:, 0], 0
    weights, scales = rng.uniform(0.2, 1, 6), rng.choice([-2.0, 0.5], 6)
    problem = cd.Problem(
        f="square", Af=A, bf=b, cf=0.5, g="norm2", blocks=edges, cg=weights, Dg=scales
    )
    result = cd.solve(problem, tol=1e-10)
    assert result.status == "optimal"
    assert residual(A, b, result.x, edges, weights * np.abs(scales)) < 1e-4


@pytest.mark.parametrize("atom", ["norm2", cd.atoms.sparse_group(l1_ratio=0.2), "norm_inf"])
def test_a_support_far_wider_than_the_rows(atom, monkeypatch):
    rng = np.random.default_rng(0)
    A = rng.standard_normal((20, 300)) + 2 * rng.standard_normal((20, 1))
    arguments = {"f": "square", "Af": A, "bf": rng.standard_normal(20), "g": atom, "cg": 0.1}
    problem = cd.Problem(**arguments, blocks=np.arange(0, 301, 5))
    result = cd.solve(problem, tol=1e-9)
    monkeypatch.setattr("cdframe.subproblem._ssnal.Ssnal.suits", lambda *_: False)
    plain = cd.solve(problem, tol=1e-9)
    assert result.status == "optimal" and result.gap_is_bound
    assert result.objective == pytest.approx(plain.objective, rel=2e-9)
    assert result.epochs < plain.epochs


def test_a_newton_step_through_a_groups_kink_does_not_stall_the_descent():
    rng = np.random.default_rng(0)
    X = rng.standard_normal((80, 600)) + rng.standard_normal((80, 5)) @ rng.standard_normal(
        (5, 600)
    )
    Y = np.eye(4)[(X[:, :4] + rng.standard_normal((80, 4))).argmax(axis=1)]
    W, weight = cd.Variable((600, 4)), np.linalg.norm(X.T @ (Y - 0.25), axis=1).max() / 20
    loss = cd.atoms.logsumexp(X @ W, blocks=range(0, 321, 4)) - (Y * (X @ W)).sum()
    result = cd.solve(cd.minimize(loss + weight * cd.atoms.norm2(W, blocks=range(0, 2401, 4))))
    assert result.status == "optimal" and len(result.history) < 12
