"""A matrix that is used without a copy is refused once its owner has refilled it."""

import pickle

import numpy as np
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose

import cdframe as cd

STORES = {
    "rows": np.array,
    "columns": np.asfortranarray,
    "slice": lambda A: np.hstack([A, A])[:, : A.shape[1]],
    "single": np.float32,
    "csr": sp.csr_array,
    "csc": sp.csc_matrix,
}
any_store = pytest.mark.parametrize("store", STORES.values(), ids=STORES)


def random(*shape):
    return np.random.default_rng(0).standard_normal(shape)


def values(A):
    return A.data if sp.issparse(A) else A


@any_store
@pytest.mark.parametrize("shape", [(6, 4), (600, 400)])
@pytest.mark.parametrize(
    "change",
    [lambda v: np.negative(v, out=v), lambda v: v.fill(1), np.random.default_rng(0).shuffle],
)
def test_a_refill_is_refused(change, shape, store):
    A = store(random(*shape))
    problem = cd.Problem(f="square", Af=A, bf=1, g="abs")
    change(values(A))
    for call in (cd.solve, cd.path, cd.coordinate_descent, pickle.dumps, lambda p: p.objective(1)):
        with pytest.raises(ValueError, match="Af has changed"):
            call(problem)


@any_store
@pytest.mark.parametrize(
    ("name", "more"), [("Af", {"f": "square"}), ("Ah", {"h": "abs"}), ("Q", {})]
)
def test_one_entry_of_a_small_matrix_is_noticed(name, more, store):
    A = store(np.eye(30) + 1)
    problem = cd.Problem(**{name: A}, **more)
    A[17, 17] = 3
    with pytest.raises(ValueError, match=f"{name} has changed"):
        cd.solve(problem)
    A[17, 17] = 2
    assert cd.solve(problem).status == "optimal"


@pytest.mark.parametrize("order", "CF")
@pytest.mark.parametrize("line", [np.s_[123], np.s_[:, 77]])
def test_one_line_of_a_large_matrix_is_noticed(line, order):
    A = np.array(random(1024, 512), order=order)
    problem = cd.Problem(f="square", Af=A)
    A[line] = 0
    with pytest.raises(ValueError, match="Af has changed"):
        cd.solve(problem)


@pytest.mark.parametrize("rows", [12, 3000])
def test_scipy_may_sort_the_entries(rows):
    A, b = sp.csr_array(random(rows, 8))[:, ::-1][:, [3, 1, 2, 0, 7, 5, 6, 4]], random(rows)
    problem, before = cd.Problem(f="square", Af=A, bf=b), A.indices.copy()
    A.sort_indices()
    assert (A.indices != before).any()
    assert_allclose(cd.solve(problem, tol=1e-12).x, np.linalg.lstsq(A.toarray(), b)[0], atol=1e-5)


@any_store
@pytest.mark.parametrize(
    "use",
    [
        lambda e, A, x: cd.minimize(cd.atoms.square(e)),
        lambda e, A, x: cd.minimize(cd.atoms.square(2 * e + cd.Variable() - 1)),
        lambda e, A, x: cd.minimize(cd.atoms.square(e + A @ x)),
        lambda e, A, x: cd.minimize(0, [e <= 1, e >= -1]),
        lambda e, A, x: e[1:],
        lambda e, A, x: e.sum(),
        lambda e, A, x: cd.concatenate([e, x]),
        lambda e, A, x: cd.solve(cd.minimize(cd.atoms.square(x)))[e],
    ],
)
def test_an_expression_is_refused(use, store):
    A, x = store(random(4, 4)), cd.Variable(4)
    products = A @ x, x @ A
    values(A)[:] = 1
    for e in products:
        with pytest.raises(ValueError, match="operand of @ has changed"):
            use(e, A, x)


@any_store
def test_a_quadratic_form_is_refused(store):
    P, x = store(np.eye(3) + 1), cd.Variable(3)
    terms = [cd.quad_form(e, P) for e in (x, 2 * x - 1, random(3, 3) @ x)]
    values(P)[:] *= 2
    for term in terms:
        with pytest.raises(ValueError, match="P has changed"):
            cd.minimize(term)


def test_what_was_copied_is_solved_as_built():
    A, b, x, c = random(9, 3), np.arange(9.0), cd.Variable(3), cd.Variable()
    expected = np.linalg.lstsq(np.c_[A, np.ones(9)], b)[0]
    problem = cd.minimize(cd.atoms.square(A @ x + c - b))
    A[:], b[:] = 0, 0
    assert_allclose(cd.solve(problem, tol=1e-12).x, expected, atol=1e-5)
