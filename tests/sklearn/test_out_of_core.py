"""Memory maps and Dask arrays give the models of arrays in memory, or a clear refusal."""

import numpy as np
import pytest
from optimality import assert_same, data, net
from sklearn.base import clone

import cdframe.sklearn as cs
from cdframe.matrix import _mapped

MODELS = {
    "poisson": (net("poisson"), "poisson"),
    "standardised": (
        net("squares", standardize=True, penalty_factors=[1, 1, np.inf, 1, 1, 1]),
        "squares",
    ),
    "tasks": (cs.MultiTaskLasso(0.1), "tasks"),
    "cox": (cs.CoxRegressor(), "cox"),
    "svr": (cs.LinearSVR(C=0.01, loss="squared_epsilon_insensitive", epsilon=0.1), "squares"),
    "tube": (cs.LinearSVR(C=0.01), "squares"),
    "liblinear": (cs.LogisticRegression(solver="liblinear"), "logistic"),
    "reweighted": (cs.Reweighted(cs.Lasso(0.1), "adaptive"), "squares"),
    "folds": (cs.PathCV(net("gamma", standardize=True), 2, 2), "gamma"),
    "cox folds": (cs.PathCV(cs.CoxRegressor(), 2, 2), "cox"),
    "scored folds": (cs.LogisticRegressionCV(Cs=[0.001, 0.1], cv=2), "logistic"),
    "task folds": (cs.MultiTaskLassoCV(alphas=2, cv=2), "tasks"),
}


@pytest.fixture(params=["mapped", "dask"])
def store(request, tmp_path, monkeypatch):
    def mapped(X):
        np.save(tmp_path / "X.npy", X)
        return np.load(tmp_path / "X.npy", mmap_mode="r")

    if request.param == "mapped":
        monkeypatch.setattr(_mapped, "strains_memory", lambda _: True)
        yield mapped
        return
    array = pytest.importorskip("dask.array")
    with pytest.importorskip("dask").config.set(scheduler="synchronous"):
        yield lambda X: array.from_array(X, chunks=(400, -1))


@pytest.mark.parametrize("name", MODELS)
def test_the_model_is_the_same(name, store):
    model, given = MODELS[name][0], data(MODELS[name][1], "tall")
    assert_same(given.fit(clone(model), store), given.fit(clone(model)), 1e-3)
