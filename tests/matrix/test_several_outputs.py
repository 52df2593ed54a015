"""Products that read a matrix once for several vectors, against NumPy."""

import numpy as np
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose

from cdframe.matrix import StoredMatrix


@pytest.mark.parametrize("outputs", [1, 2, 3, 4, 7, 8, 10, 17, 33])
@pytest.mark.parametrize("dtype", [np.float64, np.float32])
@pytest.mark.parametrize(
    "store", [np.ascontiguousarray, np.asfortranarray, sp.csc_array, sp.csr_array]
)
def test_products(store, dtype, outputs):
    rng = np.random.default_rng(outputs)
    A = (rng.standard_normal((37, 21)) * (rng.random((37, 21)) < 0.3)).astype(dtype)
    W, R = rng.standard_normal((21, outputs)), rng.random((37, outputs))
    matrix, exact = StoredMatrix(store(A), "A"), A.astype(float)
    assert_allclose(matrix.matmat(W), exact @ W, atol=1e-12)
    assert_allclose(matrix.rmatmat(R), exact.T @ R, atol=1e-12)
    assert_allclose(matrix.squares_many(R), exact.T**2 @ R, atol=1e-12)
