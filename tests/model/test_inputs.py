"""One problem in many containers, and awkward problems that are still valid."""

import numpy as np
import pandas as pd
import pytest
import scipy.sparse as sp
from containers import CONTAINERS, X, Y, contents, stored_state
from reference import with_indices

import cdframe as cd

pytestmark = pytest.mark.filterwarnings("error")

BASE = {"f": "square", "Af": X, "bf": Y, "cf": 0.5, "g": "abs", "cg": 2}


def solve(x0=None, **changes):
    result = cd.solve(cd.Problem(**BASE | changes), x0=x0)
    assert result.status == "optimal"
    return result


def assert_same_answer(**changes):
    before = contents(changes)
    result = solve(**changes)
    np.testing.assert_allclose(result.x, [1.5, 0.5], rtol=1e-6)
    assert result.x.dtype == np.float64
    assert result.objective == pytest.approx(23)
    assert contents(changes) == before


@pytest.mark.parametrize("container", CONTAINERS)
def test_dense_containers(container):
    assert_same_answer(Af=CONTAINERS[container](X), bf=CONTAINERS[container](Y))


@pytest.mark.parametrize("order", "CF")
@pytest.mark.parametrize("mode", ["r", "r+"])
def test_memory_mapped(tmp_path, order, mode):
    np.save(tmp_path / "Af", X.copy(order))
    np.save(tmp_path / "bf", Y)
    assert_same_answer(**{k: np.load(tmp_path / f"{k}.npy", mmap_mode=mode) for k in ("Af", "bf")})


def assert_same_sparse_answer(A, bf=Y):
    before = stored_state(A)
    result = solve(Af=A, bf=bf)
    np.testing.assert_allclose(result.x, [1.5, 0.5], rtol=1e-6)
    assert result.objective == pytest.approx(23)
    assert stored_state(A) == before


@pytest.mark.parametrize("layout", ["csc", "csr", "coo", "bsr", "dia", "dok", "lil"])
@pytest.mark.parametrize("kind", ["matrix", "array"])
@pytest.mark.parametrize("dtype", [np.float64, np.float32, np.int32])
def test_sparse_formats(layout, kind, dtype):
    assert_same_sparse_answer(getattr(sp, f"{layout}_{kind}")(X.astype(dtype)))


@pytest.mark.parametrize("layout", ["csc", "csr", "coo"])
@pytest.mark.parametrize("index", [np.int32, np.int64])
@pytest.mark.parametrize("flaw", ["none", "unsorted", "duplicates", "stored zeros"])
def test_sparse_structure(layout, index, flaw):
    dense = np.vstack([X, [0, 0]]) if flaw == "stored zeros" else X
    rows, columns = np.indices(dense.shape).reshape(2, -1)
    values = dense.ravel()
    if flaw == "unsorted":
        rows, columns, values = rows[::-1], columns[::-1], values[::-1]
    if flaw == "duplicates":
        rows, columns = np.tile(rows, 2), np.tile(columns, 2)
        values = np.append(3 * values, -2 * values)
    if layout == "coo":
        A = sp.coo_array((values, (rows.astype(index), columns.astype(index))), dense.shape)
    else:
        major, minor = (rows, columns) if layout == "csr" else (columns, rows)
        order = np.argsort(major, kind="stable")
        parts = values[order], minor[order], np.append(0, np.bincount(major).cumsum())
        A = with_indices(getattr(sp, f"{layout}_array")(parts, dense.shape), index)
    assert_same_sparse_answer(A, np.append(Y, 0)[: len(dense)])


@pytest.mark.slow  # it compiles with Numba
@pytest.mark.parametrize("layout", ["coo", "gcxs", "dok"])
def test_arrays_of_the_package_sparse(layout):
    sparse = pytest.importorskip("sparse")
    np.testing.assert_allclose(
        solve(Af=sparse.COO.from_numpy(X).asformat(layout)).x, [1.5, 0.5], rtol=1e-6
    )


def test_a_frame_of_dummies_stays_sparse():
    frame = pd.DataFrame({"size": [1.5, 0, 2, 3], "kind": list("abca")})
    frame = pd.get_dummies(frame, sparse=True)
    stored = cd.Problem(f="square", Af=frame).Af
    assert stored.nnz == 8
    np.testing.assert_array_equal(stored.toarray(), np.c_[[1.5, 0, 2, 3], np.eye(3)[[0, 1, 2, 0]]])


storages = pytest.mark.parametrize("store", [np.asfortranarray, np.array, sp.csc_array])
AWKWARD = {
    "zero column": ({"Af": np.column_stack([X, np.zeros(4)])}, [1.5, 0.5, 0]),
    "zero target": ({"bf": np.zeros(4)}, [0, 0]),
    "one free variable": ({"cg": [0, 2]}, [2, 0.5]),
    "no penalty": ({"cg": 0}, [2, 1]),
    "tiny penalty": ({"cg": 1e-12}, [2, 1]),
    "ridge": ({"g": "square"}, [1, 0.5]),
    "tiny target": ({"bf": Y * 1e-6, "cg": 2e-6}, [1.5e-6, 0.5e-6]),
    "huge matrix": ({"Af": X * 1e100, "cg": 2e100}, [1.5e-100, 0.5e-100]),
    "tiny matrix": ({"Af": X * 1e-150, "cg": 2e-150}, [1.5e150, 0.5e150]),
    "huge target": ({"bf": Y * 1e100, "cg": 2e100}, [1.5e100, 0.5e100]),
    "tiny weights": ({"cf": 0.5e-100, "cg": 2e-100}, [1.5, 0.5]),
    "one row": ({"Af": [[1.0, 2]], "bf": [5]}, [0, 2]),
    "one column": ({"Af": X[:, :1]}, [1.5]),
    "zero matrix": ({"Af": 0 * X}, [0, 0]),
    "booleans": ({"Af": X > 0}, [10 / 3, 4 / 3]),
    "0-d weights": ({"cf": np.array(0.5), "cg": np.array(2)}, [1.5, 0.5]),
    "distant start": ({"x0": [1e6, -1e6]}, [1.5, 0.5]),
}


@storages
@pytest.mark.parametrize("case", AWKWARD)
def test_awkward(case, store):
    changes, expected = AWKWARD[case]
    changes = changes | {"Af": store(changes.get("Af", X))}
    np.testing.assert_allclose(solve(**changes).x, expected, rtol=1e-6)
    x0 = changes.pop("x0", None)
    path = cd.path(cd.Problem(**BASE | changes), [2, 1], x0=x0)
    assert list(path.status) == ["optimal"] * 2
    np.testing.assert_allclose(path.x[-1], expected, rtol=1e-6)


@storages
def test_repeated_column(store):
    assert solve(Af=store(X[:, [0, 0, 1]])).objective == pytest.approx(23)


@storages
@pytest.mark.parametrize("row", range(4))
@pytest.mark.parametrize("times", [0, 2])
def test_row_weight_drops_or_repeats_the_row(store, row, times):
    counts = np.where(np.arange(4) == row, times, 1)
    weighted = solve(Af=store(X), cf=0.5 * counts)
    repeated = solve(Af=X.repeat(counts, axis=0), bf=Y.repeat(counts))
    assert weighted.objective == pytest.approx(repeated.objective)
    np.testing.assert_allclose(weighted.x, repeated.x, atol=1e-3)


@storages
def test_badly_scaled_poisson_regression(store):
    A = np.array([[0.0, 1], [0, 1], [1000, 1], [1000, 1]])
    result = cd.solve(cd.Problem(f="exp", Af=store(A), q=-A.T @ [0, 2, 1e6, 1e6]))
    assert result.status == "optimal"
    np.testing.assert_allclose(result.x * [1000, 1], [np.log(1e6), 0], atol=1e-3)


@storages
@pytest.mark.parametrize("labels", [[1, 1, -1, -1], [1, 1, 1, -1]], ids=["strictly", "weakly"])
def test_separable_logistic_ends_by_itself(store, labels):
    problem = cd.Problem(f="log1pexp", Af=store(-np.array(labels)[:, None] * X))
    result = cd.solve(problem)
    assert result.status == "optimal"
    assert np.isfinite(result.x).all()


BASE_X, BASE_Y = np.array([[1.0, 1], [1, -1], [-1, 1], [-1, -1]]), np.array([6.0, 4, 2, 0])


def test_a_huge_row_of_weight_zero_sets_no_scale():
    data = {"Af": np.r_[BASE_X, [[1e12, 1e12]]], "bf": np.r_[BASE_Y, 0], "cf": [0.5] * 4 + [0]}
    result = cd.solve(cd.Problem(f="square", **data, g="abs", cg=2))
    assert result.status == "optimal" and result.objective == pytest.approx(23)


def test_a_weighted_ridge_with_no_live_variable():
    result = cd.solve(cd.Problem(f="square", Af=BASE_X, g="square", cg=[1, 2]))
    assert result.status == "optimal" and not result.x.any()


@pytest.mark.parametrize(
    ("message", "changes"),
    [
        ("Af has entries so small", {"Af": BASE_X * 1e-170}),
        ("Af has shape.*memory", {"Af": [[1.0] * 10**6] * 10**6}),
        ("bf has shape.*memory", {"bf": range(10**30)}),
    ],
)
def test_data_beyond_reach_are_refused(message, changes):
    with pytest.raises(ValueError, match=message):
        cd.Problem(f="square", **{"Af": BASE_X} | changes)
