"""The atoms that have their own exp and log, against extended precision."""

from decimal import Decimal, localcontext

import numpy as np
import pytest
from scipy.special import logsumexp, softmax, xlogy

import cdframe as cd

RNG = np.random.default_rng(0)
POINTS = np.concatenate([RNG.uniform(-705, 705, 60), RNG.normal(0, 2, 140), [0, 1e-300, -1e-17]])
SHARES = np.concatenate([RNG.random(100), 10 ** RNG.uniform(-300, 0, 50), [1 - 1e-16]])


def terms(name, size, edges=None):
    return cd.Problem(f=name, Af=np.ones((size, 1)), blocks_f=edges)._parts.f.terms


def exactly(function, points):
    with localcontext(prec=330):
        return np.array([float(function(Decimal(x))) for x in points])


@pytest.mark.parametrize(
    ("name", "value", "slope"),
    [
        ("exp", Decimal.exp, Decimal.exp),
        ("log1pexp", lambda x: (1 + x.exp()).ln(), lambda x: 1 / (1 + (-x).exp())),
    ],
)
def test_values_and_slopes_are_right_to_the_last_digits(name, value, slope):
    f = terms(name, len(POINTS))
    np.testing.assert_array_max_ulp(f.values(POINTS), exactly(value, POINTS), 3)
    np.testing.assert_array_max_ulp(f.gradient(POINTS), exactly(slope, POINTS), 3)


def test_logarithms_are_right_to_the_last_digits():
    found = np.array([cd.atoms.log1pexp.conjugate([y]) for y in SHARES])
    expected = exactly(lambda y: y * y.ln() + (1 - y) * (1 - y).ln(), SHARES)
    np.testing.assert_allclose(found, expected, rtol=0, atol=3e-16)
    for y in 1e3, 1e150, 1e300:
        assert cd.atoms.exp.conjugate([y]) == pytest.approx(y * (np.log(y) - 1), rel=1e-15)


def test_special_values():
    x = np.array([-np.inf, -800, -740, 709.7, 710, np.inf, np.nan])
    with np.errstate(all="ignore"):
        np.testing.assert_allclose(terms("exp", 7).values(x), np.exp(x), rtol=1e-15)
        np.testing.assert_allclose(terms("log1pexp", 7).values(x), np.logaddexp(0, x), rtol=1e-15)


def test_blocks_of_every_length_in_one_run():
    edges = np.cumsum([0, 1, 2, 255, 256, 257, 3, 3, 700, 100, 100, 100, 1])
    x = np.random.default_rng(0).normal(0, 5, edges[-1]).round(1)  # with ties
    f, blocks = terms("logsumexp", len(x), edges), np.split(x, edges[1:-1])
    p = np.concatenate([softmax(block) for block in blocks])
    assert f.values(x) == pytest.approx([logsumexp(block) for block in blocks], rel=1e-14)
    assert f.gradient(x) == pytest.approx(p, rel=1e-13)
    assert f.curvature(x, p) == pytest.approx(p * (1 - p), abs=1e-15)
    entropies = np.add.reduceat(xlogy(p, p), edges[:-1])
    assert f.fenchel_young(0 * x, p)[1] == pytest.approx(np.log(np.diff(edges)) + entropies)
