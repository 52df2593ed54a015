"""Every kernel variant on every storage, against NumPy."""

from functools import partial

import numpy as np
import pytest
import scipy.sparse as sp
from reference import with_indices

import cdframe as cd
from cdframe.engine._columns import VARIANTS, current_variant, use_variant
from cdframe.matrix import StoredMatrix
from cdframe.matrix._kronecker import KroneckerMatrix

STORAGES = {
    "Fortran": np.asfortranarray,
    "C": np.ascontiguousarray,
    "csc32": lambda A: with_indices(sp.csc_array(A), np.int32),
    "csc64": lambda A: with_indices(sp.csc_array(A), np.int64),
    "csr32": lambda A: with_indices(sp.csr_array(A), np.int32),
    "csr64": lambda A: with_indices(sp.csr_array(A), np.int64),
}
# Lengths on both sides of each vector width and unrolling factor.
SHAPES = [(1, 1), (1, 9), (9, 1), (3, 2), (7, 8), (8, 15), (16, 17), (31, 33), (65, 32), (131, 67)]
# Only columns of more than 128 rows get the widest vectors. These leave every remainder.
LONG = range(129, 146)
SHAPES += [(rows, 3) for rows in LONG]
# Float32 entries are summed in double precision too.
close = partial(np.testing.assert_allclose, rtol=1e-12, atol=1e-12)


@pytest.fixture(params=VARIANTS, autouse=True)
def variant(request):
    previous = current_variant()
    use_variant(request.param)
    yield
    use_variant(previous)


@pytest.fixture(params=STORAGES)
def store(request):
    return STORAGES[request.param]


@pytest.fixture(params=[np.float64, np.float32])
def dtype(request):
    return request.param


def sample(rng, shape, dtype):
    """Columns of every density, from full to empty."""
    kept = rng.random(shape) < np.linspace(1, 0, shape[1])
    return (rng.standard_normal(shape) * kept).astype(dtype)


def assert_acts_like(matrix, A, rng):
    rows, columns = A.shape
    x = rng.standard_normal(columns) * (rng.random(columns) < 0.8)
    r, weights = rng.standard_normal(rows), rng.random(rows)
    assert matrix.shape == A.shape
    close(matrix.matvec(x), A @ x)
    close(matrix.rmatvec(r), A.T @ r)
    close(matrix.squares(), (A**2).sum(axis=0))
    close(matrix.squares(weights), weights @ A**2)
    X, R = rng.standard_normal((columns, 14)), rng.standard_normal((rows, 7))
    close(matrix.matmat(X), A @ X)
    close(matrix.rmatmat(R), A.T @ R)
    close(matrix.gram(None), A.T @ A)
    close(matrix.gram(weights), (A.T * weights) @ A)
    close(matrix.data.toarray() if matrix.sparse else matrix.data, A)
    first, out = columns // 3, np.zeros(columns)
    matrix.columns().dots(1, r, out, first, columns)
    close(out, np.where(np.arange(columns) >= first, A.T @ r, 0))
    close(StoredMatrix.trusted(matrix.rows()).rmatvec(x), A @ x)


def test_products(store, dtype):
    rng = np.random.default_rng(0)
    for shape in SHAPES:
        A = sample(rng, shape, dtype)
        data = store(A)
        matrix, A = StoredMatrix(data, "A"), A.astype(float)
        assert matrix.data is data
        chosen = np.arange(0, shape[1], 2)
        # Once before and once after the matrix has been asked for its columns.
        assert_acts_like(matrix.take(chosen), A[:, chosen], rng)
        assert_acts_like(matrix, A, rng)
        assert_acts_like(matrix.take(chosen), A[:, chosen], rng)


def test_selection_too_large_to_pack(store):
    rng = np.random.default_rng(0)
    A, chosen = rng.standard_normal((20_001, 8)), np.array([0, 1, 2, 4, 5, 6, 7])
    taken, x = StoredMatrix(store(A), "A").take(chosen), rng.standard_normal(7)
    close(taken.matvec(x), A[:, chosen] @ x)
    close(taken.rmatvec(A[:, 3].copy()), A[:, 3] @ A[:, chosen], atol=1e-9)
    close(taken.gram(None), A[:, chosen].T @ A[:, chosen], atol=1e-9)


def test_non_finite_entry_is_found_anywhere(store, dtype):
    for place, value in [((0, 0), np.nan), ((17, 9), np.inf), ((-1, -1), np.nan)]:
        A = np.ones((LONG[2], LONG[4]), dtype)
        A[place] = value
        with pytest.raises(ValueError, match="A contains NaN or infinity"):
            StoredMatrix(store(A), "A")


@pytest.mark.parametrize("storage", ["csc32", "csc64", "csr32", "csr64"])
def test_unsorted_and_duplicate_indices(storage, dtype):
    rng = np.random.default_rng(0)
    for indices in (rng.permutation(37), rng.integers(37, size=37)):
        data = STORAGES[storage](rng.standard_normal((37, 37)).astype(dtype))
        data.indices[-37:] = indices
        assert_acts_like(StoredMatrix(data, "A"), data.astype(float).toarray(), rng)


@pytest.mark.parametrize("storage", ["csc32", "csc64", "csr32", "csr64"])
def test_index_out_of_range(storage):
    for place, index in [(0, -1), (20, 37), (-1, 37)]:
        data = STORAGES[storage](np.ones((37, 37)))
        data.indices[place] = index
        with pytest.raises(ValueError, match="out of range"):
            StoredMatrix(data, "A")


def test_one_sweep(store, dtype):
    """The kernels that only a sweep calls: one dot product, and an addition with weights."""
    rng = np.random.default_rng(0)
    for rows in (7, *LONG[::3]):
        A, b = sample(rng, (rows, 5), dtype)[:, :4], rng.standard_normal(rows)
        A[0], weights = 1, 1 + rng.random(rows)
        problem = cd.Problem(f="square", Af=store(A), bf=b, cf=weights)
        result = cd.solve(problem, "cd", selection="cyclic", max_epochs=1, tol=0)
        x = np.zeros(4)
        for j, column in enumerate(A.astype(float).T):
            x[j] = (weights * column) @ (b - A @ x) / (weights @ column**2)
        close(result.x, x)


def test_sweeps_reach_the_optimality_conditions(store, dtype):
    rng = np.random.default_rng(0)
    A, b = sample(rng, (37, 45), dtype), rng.standard_normal(37)
    problem = cd.Problem(f="log1pexp", Af=store(A), bf=b, g="abs", cg=0.3)
    result = cd.solve(problem, tol=1e-12)
    assert result.status == "optimal"
    gradient, support = A.T @ (1 / (1 + np.exp(b - A @ result.x))), result.x != 0
    close(gradient[support], -0.3 * np.sign(result.x[support]), atol=1e-4)
    assert np.abs(gradient).max() <= 0.3 + 1e-4


def test_the_variants_are_those_of_the_cpu():
    needs = {"baseline": [], "avx2": ["AVX2", "FMA3"]}
    needs["avx512"] = [*needs["avx2"], "AVX512F", "AVX512VL", "AVX512DQ"]
    core = np._core if np.lib.NumpyVersion(np.__version__) >= "2.0.0" else np.core
    features = core._multiarray_umath.__cpu_features__
    assert list(VARIANTS) == [name for name in needs if all(map(features.get, needs[name]))]


@pytest.mark.parametrize("outputs", [2, 5])
@pytest.mark.parametrize("shape", SHAPES[:11])
def test_several_outputs_share_the_columns_of_their_factor(store, dtype, shape, outputs):
    rng = np.random.default_rng(outputs)
    X = sample(rng, shape, dtype)
    factor, A = StoredMatrix(store(X), "X"), np.kron(X.astype(float), np.eye(outputs))
    matrix = KroneckerMatrix(factor, outputs).stored()
    assert matrix.columns().values is factor.columns().values
    assert_acts_like(matrix, A, rng)
    chosen = np.arange(0, A.shape[1], 3)
    assert_acts_like(matrix.take(chosen), A[:, chosen], rng)
    assert_acts_like(KroneckerMatrix(factor, outputs).take(chosen), A[:, chosen], rng)


def test_outputs_of_outputs(store):
    rng = np.random.default_rng(0)
    X = sample(rng, (11, 4), np.float64)
    inner = KroneckerMatrix(StoredMatrix(store(X), "X"), 2)
    assert_acts_like(KroneckerMatrix(inner, 3).stored(), np.kron(X, np.eye(6)), rng)


def test_unknown_variant_is_refused():
    with pytest.raises(ValueError, match="baseline"):
        use_variant("nonsense")
