"""A column whose squares underflow is refused, in every storage, and nothing else is."""

import dask
import dask.array as da
import numpy as np
import pandas as pd
import pytest
import scipy.sparse as sp

import cdframe as cd
from cdframe.matrix import _lines, _range
from cdframe.runtime._threads import using_threads
from cdframe.sklearn import Lasso

rng = np.random.default_rng(0)
A = rng.standard_normal((140, 5))
b = A.sum(axis=1) + rng.standard_normal(140)


def with_stored_zeros(X):
    matrix = sp.csc_array(np.ones(X.shape))
    matrix.data[:] = X.ravel("F")
    return matrix


STORAGES = {
    "by rows": np.ascontiguousarray,
    "by columns": np.asfortranarray,
    "CSC": sp.csc_array,
    "CSR": sp.csr_array,
    "CSC with zeros": with_stored_zeros,
    "CSR with zeros": lambda X: with_stored_zeros(X).tocsr(),
    "Dask": lambda X: da.from_array(X, (70, 3)),
    "sparse Dask": lambda X: da.from_array(X, (70, 5)).map_blocks(sp.csr_array, dtype=X.dtype),
}


@pytest.fixture(params=STORAGES)
def store(request, monkeypatch):
    monkeypatch.setattr(_range, "_SLAB_ENTRIES", 64)
    with dask.config.set(scheduler="synchronous"):
        yield STORAGES[request.param]


@pytest.mark.parametrize(("size", "row"), [(2.0**-520, 0), (-1e-170, -1), (5e-324, 0)])
def test_one_faint_column_is_refused(store, size, row):
    X = A * [1, 0, 1, 0, 0]
    X[row, 3] = size
    with pytest.raises(ValueError, match=r"Af has entries so small.* in column 3: rescale"):
        cd.Problem(f="square", Af=store(X), bf=b)


def test_a_faint_column_is_found_by_any_thread():
    X = np.ones((2**11, 2**10), order="F")
    X[:, -1] = 1e-170
    with using_threads(2), pytest.raises(ValueError, match="in column 1023"):
        cd.Problem(f="square", Af=X)


def test_empty_columns_start_no_search(store, monkeypatch):
    monkeypatch.delattr(_lines, "faint_columns")
    assert cd.Problem(f="square", Af=store(A * [1, 0, 1, 0, 0])).N == 5


def test_a_faint_column_of_Ah_is_refused():
    with pytest.raises(ValueError, match=r"Ah has entries so small.* in column 1 and 1 more"):
        cd.Problem(h="abs", Ah=A * [1, 1e-170, 1, 1e-170, 1], bh=b)


@pytest.mark.parametrize(("dtype", "small"), [(np.float64, 1e-150), (np.float32, 1e-30)])
def test_empty_and_small_columns_and_a_chunk_of_tiny_rows_are_solved(store, dtype, small):
    scales = np.array([1, 0, small, 1, 1])
    X = A.copy()
    X[:70] *= 1e-170
    X = (X * scales).astype(dtype)
    result = cd.solve(cd.Problem(f="square", Af=store(X), bf=b))
    _, (best,), *_ = np.linalg.lstsq(X[:, scales > 0] / scales[scales > 0], b, rcond=None)
    assert result.status == "optimal" and result.objective == pytest.approx(best, rel=1e-6)


def test_tiny_entries_of_Q_and_of_a_linear_term_are_accepted():
    Q = np.diag([1, 1e-170])
    result = cd.solve(cd.Problem(Q=Q, q=[-1, -1], g=cd.atoms.box(lower=0, upper=2)))
    assert result.status == "optimal" and result.x == pytest.approx([1, 2])
    x = cd.Variable(2)
    result = cd.solve(cd.minimize(cd.atoms.square(x) + np.array([2, 1e-170]) @ x))
    assert result.status == "optimal" and result.objective == pytest.approx(-1)


@pytest.mark.parametrize("store", [np.asarray, sp.csc_array])
def test_a_column_that_centring_makes_faint_is_refused(store):
    X = A.copy()
    X[:, 2] = 1e-150
    assert Lasso(alpha=0).fit(store(X), b).coef_[2] == 0
    X[:, 2] += 1e-163 * A[:, 2]
    with pytest.raises(ValueError, match=r"X, once centred, has entries so small.* in column 2"):
        Lasso(alpha=0).fit(store(X), b)


@pytest.mark.parametrize(
    ("entry", "words"), [(1e-200, "in column 'b': rescale"), (1e200, r"overflow.*\(column 'b'\)")]
)
def test_a_frames_column_that_is_out_of_range_is_named(entry, words):
    with pytest.raises(ValueError, match=words):
        cd.Problem(f="square", Af=pd.DataFrame({"a": [1.0, 2.0], "b": [entry, entry]}))
