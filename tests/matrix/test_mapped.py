"""Memory-mapped matrices are solved where they lie."""

import tracemalloc

import numpy as np
import pytest
import scipy.sparse as sp

import cdframe as cd
from cdframe.matrix import _interface, _mapped
from cdframe.sklearn import Lasso, LassoCV, LinearSVC, LogisticRegression

SHAPES = {"tall": (20_000, 60), "wide": (400, 3000)}
STORAGES = [np.ascontiguousarray, np.asfortranarray, sp.csr_array, sp.csc_array]


@pytest.fixture(autouse=True)
def no_least_room(monkeypatch):
    """So that matrices of a few megabytes count as large."""
    monkeypatch.setattr(_interface, "LEAST_ROOM", 0)
    monkeypatch.setattr(_mapped, "strains_memory", lambda _: True)


def mapped(X, folder):
    def through_file(array, name):
        np.save(folder / name, array)
        return np.load(folder / f"{name}.npy", mmap_mode="r")

    if not sp.issparse(X):
        return through_file(X, "X")
    arrays = tuple(through_file(getattr(X, name), name) for name in ("data", "indices", "indptr"))
    return type(X)(arrays, shape=X.shape)


def data(shape, store):
    rng = np.random.default_rng(0)
    X = rng.standard_normal(shape) + 0.3
    return store(X), X[:, :9] @ np.arange(-4, 5) + rng.standard_normal(len(X))


def with_peak(work):
    tracemalloc.start()
    try:
        return work(), tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize("store", STORAGES)
@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize(("g", "cg"), [("abs", 200), ("square", 1e5)])
def test_no_copy_is_made(g, cg, shape, store, tmp_path):
    X, y = data(SHAPES[shape], store)
    on_disk, arguments = mapped(X, tmp_path), {"f": "square", "bf": y, "g": g, "cg": cg}
    result, peak = with_peak(lambda: cd.solve(cd.Problem(Af=on_disk, **arguments), threads=1))
    assert result.status == "optimal"
    assert result.objective == pytest.approx(cd.solve(cd.Problem(Af=X, **arguments)).objective)
    assert peak < 8 * np.prod(X.shape) / 3


@pytest.mark.parametrize("store", STORAGES[:2])
@pytest.mark.parametrize(
    "model",
    [
        Lasso(0.1),
        LassoCV(alphas=4, cv=2, eps=0.05),
        LogisticRegression(C=0.01, l1_ratio=0.5),
        LinearSVC(loss="hinge", C=1e-4, tol=1e-6),
    ],
    ids=lambda model: type(model).__name__,
)
def test_estimators_make_no_copy(model, store, tmp_path):
    X, y = data((6000, 200), store)
    y, on_disk = y if hasattr(model, "positive") else y > 0, mapped(X, tmp_path)
    expected = model.fit(X, y).coef_
    fitted, peak = with_peak(lambda: model.fit(on_disk, y))
    np.testing.assert_allclose(fitted.coef_, expected, atol=3e-3 * np.abs(expected).max())
    assert peak < 0.6 * X.nbytes


def test_a_named_method_needs_the_columns_in_place(tmp_path):
    X, y = data((200, 30), np.asfortranarray)
    arguments = {"f": "square", "bf": y, "g": "abs"}
    assert cd.solve(cd.Problem(Af=mapped(X, tmp_path), **arguments), "cd").status == "optimal"
    (tmp_path := tmp_path / "rows").mkdir()
    with pytest.raises(ValueError, match=r"memory-mapped.*copy 6,000 of its entries.*'auto'"):
        cd.solve(cd.Problem(Af=mapped(X.copy("C"), tmp_path), **arguments), "cd")
