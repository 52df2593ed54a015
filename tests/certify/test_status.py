"""The status as a function of measured numbers."""

from math import inf, nan

import pytest

from cdframe.certify._gap_scale import gap_scale
from cdframe.certify._measures import Measures
from cdframe.certify._stall import Stall
from cdframe.certify._status import decide, relative_error, reported_gap
from cdframe.objective._data_scale import DataScale

TOL = 1e-6
BLANK = Measures(objective=100.0, scale=100.0)  # so a gap of 1e-4 is allowed
PROVEN = BLANK._replace(gap=9e-5)
STATIONARY = BLANK._replace(estimate=9e-5, dual_residual=9e-7, hidden_gain=9e-5)


@pytest.mark.parametrize(
    ("start", "changes", "status"),
    [
        (BLANK, {}, None),
        (PROVEN, {}, "optimal"),
        (PROVEN, {"gap": 2e-4}, None),
        (PROVEN, {"gap": nan}, None),
        (PROVEN, {"primal_residual": 9e-7, "violation_cost": 9e-5}, "optimal"),
        (PROVEN, {"primal_residual": 2e-6}, None),
        (PROVEN, {"primal_residual": 1e-12, "violation_cost": 2e-4}, None),
        (PROVEN, {"primal_residual": 1e-12, "violation_cost": inf}, None),
        (PROVEN, {"roundoff": 4e-5}, "optimal"),
        (PROVEN, {"roundoff": 6e-5}, None),
        (PROVEN, {"objective": inf, "scale": inf, "gap": inf}, None),
        (PROVEN, {"objective": 0.0, "scale": 0.0, "gap": 0.0}, "optimal"),
        (PROVEN, {"objective": 0.0, "scale": 0.0, "gap": 1e-300}, None),
        (PROVEN, {"failed": True}, "numerical_error"),
        (STATIONARY, {}, "optimal"),
        (STATIONARY, {"estimate": 2e-4}, None),
        (STATIONARY, {"dual_residual": 2e-6}, None),
        (STATIONARY, {"hidden_gain": 2e-4}, None),
        (STATIONARY, {"hidden_gain": inf}, None),
        (STATIONARY, {"hidden_gain": nan}, None),
        (STATIONARY, {"violation_cost": inf}, None),
        (BLANK, {"ray": True}, "unbounded"),
        (BLANK, {"farkas": True}, "infeasible"),
        (BLANK, {"farkas": True, "ray": True}, "infeasible"),
        (BLANK, {"farkas": True, "failed": True}, "numerical_error"),
    ],
)
def test_status(start, changes, status):
    assert decide(start._replace(**changes), TOL) == status


def test_a_tolerance_of_zero_is_never_met():
    assert decide(PROVEN._replace(gap=0.0), 0) is None


@pytest.mark.parametrize(
    ("measures", "gap", "is_bound", "error"),
    [
        (PROVEN._replace(estimate=1e-9, dual_residual=1.0), 9e-5, True, 9e-7),
        (PROVEN._replace(violation_cost=1.0), 9e-5, True, 1e-2),
        (STATIONARY._replace(gap=5.0, dual_residual=0.1), 9e-5, False, 0.1),
        (STATIONARY._replace(hidden_gain=3.0), 3.0, False, 0.03),
        (BLANK._replace(estimate=1.0), inf, True, 1e-2),
        (BLANK._replace(estimate=0.0), inf, True, 2 * TOL),
    ],
)
def test_what_is_reported(measures, gap, is_bound, error):
    assert reported_gap(measures, TOL) == (gap, is_bound)
    assert relative_error(measures, TOL) == pytest.approx(error)


@pytest.mark.parametrize("size", [1e10, 1e28, inf])
def test_a_diverging_iterate_cannot_raise_the_scale_above_the_data(size):
    assert gap_scale(1e-3, size, size, DataScale(5.0, 5.0), TOL) <= 5.0


def test_the_scale_is_the_objective_unless_that_is_next_to_zero():
    data = DataScale(5.0, 5.0)
    assert gap_scale(-1e-3, 10.0, 0.0, data, TOL) == 1e-3
    assert gap_scale(0.0, 10.0, 0.0, data, TOL) == pytest.approx(1e-5)


@pytest.mark.parametrize(
    ("stall", "values", "stalled"),
    [
        (Stall(2), [8, 7, 6, 3, 2, 2], [0, 0, 1, 0, 0, 1]),
        (Stall(1, gain=0.1), [-10, -10.5, -12], [0, 1, 0]),
        (Stall(1, goal=1.0), [4, 4, 1, 1], [0, 1, 0, 0]),
        (Stall(2), [nan, nan], [0, 1]),
    ],
)
def test_stall(stall, values, stalled):
    assert [stall.update(value) for value in values] == stalled


def test_a_stall_that_has_cost_little_does_not_count():
    stall = Stall(1)
    assert [stall.update(1.0, work) for work in (1e9, 2e9, 5e9)] == [False, False, True]
