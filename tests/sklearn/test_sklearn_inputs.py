"""The estimators on many containers, on awkward and on bad data, and while they run."""

import os
import pickle
import tracemalloc
import warnings
from concurrent.futures import ThreadPoolExecutor
from functools import cache

import numpy as np
import pandas as pd
import pytest
import scipy.sparse as sp
from containers import CONTAINERS, X, Y
from events import Clocks, ctrl_c
from numpy.testing import assert_allclose
from sklearn.base import clone, is_classifier
from threadpoolctl import threadpool_limits

import cdframe as cd
import cdframe.sklearn as cs

pytestmark = pytest.mark.filterwarnings("error")
intercepts = pytest.mark.parametrize("intercept", [True, False])
storages = pytest.mark.parametrize("store", [np.asarray, sp.csr_array], ids=["dense", "sparse"])

CLASSES = np.array([1.0, 1, 0, 0])
# By symmetry the second coefficient is zero, and the first minimises 4 max(0, 1 − w)² + w² / 2.
SVC_COEF = [[8 / 9, 0]]


@pytest.mark.parametrize("container", CONTAINERS)
def test_dense_containers(container):
    data = [CONTAINERS[container](a) for a in (X, Y, np.ones(4), CLASSES.astype(int))]
    if container == "pandas categories":  # a frame of them is refused as X
        data[0] = X
    before = pickle.dumps([np.asarray(a, float) for a in data])
    A, y, weights, classes = data
    warnings.filterwarnings("ignore", "A column-vector y")  # scikit-learn's checks demand it
    model = cs.Lasso(0.5).fit(A, y, weights, offset=weights)
    assert_allclose(model.coef_, [1.5, 0.5], rtol=1e-6)
    assert_allclose(model.predict(A, offset=weights), [5, 4, 2, 1], rtol=1e-6)
    if np.asarray(classes).dtype != object:  # as in scikit-learn
        assert_allclose(cs.LinearSVC().fit(A, classes, weights).coef_, SVC_COEF, atol=1e-5)
    assert pickle.dumps([np.asarray(a, float) for a in data]) == before


def unsorted_duplicates():
    values = np.column_stack([3 * X[:, ::-1], -2 * X]).ravel()
    return sp.csr_array((values, np.tile([1, 0, 0, 1], 4), 4 * np.arange(5)), (4, 2))


SPARSE = {name: sp.csr_matrix(X).asformat(name) for name in ("csc", "coo", "bsr", "dia", "lil")}


@intercepts
@pytest.mark.parametrize("case", [*SPARSE, "duplicates"])
def test_sparse_matrices(case, intercept):
    A = SPARSE[case] if case in SPARSE else unsorted_duplicates()
    before = pickle.dumps(A.data)
    model = cs.Lasso(0.5, fit_intercept=intercept).fit(A, Y)
    assert_allclose(model.predict(A), X @ [1.5, 0.5] + 3 * intercept, atol=1e-6)
    model = cs.LinearSVC(loss="hinge", fit_intercept=intercept).fit(A, CLASSES)
    assert_allclose(model.coef_, [[1, 0]], atol=1e-4)
    assert pickle.dumps(A.data) == before


def test_a_sparse_frame_keeps_its_names():
    frame = pd.DataFrame(X, columns=["a", "b"]).astype(pd.SparseDtype(float, 0))
    model = cs.Lasso(0.5).fit(frame, Y)
    assert list(model.feature_names_in_) == ["a", "b"]
    with pytest.raises(ValueError, match="feature names"):
        model.predict(frame[["b", "a"]])


AWKWARD = {
    "zero column": (cs.Lasso(0.5), np.column_stack([X, np.zeros(4)]), Y, [1.5, 0.5, 0]),
    "zero matrix": (cs.Lasso(0.5), 0 * X, Y, [0, 0]),
    "one column": (cs.Lasso(0.5), X[:, :1], Y, [1.5]),
    "zero target": (cs.Lasso(0.5), X, 0 * Y, [0, 0]),
    "one free variable": (cs.Lasso(0.5, penalty_factors=[0, 1]), X, Y, [2, 0.5]),
    "no penalty": (cs.Lasso(0), X, Y, [2, 1]),
    "tiny penalty": (cs.Lasso(1e-12 / 4), X, Y, [2, 1]),
    "ridge": (cs.ElasticNet(1, l1_ratio=0), X, Y, [1, 0.5]),
    "0-d alpha": (cs.Lasso(np.array(0.5)), X, Y, [1.5, 0.5]),
    "median": (cs.QuantileRegressor(alpha=0), np.c_[[1, -1, 1, -1, 0]], [3, -3, 3, -3, 100], [3]),
}


@storages
@intercepts
@pytest.mark.parametrize("case", AWKWARD)
def test_awkward(case, intercept, store):
    model, A, y, expected = AWKWARD[case]
    model = clone(model).set_params(fit_intercept=intercept).fit(store(A), y)
    assert_allclose(model.coef_, expected, atol=1e-5)


@intercepts
def test_repeated_column(intercept):
    coef = cs.Lasso(0.5, fit_intercept=intercept).fit(X[:, [0, 0, 1]], Y).coef_
    assert_allclose([abs(coef[:2]).sum(), coef[2]], [1.5, 0.5], rtol=1e-6)


_rng = np.random.default_rng(0)
A = _rng.standard_normal((24, 4)) + 0.5
B = A @ [2, -1, 0, 0.5] + 1 + _rng.standard_normal(24)
SIGNS = B + _rng.standard_normal(24) > 2
# Each model, for X times s and y times t. Its coefficients are then t / s times as large.
MODELS = {
    "Lasso": lambda s, t: cs.Lasso(0.1 * s * t),
    "ElasticNet": lambda s, t: cs.ElasticNet(0.1 * s * s, l1_ratio=0),
    "LassoCV": lambda s, t: cs.LassoCV(alphas=3, cv=[(np.arange(2, 14), np.arange(14, 24))]),
    "GroupLasso": lambda s, t: cs.GroupLasso(2, 0.1 * s * t),
    "AtomRegressor": lambda s, t: cs.AtomRegressor(cd.atoms.huber(delta=t), alpha=0.1 * s * t),
    "QuantileRegressor": lambda s, t: cs.QuantileRegressor(quantile=0.4, alpha=0.02 * s),
    "LogisticRegression": lambda s, t: cs.LogisticRegression(C=1 / s, l1_ratio=1),
    "LinearSVC": lambda s, t: cs.LinearSVC(C=1 / s**2),
}
REGRESSORS = [name for name in MODELS if not is_classifier(MODELS[name](1, 1))]


def case_of(name, s=1.0, t=1.0, **options):
    return MODELS[name](s, t).set_params(**options), B * t if name in REGRESSORS else SIGNS


@cache
def plain_coef(name, intercept=True):
    model, y = case_of(name, fit_intercept=intercept)
    return model.fit(A, y).coef_


@intercepts
@pytest.mark.parametrize(
    ("name", "s", "t"),
    [(name, s, 1) for name in MODELS if name != "QuantileRegressor" for s in (1e100, 1e-150)]
    + [("QuantileRegressor", s, 1) for s in (1e8, 1e-8)]
    + [(name, 1, t) for name in REGRESSORS for t in (1e-6, 1e-100)],
)
def test_the_units_do_not_matter(name, s, t, intercept):
    model, y = case_of(name, s, t, fit_intercept=intercept)
    assert_allclose(model.fit(A * s, y).coef_ * s / t, plain_coef(name, intercept), atol=2e-3)


@pytest.mark.parametrize("name", REGRESSORS)
def test_a_distant_target_moves_only_the_intercept(name):
    model, y = case_of(name)
    assert_allclose(model.fit(A, y + 1e9).coef_, plain_coef(name), atol=2e-3)


@storages
def test_cross_validation_of_a_constant_target(store):
    model = cs.LassoCV(alphas=3, cv=2).fit(store(A), np.full(24, 0.1))
    assert not model.coef_.any() and model.intercept_ == pytest.approx(0.1)


@intercepts
@pytest.mark.parametrize("name", [name for name in MODELS if name != "LassoCV"])
def test_weights_drop_and_repeat_rows_from_a_distant_start(name, intercept):
    counts = np.r_[0, 2, np.ones(22, int)]
    model, y = case_of(name, fit_intercept=intercept, warm_start=True)
    expected = model.fit(A.repeat(counts, axis=0), y.repeat(counts)).coef_
    model.coef_ = np.resize([1e6, -1e6], expected.shape)
    assert_allclose(model.fit(A, y, counts).coef_, expected, atol=2e-3)


@intercepts
def test_separable_classes_without_a_penalty(intercept):
    with pytest.warns(UserWarning, match="no finite coefficient to column 0 of X"):
        model = cs.LogisticRegression(C=np.inf, fit_intercept=intercept).fit(X, CLASSES)
    assert np.isfinite(model.coef_).all() and model.score(X, CLASSES) == 1


def pandas(a):
    return (pd.DataFrame if a.ndim == 2 else pd.Series)(a)


SPOILED = {
    "NaN": (lambda a: a + np.nan, "NaN"),
    "infinity": (lambda a: a + np.inf, "infinity"),
    "NA": (lambda a: pandas(a + np.nan).astype("Float64"), "NaN"),
    "masked": (lambda a: np.ma.array(a, mask=True), "masked"),
    "masked rows": (lambda a: list(np.ma.array(a, mask=True)), "masked"),
    "complex": (lambda a: a + 1j, "complex"),
    "complex list": (lambda a: (a + 1j).tolist(), "complex"),
    "complex pandas": (lambda a: pandas(a + 1j), "complex"),
    "ragged": (lambda a: [[1, 2], [3], [4], [5]], "ragged"),
    "3-D": (lambda a: np.ones((4, 2, 2)), r"\(4, 2, 2\)"),
    "no columns": (lambda a: np.ones((4, 0)), r"\(4, 0\)"),
}
SPOILED_NUMBERS = {
    "enormous": (lambda a: np.broadcast_to(1, (10**7, 10**7)), "memory"),
    "None": (lambda a: np.full(a.shape, None), "missing"),
    "text list": (lambda a: a.astype(str).tolist(), "text"),
    "text pandas": (lambda a: pandas(a.astype(str)), "text"),
    "dates": (lambda a: pandas(a.astype(int).astype("M8[s]")), "dates"),
    "durations": (lambda a: a.astype(int).astype("m8[s]"), "timedelta"),
}


@pytest.mark.parametrize("case", SPOILED | SPOILED_NUMBERS)
def test_bad_data_are_named(case):
    spoil, cause = (SPOILED | SPOILED_NUMBERS)[case]
    data = {"X": X, "y": Y, "sample_weight": np.ones(4), "offset": np.ones(4)}
    for name in data:
        with pytest.raises((ValueError, TypeError), match=rf"^{name}\b.*{cause}"):
            cs.Lasso().fit(**data | {name: spoil(data[name])})
    with pytest.raises((ValueError, TypeError), match=rf"^X\b.*{cause}"):
        cs.Lasso().fit(X, Y).predict(spoil(X))
    if case in SPOILED:
        with pytest.raises(ValueError, match=rf"\by\b.*{cause}"):
            cs.LogisticRegression().fit(X, spoil(CLASSES))


@pytest.mark.parametrize(
    ("model", "arguments", "message"),
    [
        (cs.Lasso(), {"y": Y[:3]}, "X has 4 and y has 3"),
        (cs.Lasso(), {"y": 1.0}, r"y has shape \(\)"),
        (cs.Lasso(), {"X": X[:0]}, "X has 0 sample"),
        (cs.Lasso(), {"X": sp.coo_array((4, 10**12))}, "X .*memory"),
        (cs.Lasso(), {"sample_weight": Y[:3]}, r"sample_weight .*\(3,\).*\(4,\)"),
        (cs.Lasso(), {"sample_weight": 1e308}, "sample_weight .*overflow"),
        (cs.Lasso(penalty_factors=[1, -1]), {}, "penalty_factors .*negative"),
        (cs.Lasso(penalty_factors=np.nan), {}, "penalty_factors .*NaN"),
        (cs.Lasso(bounds=(np.nan, 1)), {}, "bounds .*NaN"),
        (cs.Lasso(1e300, penalty_factors=1e300), {}, "penalty_factors .*overflows"),
        (cs.Lasso(fit_intercept=np.ones(2)), {}, "fit_intercept must be True or False"),
        (cs.Lasso(random_state="a"), {}, "random_state"),
        (cs.LassoCV(alphas=10**13, cv=2), {}, "alphas .*memory"),
        (cs.LassoCV(cv=[([0, 9], [2])]), {}, "cv .*4 samples"),
        (cs.LassoCV(cv=[([0, 1], [])]), {}, "cv .*empty"),
        (cs.LinearSVC(loss="hinje"), {}, "loss .*did you mean 'hinge'"),
        (cs.Lasso(bounds=np.array(1.0)), {}, "bounds must be a pair"),
        (cs.GroupLasso({1: [0], 2: [1]}), {}, "groups .*not dict"),
        (cs.GroupLasso(iter([1, 1])), {}, "groups .*not list_iterator"),
        (cs.GroupLasso([[0, [1]]]), {}, "an index in groups"),
        (cs.ElasticNetCV(l1_ratio=[], cv=2), {}, "l1_ratio is empty"),
        (cs.LogisticRegression(l1_ratio=np.ones(2)), {}, "l1_ratio must be a number"),
        (cs.AtomRegressor(np.abs), {}, "loss .*compile_atom"),
        (cs.AtomRegressor(cd.atoms.huber(delta=[1, 2])), {}, "loss: delta .*2 values"),
        (cs.AtomClassifier(penalty="sorted_l1"), {}, "penalty: .*weights"),
        (
            cs.AtomRegressor(penalty=cd.atoms.box(lower=[1, 2, 3]), groups=[[1], [0]]),
            {},
            "penalty: lower .*3 values",
        ),
        (cs.LinearSVC(class_weight=[1, 2]), {}, "class_weight must be a dict or 'balanced'"),
        (cs.LinearSVC(class_weight={0: 0, 1: 0}), {}, "class_weight .*zero"),
        (cs.LinearSVC(class_weight={0: -1}), {}, "class_weight .*negative"),
        (cs.LinearSVC(class_weight={0: np.nan}), {}, "class_weight .*NaN"),
    ],
)
def test_bad_arguments_are_named(model, arguments, message):
    with pytest.raises((ValueError, TypeError), match=message):
        model.fit(**{"X": X, "y": CLASSES} | arguments)


def test_folds_as_masks():
    first = np.arange(24) < 10
    errors = [
        cs.LassoCV(alphas=3, cv=[fold]).fit(A, B).mse_path_
        for fold in ((first, ~first), (list(range(10)), list(range(10, 24))))
    ]
    assert_allclose(*errors)


@pytest.mark.slow
def test_a_loss_that_returns_nan_warns():
    source = """
        double value(double x, const double *p)    { return NAN; }
        double gradient(double x, const double *p) { return NAN; }
    """
    with (
        pytest.warns(RuntimeWarning, match="failed its check"),
        pytest.warns(cd.ConvergenceWarning, match="NaN"),
    ):
        cs.AtomRegressor(cd.compile_atom("not_a_number", source)).fit(X, Y)


@pytest.mark.skipif(os.name != "posix", reason="needs POSIX signals")
def test_ctrl_c_interrupts_and_the_next_fit_works(monkeypatch):
    chain = sp.diags_array([-1.0, 2, -1], offsets=[-1, 0, 1], shape=(20_000, 20_000))
    model, clocks = cs.Lasso(1e-9, tol=0, max_iter=10**7), Clocks(monkeypatch)
    with pytest.raises(KeyboardInterrupt), clocks.after(5e7, ctrl_c):
        model.fit(chain, np.sqrt(np.arange(20_000)))
    assert_allclose(model.set_params(alpha=0.5, tol=None).fit(X, Y).coef_, [1.5, 0.5])


def test_fits_in_threads_give_the_same_bits():
    with threadpool_limits(2), ThreadPoolExecutor(3) as pool:
        fits = list(pool.map(lambda case: case[0].fit(A, case[1]), map(case_of, MODELS)))
    assert [m.coef_.tobytes() for m in fits] == [plain_coef(name).tobytes() for name in MODELS]


@pytest.mark.parametrize("name", ["Lasso", "LassoCV", "LinearSVC"])
def test_sparse_data_stay_sparse(name):
    data = sp.random_array((3000, 3000), density=1e-3, format="csr", rng=0)
    model, _ = case_of(name, tol=1e-2)
    y = data @ np.ones(3000) > 1
    tracemalloc.start()
    try:
        model.fit(data, y).predict(data)
        assert tracemalloc.get_traced_memory()[1] < 8 * 3000**2 / 10
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize(
    "fit",
    [
        lambda X, Y: cs.MultiTaskLasso().fit(X, Y),
        lambda X, Y: cs.Lasso().fit(X, Y),
        lambda X, Y: cs.GroupLasso(10).fit(X, Y),
        lambda X, Y: cs.MultiTaskLassoCV().fit(X, Y),
        lambda X, Y: cs.lasso_path(X, Y[:, 0], alphas=1000),
        lambda X, Y: cs.fit_path(cs.Lasso(), X, Y[:, :20], np.ones(100)),
        lambda X, Y: cs.PathCV(cs.Lasso(), np.ones(100)).fit(X, Y[:, :20]),
        lambda X, Y: cs.LogisticRegressionCV(Cs=200).fit(X, np.arange(20) % 2),
    ],
)
def test_coefficients_that_cannot_fit_are_refused(fit, monkeypatch):
    monkeypatch.setattr("cdframe.runtime._memory._limits", lambda: [(2**27, "this test has")])
    with pytest.raises(ValueError, match="cannot fit in memory"):
        fit(sp.eye_array(20, 10**4, format="csr"), np.eye(20, 500))
