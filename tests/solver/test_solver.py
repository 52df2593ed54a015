"""A solver that lasts gives what a fresh solve of the updated problem gives."""

import copy
import pickle

import numpy as np
import pandas as pd
import pytest
import scipy.sparse as sp
from differential import arguments_of
from numpy.testing import assert_allclose, assert_array_equal
from reference import random_problem

import cdframe as cd

RNG = np.random.default_rng(0)
A, B = RNG.standard_normal((30, 8)), RNG.standard_normal(30)


def lasso(**more):
    return cd.Problem(**{"f": "square", "Af": A, "bf": B, "cf": 0.5, "g": "abs", "cg": 2} | more)


def ridge(A, b, weight):
    return np.linalg.solve(A.T @ A + 2 * weight * np.eye(A.shape[1]), A.T @ b)


@pytest.mark.parametrize("seed", range(20))
def test_each_update_gives_the_fresh_solution(seed):
    rng = np.random.default_rng(seed)
    problem = random_problem(rng, seed % 2 == 1, size=10)
    solver, arguments = cd.Solver(problem), arguments_of(problem)
    solver.solve()
    for name in ("cg", "bf", "cf", "ch", "Af", "Q"):
        if arguments[name] is not None:
            arguments[name] = 1.2 * arguments[name]
            again, fresh = (
                solver.update(**{name: arguments[name]}).solve(),
                cd.solve(cd.Problem(**arguments)),
            )
            assert again.status == fresh.status
            assert again.objective == pytest.approx(fresh.objective, rel=3e-6, abs=1e-8)


def test_sizes_atoms_and_terms_can_change():
    solver = cd.Solver(lasso(), tol=1e-12)
    solver.solve()
    assert_allclose(solver.update(g="square").solve().x, ridge(A, B, 2), atol=1e-6)
    assert_allclose(
        solver.update(Af=A[:20, :5], bf=B[:20]).solve().x, ridge(A[:20, :5], B[:20], 2), atol=1e-6
    )
    assert solver.update(h="eq_const", Ah=np.ones(5), bh=1).solve().x.sum() == pytest.approx(1)
    assert solver.update(h=None, Ah=None, bh=None).solve().y.size == 0


def test_a_solve_starts_from_the_last_and_leaves_it_alone():
    solver = cd.Solver(lasso())
    first = solver.solve()
    kept = first.x.copy()
    assert first.epochs > 0 and solver.solve().epochs == 0
    solver.update(bf=-B).solve()
    assert_array_equal(first.x, kept)
    first.x[:] = np.nan
    assert_allclose(solver.solve().x, -kept, atol=1e-5)


def test_no_solve_starts_from_a_certificate():
    solver = cd.Solver(cd.Problem(g="box_zero_one", q=[1, 2], h="eq_const", Ah=[1, 1], bh=3))
    assert solver.solve().status == "infeasible"
    assert_allclose(solver.update(bh=1.5).solve().x, [1, 0.5], atol=1e-6)


def test_the_callers_problem_and_vectors_are_their_own():
    problem, b = lasso(), 2 * B
    solver = cd.Solver(problem).update(bf=b)
    b[:] = 0
    assert_array_equal(problem.bf, B)
    assert_array_equal(solver.problem.bf, 2 * B)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"bf": B[:5], "cg": 9}, "bf has shape"),
        ({"cg": -1}, "cg"),
        ({"bff": B}, "did you mean 'bf'"),
        ({"tol": 1e-3}, "no argument 'tol'"),
        ({"Af": np.full((30, 8), np.nan)}, "Af"),
    ],
)
def test_a_refused_update_changes_nothing(changes, message):
    solver = cd.Solver(problem := lasso())
    with pytest.raises((TypeError, ValueError), match=message):
        solver.update(**changes)
    assert solver.problem is problem
    assert_array_equal(solver.solve().x, cd.solve(problem).x)


def test_a_refilled_matrix_must_be_given_again():
    own = A.copy()
    solver = cd.Solver(lasso(Af=own, g="square"), tol=1e-12)
    solver.solve()
    own *= 2
    for call in (solver.solve, lambda: solver.update(cg=1)):
        with pytest.raises(ValueError, match="Af has changed"):
            call()
    assert_allclose(solver.update(Af=own).solve().x, ridge(own, B, 2), atol=1e-6)


def test_an_update_is_matched_by_label():
    names = [f"row {k}" for k in range(30)]
    solver = cd.Solver(lasso(Af=pd.DataFrame(A, names), bf=pd.Series(-B, names)))
    for _ in range(2):
        assert_array_equal(solver.update(bf=pd.Series(B, names)[::-1]).problem.bf, B)
    for each in (solver, pickle.loads(pickle.dumps(solver))):
        assert_array_equal(each.update(Af=pd.DataFrame(A, names)[::-1]).problem.Af, A)
    with pytest.raises(ValueError, match="Af"):
        solver.update(Af=pd.DataFrame(A[:20], names[:20]))


def test_variables_and_duals_outlast_an_update():
    x = cd.Variable(2)
    total = x.sum() == 1
    solver = cd.Solver(cd.minimize(cd.atoms.square(x), [total]), tol=1e-10)
    result = solver.update(bh=3).solve()
    assert_allclose(result[x], [1.5, 1.5])
    assert result.dual(total) == pytest.approx(-3)


@pytest.mark.parametrize(
    "clone", [copy.deepcopy, lambda solver: pickle.loads(pickle.dumps(solver))]
)
def test_a_copy_goes_on_alone(clone):
    solver = cd.Solver(lasso(Af=sp.csr_array(A)), tol=1e-9)
    x = solver.solve().x
    twin = clone(solver)
    assert twin.solve().epochs == 0
    twin.update(bf=-B).solve()
    assert_allclose(solver.solve().x, x)


def test_the_plan_names_its_steps():
    own = cd.compile_atom("planned", "double value(double x) { return fabs(x); }")
    lines = str(cd.Solver(lasso(g=own, h=cd.atoms.box(upper=0.1))).plan).splitlines()
    assert [line.split(":")[0] for line in lines] == ["hint", "fold", "hint", "working-set"]
    assert str(cd.Solver(lasso(), "cd").plan).startswith("cd")


def test_alm_is_the_augmented_lagrangian():
    problem = lasso(h="eq_const", Ah=np.ones(8))
    auto, alm = cd.solve(problem), cd.solve(problem, "alm")
    assert (auto.method, alm.method, alm.status) == ("interior-point", "alm", "optimal")
    assert alm.objective == pytest.approx(auto.objective, rel=2e-6)
    assert str(cd.Solver(problem, "alm").plan).startswith("alm")


@pytest.mark.parametrize(
    "more", [{}, {"h": "abs", "Ah": A[:4]}, {"h": "norm2", "Ah": A, "bh": 1, "blocks_h": [0, 30]}]
)
def test_a_callback_sees_the_point(more):
    problem, seen = lasso(**more), []

    def spoil(record):
        seen.append((problem.objective(record.x), record.objective))
        record.x[:] = np.nan

    result = cd.solve(problem, callback=spoil, check_every=1)
    assert result.status == "optimal" and len(seen) == len(result.history) > 1
    assert_allclose(*np.transpose(seen))
    assert all(record.x is None for record in result.history)
    assert_array_equal(result.x, cd.solve(problem, check_every=1).x)


def test_a_callback_of_a_path_sees_each_solution():
    seen = []
    path = cd.path(lasso(), np.geomspace(3, 1, 12), callback=lambda record: seen.append(record.x))
    assert all(any(np.array_equal(x, point) for point in seen) for x in path.x)
