"""The line searches, on functions whose minimum is known."""

import math

import pytest

from cdframe.linalg._line_search import backtrack, slope_root


def test_backtrack_takes_the_first_length_that_is_accepted():
    assert backtrack(lambda t: t if t < 0.1 else None) == 1 / 16
    assert backtrack(lambda t: t if t < 0.1 else None, trials=2) is None


@pytest.mark.parametrize("root", [1e-12, 0.3, 1.0, 7.0, 1e9])
@pytest.mark.parametrize(
    "shape",
    [lambda u: u - 1, lambda u: u**3 - 1, lambda u: math.nan if u > 1.5 else max(20 * u - 19, -1)],
    ids=["line", "cubic", "corner before an edge"],
)
def test_slope_root(shape, root):
    assert abs(shape(slope_root(lambda t: shape(t / root), -1.0) / root)) <= 0.1


def test_slope_root_keeps_to_the_longest_length():
    assert slope_root(lambda t: t - 100, -100.0, longest=1) == 1
