"""`coordinate_descent`, the call of Fercoq's paper."""

import numpy as np
import pytest
from paper_problems import ARGUMENTS, answer, label, paper_problem

import cdframe as cd_solver


def test_listing_runs_as_printed():
    A, b, lam = (ARGUMENTS["lasso"][key] for key in ("Af", "bf", "cg"))
    # The paper's name for the weight, lambda, is a keyword.
    pb_lasso = cd_solver.Problem(N=A.shape[1], f=["square"]*A.shape[0], Af=A,
        bf=b, cf=[0.5]*A.shape[0], g=["abs"]*A.shape[1], cg=[lam]*A.shape[1])  # fmt: skip
    cd_solver.coordinate_descent(pb_lasso)
    np.testing.assert_allclose(pb_lasso.sol, answer("lasso").x, atol=1e-3)
    assert pb_lasso.dual_sol.shape == (0,)


@pytest.mark.parametrize("algorithm", ["vu-condat-cd", "cd", "smart-cd", "approx"])
def test_solution_and_multipliers_are_stored(algorithm):
    problem = paper_problem("qp")
    result = cd_solver.coordinate_descent(problem, algorithm=algorithm, tolerance=1e-8)
    assert result.status == "optimal"
    np.testing.assert_array_equal(problem.sol, result.x)
    np.testing.assert_allclose(problem.dual_sol, answer("qp").y, atol=1e-3)


@pytest.mark.parametrize(
    ("given", "meant"),
    [
        ({}, {"method": "pdcd"}),
        ({"algorithm": "cd", "restart_period": 0}, {"method": "pdcd"}),
        ({"sampling": "kink_half"}, {"method": "pdcd", "selection": "kink_half"}),
        ({"screening": "gapsafe"}, {"method": "pdcd", "screening": True}),
        ({"tolerance": 1e-2, "seed": 4}, {"method": "pdcd", "tol": 1e-2, "seed": 4}),
        ({"tolerance": 0, "max_iter": 7}, {"method": "pdcd", "tol": 0, "max_epochs": 7}),
        ({"tolerance": 0, "max_time": 0}, {"method": "pdcd", "tol": 0, "max_time": 0}),
        ({"tol": 1e-2}, {"method": "pdcd", "tol": 1e-2}),
        ({"selection": "kink_half"}, {"method": "pdcd", "selection": "kink_half"}),
        ({"algorithm": "smart-cd"}, {"method": "smart"}),
        ({"accelerated": True, "restart_period": 3}, {"method": "smart", "restart": 3}),
        ({"check_period": 3}, {"method": "pdcd", "check_every": 3}),
        ({"print_style": "smoothed_gap", "average": 1, "min_change_in_x": 0}, {"method": "pdcd"}),
        ({"algorithm": "approx", "restart_period": 3}, {"method": "smart", "restart": 3}),
        ({"algorithm": "approx", "restart_period": 0}, {"method": "smart", "restart": False}),
    ],
    ids=label,
)
def test_options_are_those_of_solve(given, meant):
    problem = paper_problem("lasso")
    result = cd_solver.coordinate_descent(problem, **given)
    expected = cd_solver.solve(problem, **meant)
    assert (result.method, result.status) == (expected.method, expected.status)
    assert (result.epochs, result.x.tobytes()) == (expected.epochs, expected.x.tobytes())


@pytest.mark.parametrize("accelerated", [False, True])
@pytest.mark.parametrize("name", ["lasso", "qp"])
def test_a_small_change_in_x_stops_without_a_proof(name, accelerated):
    options = {"tolerance": 0, "accelerated": accelerated, "check_period": 1}
    early, late = (
        cd_solver.coordinate_descent(paper_problem(name), min_change_in_x=least, **options)
        for least in (1e-1, 1e-7)
    )
    assert early.status == late.status == "stopped" and 0 < early.epochs < late.epochs
    np.testing.assert_allclose(late.x, answer(name).x, atol=1e-3)


@pytest.mark.parametrize("algorithm", ["cd", "approx"])
def test_the_step_size_factor_changes_the_way_but_not_the_end(algorithm):
    options = {"algorithm": algorithm, "tolerance": 1e-8}
    results = [
        cd_solver.coordinate_descent(paper_problem("qp"), step_size_factor=factor, **options)
        for factor in (1e-6, 1, 1e6)
    ]
    assert len({result.history[1].objective for result in results}) == 3
    for result in results:
        assert result.status == "optimal"
        np.testing.assert_allclose(result.x, answer("qp").x, atol=1e-3)


def test_the_start_can_be_assigned():
    problem = paper_problem("lasso")
    problem.x_init = start = np.ones(problem.N)
    start[:] = 2
    first = cd_solver.coordinate_descent(problem).history[0]
    assert first.objective == pytest.approx(problem.objective(1))
    for bad in np.ones(problem.N + 1), np.nan, "zero":
        with pytest.raises((TypeError, ValueError), match="x_init"):
            problem.x_init = bad
    assert (problem.x_init == 1).all()
    problem.x_init = None
    assert problem.x_init is None


def test_limit_warns_at_the_callers_line():
    with pytest.warns(cd_solver.ConvergenceWarning) as caught:
        cd_solver.coordinate_descent(paper_problem("lasso"), max_iter=1)
    assert [warning.filename for warning in caught] == [__file__]


@pytest.mark.parametrize("verbose", [0, False, 0.5, 1, True])
def test_verbose(verbose, capfd):
    cd_solver.coordinate_descent(paper_problem("lasso"), verbose=verbose)
    assert bool("".join(capfd.readouterr())) == bool(verbose)


@pytest.mark.parametrize(
    ("name", "value"),
    [
        ("algorithm", "newton"), ("sampling", "greedy"), ("screening", "strong"),
        ("restart_period", -1), ("restart_period", 10), ("max_iter", -1), ("max_time", -1),
        ("tolerance", -1), ("tolerance", [1, 2]), ("method", "cd"), ("nonsense", 1),
        ("algorithm", "pure-cd"), ("algorithm", None), ("per_pass", 1), ("gamma_print_", 1),
        ("fixed_restart_period", True), ("print_style", "long"), ("min_change_in_x", -1),
        ("step_size_factor", 0), ("check_period", 0), ("accelerated", "yes"), ("average", 2),
    ],
)  # fmt: skip
def test_bad_option_is_named(name, value):
    with pytest.raises((ValueError, TypeError), match=name):
        cd_solver.coordinate_descent(paper_problem("lasso"), **{name: value})


@pytest.mark.parametrize(
    "both",
    [
        {"tolerance": 1e-2, "tol": 1e-9},
        {"max_iter": 5, "max_epochs": 9},
        {"sampling": "kink_half", "selection": "random"},
        {"restart_period": 5, "restart": 9},
    ],
    ids=label,
)
def test_an_option_under_both_its_names_is_refused(both):
    with pytest.raises(TypeError, match=" and ".join(both)):
        cd_solver.coordinate_descent(paper_problem("lasso"), algorithm="approx", **both)
