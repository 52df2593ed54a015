"""The pandas arguments of a problem are matched by their labels."""

import pickle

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


@pytest.mark.parametrize("labels", [range(4), list("efgh"), list("abce")])
def test_labels_that_do_not_contradict_the_positions_go_by_them(labels):
    Q, q = GIVEN["Q"], GIVEN["q"]
    assert_allclose(solution(Q=Q, q=q.set_axis(labels)), -np.linalg.solve(Q, q), atol=1e-4)


@pytest.mark.parametrize("labels", ["dcbe", "bcde", "ddba"])
def test_labels_that_partly_match_in_other_places_are_refused(labels):
    with pytest.raises(ValueError, match=r"q has labels of Q .* lacks '[ac]'"):
        cd.Problem(Q=GIVEN["Q"], q=GIVEN["q"].set_axis(list(labels)))


def test_lagged_rows_go_by_position_but_not_shuffled_ones():
    A, b = GIVEN["Af"][:-1], GIVEN["bf"][1:]
    assert_allclose(solution(f="square", Af=A, bf=b), np.linalg.lstsq(A, b)[0], atol=1e-4)
    with pytest.raises(ValueError, match="bf has labels of Af"):
        cd.Problem(f="square", Af=A, bf=b[::-1])


def test_positions_beside_a_shuffle_of_them_are_refused():
    A, b = (GIVEN[name].reset_index(drop=True) for name in ("Af", "bf"))
    for given in {"Af": A, "bf": turned(b)}, {"Af": turned(A), "bf": b}:
        with pytest.raises(ValueError, match="of Af and bf, one has the labels 0, 1, 2"):
            cd.Problem(f="square", **given)
    with pytest.raises(ValueError, match="of Af and y in f"):
        cd.Problem(f=cd.atoms.tweedie(y=turned(b), power=1), Af=A)
    both = solution(f="square", Af=A[::-1], bf=b.iloc[[2, 0, 1, 5, 3, 4]])
    assert_allclose(both, np.linalg.lstsq(A, b)[0], atol=1e-4)


def test_vectors_are_matched_with_each_other_beside_a_matrix_without_labels():
    A, b, weights = GIVEN["Af"].reset_index(drop=True), GIVEN["bf"], GIVEN["cf"]
    expected = np.linalg.solve(A.T * weights.to_numpy() @ A, A.T @ (weights * b).to_numpy())
    assert_allclose(solution(f="square", Af=A, bf=b, cf=turned(weights)), expected, atol=1e-4)


@pytest.mark.parametrize("keep", [lambda x: x, lambda x: pickle.loads(pickle.dumps(x))])
def test_an_atoms_parameters_are_matched(keep):
    upper = pd.Series([0.1, 9, 0.3, 9], VARIABLES)
    lower, centre = upper - [0.05, 20, 1, 8], pd.Series([1, 2, -3, 0.0], VARIABLES)
    box, eye = keep(cd.atoms.box(upper=turned(upper)))(lower=lower[::-1]), np.eye(4)
    for term in {"g": box}, {"h": box}, {"h": box, "Ah": pd.DataFrame(eye, VARIABLES)}:
        problem = keep(cd.Problem(f="square", bf=centre, **term))
        assert_allclose(cd.solve(problem, tol=1e-10).x, centre.clip(lower, upper), atol=1e-4)
    assert box != box(upper=box.params["upper"]) and box == keep(box)


def test_a_loss_parameter_is_matched_with_the_rows():
    A, y = GIVEN["Af"], GIVEN["bf"]
    x = solution(f=cd.atoms.tweedie(y=turned(y), power=1), Af=A)
    assert_allclose(A.T @ (np.exp(A @ x) - y), 0, atol=1e-4)


def test_each_atom_of_a_list_is_matched_with_its_own_entries():
    box, centre = cd.atoms.box(lower=0, upper=pd.Series({"d": 2, "c": 1})), pd.Series(5, VARIABLES)
    x = solution(f="square", bf=centre, g=["zero", box], blocks=[0, 2, 4])
    assert_allclose(x, [5, 5, 1, 2], atol=1e-4)


def test_a_parameter_with_one_label_is_not_spread_over_the_others():
    with pytest.raises(ValueError, match=r"upper in g .* lacks 'b'"):
        cd.Problem(Q=GIVEN["Q"], g=cd.atoms.box(lower=0, upper=pd.Series({"a": 1})))


def test_a_point_is_matched_too():
    problem, x = cd.Problem(Q=GIVEN["Q"]), GIVEN["q"]
    problem.x_init = turned(x)
    assert_allclose(problem.x_init, x)
    assert problem.objective(turned(x)) == pytest.approx(x @ GIVEN["Q"] @ x / 2)


@pytest.mark.parametrize("entry", [np.nan, np.inf, "red"])
@pytest.mark.parametrize("name", ["Af", "Ah", "Q"])
def test_a_refusal_names_the_column(name, entry):
    with pytest.raises((TypeError, ValueError), match=f"{name}.*'c'"):
        cd.Problem(**ATOMS, **GIVEN | {name: GIVEN[name].assign(c=entry)})
