"""The pandas arguments of a problem are matched by their labels."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import cdframe as cd

rng = np.random.default_rng(0)
VARIABLES, ROWS, LIMITS = list("abcd"), list("pqrstu"), list("xyz")
ROOT = rng.standard_normal((4, 4))


def series(labels):
    return pd.Series(0.5 + rng.random(len(labels)), labels)


def frame(labels):
    return pd.DataFrame(rng.standard_normal((len(labels), 4)), labels, VARIABLES)


ATOMS = {"f": "square", "g": "abs", "h": "abs"}
GIVEN = {
    "Af": frame(ROWS),
    "Ah": frame(LIMITS),
    "Q": pd.DataFrame(ROOT @ ROOT.T, VARIABLES, VARIABLES),
}
GIVEN |= {name: series(VARIABLES) for name in ("q", "x_init", "cg", "Dg", "bg")}
GIVEN |= {"bf": series(ROWS), "cf": series(ROWS), "bh": series(LIMITS), "ch": series(LIMITS)}


def solution(**arguments):
    return cd.solve(cd.Problem(**arguments), tol=1e-10).x


def turned(value):
    """Each axis in another order."""
    for axis, size in enumerate(value.shape):
        value = value.take(np.roll(np.arange(size), 1 + axis), axis=axis)
    return value


@pytest.mark.parametrize("name", GIVEN)
def test_any_argument_may_have_another_order(name):
    expected = solution(**ATOMS, **{key: value.to_numpy() for key, value in GIVEN.items()})
    given = GIVEN | {name: turned(GIVEN[name])}
    x = pd.Series(solution(**ATOMS, **given), given["Af"].columns)  # which set the order
    assert_allclose(x[VARIABLES], expected, atol=1e-4)


def test_the_rows_of_an_identity_are_the_variables():
    q, bf = GIVEN["q"], GIVEN["bg"]
    assert_allclose(solution(f="square", q=q, bf=turned(bf)), bf - q / 2, atol=1e-5)


@pytest.mark.parametrize("labels", [range(4), list("dcbe"), list("ddba")])
def test_other_labels_go_by_position(labels):
    Q, q = GIVEN["Q"], GIVEN["q"]
    assert_allclose(solution(Q=Q, q=q.set_axis(labels)), -np.linalg.solve(Q, q), atol=1e-4)


@pytest.mark.parametrize("entry", [np.nan, np.inf, "red"])
@pytest.mark.parametrize("name", ["Af", "Ah", "Q"])
def test_a_refusal_names_the_column(name, entry):
    with pytest.raises((TypeError, ValueError), match=f"{name}.*'c'"):
        cd.Problem(**ATOMS, **GIVEN | {name: GIVEN[name].assign(c=entry)})
