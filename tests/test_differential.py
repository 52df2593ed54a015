"""No method says anything untrue of a random problem, in any units, order or storage."""

from collections import Counter
from dataclasses import replace

import differential_copies
import differential_known
import numpy as np
import pytest
from differential import Case, fault, judge
from hypothesis import given, settings
from hypothesis import strategies as st
from reference import cvxpy_solution

import cdframe as cd

EXPONENTS = st.integers(-8, 8)


@pytest.mark.parametrize("disturbed", [False, True])
@pytest.mark.parametrize("with_h", [False, True])
@settings(max_examples=15, derandomize=True, database=None, deadline=None)
@given(seed=st.integers(0, 2**32), size=st.integers(2, 12), units=st.tuples(EXPONENTS, EXPONENTS))
def test_every_method_agrees_with_cvxpy(with_h, disturbed, seed, size, units):
    assert not judge(Case(seed, with_h, size, *units, disturbed), Counter())


@pytest.mark.parametrize("seed", [244, 380, 2516, 4961, 5081])
def test_cases_that_once_failed_are_solved(seed):
    counts = Counter()
    assert not judge(Case.numbered(seed), counts)
    assert counts["auto", "optimal where CVXPY is optimal"] == 1


@pytest.mark.parametrize("seed", [511, 4781, 4784])
def test_cases_on_a_knife_edge_get_no_false_status(seed):
    assert not judge(Case.numbered(seed), Counter())


def test_the_judge_sees_untruths():
    problem = cd.Problem(f="square", bf=[3.0, 1.0], g="abs")
    result, reference = cd.solve(problem), cvxpy_solution(problem)
    off = replace(result, objective=result.objective * (1 + 1e-5))
    assert fault(result, reference, 1) is None
    assert "off by" in fault(off, reference, 1)
    assert "understates" in fault(replace(off, status="max_epochs"), reference, 1)
    assert "solvable" in fault(replace(result, status="infeasible"), reference, 1)
    assert "but unbounded" in fault(result, reference._replace(status="unbounded"), 1)


@pytest.mark.parametrize(("name", "role"), differential_copies.PLACES)
def test_a_copy_of_each_atom_in_each_role(name, role):
    statuses = []
    for scale in (1e-4, 1.0, 1e4):
        problem = differential_copies.with_one_atom(name, role, scale, np.random.default_rng(0))
        status, found = differential_copies.judge(name, problem, role)
        assert not found
        statuses.append(status)
    assert statuses.count("optimal") >= 2


@pytest.mark.parametrize("seed", [1029, 1041, 1401, 1680, 1806, 1985, 2392])
def test_copies_that_once_got_a_false_status(seed):
    assert differential_copies.judge(*differential_copies.numbered(seed), seed) == ("optimal", None)


@pytest.mark.parametrize("seed", range(0, 24, 2))
def test_a_chain_of_constraints_gets_no_false_status(seed):
    assert not differential_known.judge(differential_known.numbered(seed), epochs=300)[1]


@pytest.mark.parametrize(("size", "order"), [(3000, 2), (300, 3), (100, 4)])
def test_a_violation_is_worth_its_true_multiplier(size, order):
    known = differential_known.shape_constraint(size, order, "ineq_const", np.random.default_rng(0))
    assert not differential_known.judge(known, epochs=600)[1]


def test_a_singular_Q_gets_its_status():
    judged = [differential_known.judge(differential_known.numbered(k)) for k in range(1, 80, 2)]
    assert not any(found for _, found in judged)
    assert judged.count(("optimal", None)) >= 39  # x can drift too far along the null space
