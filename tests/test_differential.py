"""No method says anything untrue of a random problem, in any units, order or storage."""

from collections import Counter
from dataclasses import replace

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
