"""Products that read a matrix once for several vectors, against NumPy."""

import numpy as np
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose
from scipy.special import softmax

import cdframe as cd
from cdframe.engine._row_weights import RowWeights
from cdframe.matrix import StoredMatrix
from cdframe.matrix._centred import CentredMatrix
from cdframe.matrix._kronecker import KroneckerMatrix

STORES = [np.ascontiguousarray, np.asfortranarray, sp.csc_array, sp.csr_array]


@pytest.mark.parametrize("outputs", [1, 2, 3, 4, 7, 8, 10, 17, 33])
@pytest.mark.parametrize("dtype", [np.float64, np.float32])
@pytest.mark.parametrize("store", STORES)
def test_products(store, dtype, outputs):
    rng = np.random.default_rng(outputs)
    A = (rng.standard_normal((37, 21)) * (rng.random((37, 21)) < 0.3)).astype(dtype)
    W, R = rng.standard_normal((21, outputs)), rng.random((37, outputs))
    matrix, exact = StoredMatrix(store(A), "A"), A.astype(float)
    assert_allclose(matrix.matmat(W), exact @ W, atol=1e-12)
    assert_allclose(matrix.rmatmat(R), exact.T @ R, atol=1e-12)
    assert_allclose(matrix.squares_many(R), exact.T**2 @ R, atol=1e-12)


def centred(store, dtype, rng):
    """A matrix with signs, a centre and ones, and the same as an array."""
    X = (rng.standard_normal((301, 21)) * (rng.random((301, 21)) < 0.4)).astype(dtype)
    centre, signs = rng.standard_normal(21) * (np.arange(21) % 3 == 0), rng.choice([-1.0, 1], 301)
    array = signs[:, None] * np.column_stack([X - centre, np.ones(301)])
    return CentredMatrix(StoredMatrix(store(X), "X"), centre, signs, True), array


@pytest.mark.parametrize("dtype", [np.float64, np.float32])
@pytest.mark.parametrize("store", STORES)
def test_a_centred_matrix_in_slabs_and_written_out(store, dtype):
    rng = np.random.default_rng(0)
    (matrix, A), weights = centred(store, dtype, rng), rng.random(301) * (rng.random(301) < 0.7)
    assert_allclose(matrix.gram(weights), A.T * weights @ A, atol=1e-11)
    assert_allclose(matrix.gram(weights, single=True), A.T * weights @ A, atol=1e-3)
    for chosen in np.arange(22), np.array([0, 4, 5]), np.array([3, 21]), np.array([21]):
        data = matrix.take(chosen).data
        assert_allclose(data.toarray() if sp.issparse(data) else data, A[:, chosen], atol=1e-15)


@pytest.mark.parametrize("outputs", [1, 3, 4, 13])
@pytest.mark.parametrize("store", [np.ascontiguousarray, sp.csr_array])
def test_the_product_with_a_gram_matrix_leaves_out_negligible_rows(store, outputs):
    rng = np.random.default_rng(outputs)
    matrix, A = centred(store, np.float64, rng)
    weights, V = rng.random((301, 1)) * rng.random((301, outputs)), rng.normal(size=(22, outputs))
    rows, W = KroneckerMatrix(matrix, outputs).by_rows, RowWeights(weights.size, weights.ravel())
    kept = weights * (weights.max(axis=1, keepdims=True) > 0.2)
    assert_allclose(rows.gram_product(W, 0.2, V.ravel()), (A.T @ (kept * (A @ V))).ravel())


def test_some_columns_for_several_outputs_are_not_written_out():
    rng = np.random.default_rng(0)
    X, chosen = rng.standard_normal((2000, 12)), np.flatnonzero(rng.random(36) < 0.6)
    part, A = (
        KroneckerMatrix(StoredMatrix(X, "X"), 3).take(chosen),
        np.kron(X, np.eye(3))[:, chosen],
    )
    x, weights = rng.random(len(chosen)), rng.random(6000)
    assert isinstance(part, KroneckerMatrix)
    assert_allclose(part.matvec(x), A @ x, atol=1e-12)
    assert_allclose(part.rmatvec(weights), weights @ A)
    assert_allclose(part.squares(weights), weights @ A**2)
    assert_allclose(part.row_squares(x), A**2 @ x)
    assert_allclose(part.gram(weights), A.T * weights @ A)
    assert_allclose(part.data.toarray(), A)
    assert_allclose(part.take(np.array([1, 4])).data.toarray(), A[:, [1, 4]])


@pytest.mark.parametrize("method", ["auto", "cd", "smart", "pdcd"])
@pytest.mark.parametrize("width", [1, 3])
@pytest.mark.parametrize("store", STORES)
def test_sweeps_on_shared_columns_reach_the_multinomial_optimum(store, width, method):
    rng = np.random.default_rng(0)
    X = rng.standard_normal((40, 6)) * (rng.random((40, 6)) < 0.6)
    observed = X.T @ np.eye(3)[rng.integers(3, size=40)]
    loss = {"f": "logsumexp", "blocks_f": range(0, 121, 3), "q": -observed.ravel()}
    penalty = {"g": "norm2", "blocks": range(0, 19, width), "cg": 2}
    problem = cd.Problem(Af=KroneckerMatrix(StoredMatrix(store(X), "X"), 3), **loss, **penalty)
    W = cd.solve(problem, method=method, tol=1e-12).x.reshape(6, 3)
    moved = (W - X.T @ softmax(X @ W, axis=1) + observed).reshape(-1, width)
    shrunk = moved * (1 - 2 / np.maximum(np.linalg.norm(moved, axis=1, keepdims=True), 2))
    assert 0 < np.count_nonzero(W) < W.size
    assert_allclose(shrunk.ravel(), W.ravel(), atol=1e-4)


def test_the_column_of_ones_sums_many_equal_terms_to_the_last_digits():
    """Or the intercepts of a tall multinomial fit could never be proved optimal."""
    rows = 200_000
    matrix = CentredMatrix(StoredMatrix(np.zeros((rows, 1)), "X"), np.zeros(1), None, True)
    assert abs(matrix.rmatmat(np.full((rows, 4), 1 / rows))[-1] - 1).max() < 1e-15
