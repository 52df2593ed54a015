"""As f, an atom with a bounded domain needs no start inside, and does not jam at the edge."""

import cvxpy as cp
import numpy as np
import pytest
import scipy.sparse as sp
from scipy.special import softmax

import cdframe as cd

pytestmark = pytest.mark.filterwarnings("error::cdframe.ConvergenceWarning")
rng = np.random.default_rng(0)
A, room, cost = rng.standard_normal((30, 4)), 0.01 + rng.random(30), rng.standard_normal(4)


def minimum(objective, *constraints):
    problem = cp.Problem(cp.Minimize(objective), list(constraints))
    problem.solve("CLARABEL")
    return problem.solution.opt_val  # its x may lie just outside a domain


def test_the_greatest_entropy_is_found_from_zero():
    result = cd.solve(cd.Problem(f="entropy", q=cost, h="eq_const", Ah=np.ones(4), bh=1), y0=3)
    assert result.status == "optimal"
    assert result.x == pytest.approx(softmax(-cost), abs=1e-3)
    assert result.y == pytest.approx([np.log(np.exp(-cost).sum()) - 1], abs=1e-2)


@pytest.mark.parametrize("store", [np.asarray, sp.csr_array])
def test_several_atoms_of_f_join_the_blocks_of_h(store):
    huber, ball = cd.atoms.huber(delta=[0.1, 0.5, 2.0]), cd.atoms.l2_ball(radius=1.5)
    b, x = A @ cost - room, cp.Variable(4)
    problem = cd.Problem(
        f=["neg_log", huber, "logsumexp"],
        blocks_f=[0, 20, 23, 30],
        cf=[0.5, 2, 3],
        Af=store(A),
        bf=b,
        h=[ball, "abs"],
        blocks_h=[0, 3, 4],
        Ah=np.eye(4),
        bh=cost - 0.8,
        q=-20,
    )
    z = A @ x - b
    best = minimum(
        -cp.sum(cp.log(z[:20])) / 2
        + sum(cp.huber(z[20 + k], delta) for k, delta in enumerate([0.1, 0.5, 2.0]))
        + 3 * cp.log_sum_exp(z[23:])
        + cp.abs(x[3] - cost[3] + 0.8)
        - 20 * cp.sum(x),
        cp.norm(x[:3] - cost[:3] + 0.8) <= 1.5,
    )
    assert problem.objective(np.zeros(4)) == np.inf
    result = cd.solve(problem)
    assert result.status == "optimal" and result.y.shape == (4,)
    assert result.objective == pytest.approx(best, rel=2e-6)


def test_a_solution_against_the_edge_is_reached():
    x = cp.Variable(4)
    result = cd.solve(cd.Problem(f="entropy", Af=A, bf=-room, q=300 * cost))
    assert result.status == "optimal" and result.y.shape == (0,)
    best = minimum(300 * cost @ x - cp.sum(cp.entr(A @ x + room)))
    assert result.objective == pytest.approx(best, rel=2e-6)
    outside = np.linalg.norm(np.minimum(A @ result.x + room, 0))
    assert result.infeasibility == pytest.approx(outside, abs=1e-12) and outside < 1e-5


def test_an_empty_domain_is_infeasible_even_with_a_ray():
    problem = cd.Problem(f="entropy", Af=[[1, 0], [-1, 0]], bf=1, q=[0, -1])
    assert cd.solve(problem).status == "infeasible"


def test_a_ray_proves_nothing_where_h_excludes_the_domain_of_f():
    problem = cd.Problem(f="entropy", Af=[1, 0], q=[0, -1], h="ineq_const", Ah=[-1, 0], bh=1)
    assert cd.solve(problem, x0=1).status == "infeasible"


def test_a_ray_inside_the_domain_is_unbounded():
    result = cd.solve(cd.Problem(f="entropy", Af=[[1, 0]], bf=1, q=[0, -1]))
    assert result.status == "unbounded" and result.x[0] >= 1 - 1e-6


def test_a_path_needs_no_start_either():
    problem = cd.Problem(N=2, f="neg_log", g="abs")
    path = cd.path(problem, [2.0, 0.5])
    assert path.x == pytest.approx(np.array([[0.5, 0.5], [2, 2]]), rel=1e-2)
    with pytest.raises(ValueError, match="give lams"):
        cd.path(problem)


def test_an_elementwise_atom_needs_no_prox_to_start_outside():
    source = """
    double value(double x, const double *p)    { return x > 0 ? 1 / x : INFINITY; }
    double gradient(double x, const double *p) { return -1 / (x * x); }
    """
    problem = cd.Problem(N=1, f=cd.compile_atom("reciprocal", source), q=4)
    assert cd.solve(problem).x == pytest.approx([0.5], rel=1e-2)


def test_a_block_without_a_prox_must_start_inside():
    source = """
    double value(const double *x, int64_t n, const double *p) {
        return x[0] > 0 ? 1 / x[0] : INFINITY;
    }
    void gradient(const double *x, int64_t n, const double *p, double *out) {
        out[0] = -1 / (x[0] * x[0]);
    }
    """
    problem = cd.Problem(N=1, f=cd.compile_atom("reciprocal", source, separable=False), q=4)
    with pytest.raises(ValueError, match="infinite at the starting point"):
        cd.solve(problem)
    assert cd.solve(problem, x0=1).x == pytest.approx([0.5], rel=1e-2)
