"""Labels: of the rows and columns of pandas objects, and of groups."""

import pickle

import numpy as np
import pandas as pd
import pytest
from estimators import ESTIMATORS, quick, target
from matplotlib.figure import Figure
from numpy.testing import assert_allclose
from optimality import assert_same, data
from scipy.optimize import lsq_linear
from sklearn.base import clone
from sklearn.model_selection import GroupKFold

import cdframe as cd
import cdframe.sklearn as cs

X, Y, WEIGHTS, OFFSET = data("squares")
FRAME = pd.DataFrame(X, [f"row {i}" for i in range(40)], list("uvwxyz"))


def shuffled(values, labels=FRAME.index):
    kind = pd.Series if np.ndim(values) == 1 else pd.DataFrame
    return kind(values, labels).sample(frac=1, random_state=0)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("name", ESTIMATORS)
def test_rows_are_matched_by_position(name):
    model, labels = quick(name), FRAME.index[::-1]
    y = target(model, Y, data("logistic").y)
    theirs = clone(model).fit(X, y, WEIGHTS, offset=OFFSET)
    given = (pd.Series if y.ndim == 1 else pd.DataFrame)(y, labels), pd.Series(WEIGHTS, labels)
    offset = pd.Series(OFFSET, labels)
    assert_same(model.fit(FRAME, *given, offset=offset), theirs)
    assert list(model.feature_names_in_) == list(FRAME)
    score = theirs.score(X, y, WEIGHTS, offset=OFFSET)
    assert model.score(FRAME, *given, offset=offset) == pytest.approx(score, abs=1e-5)


def test_so_are_strata_groups_and_the_scorers_data():
    given = {"sample_weight": WEIGHTS, "strata": np.arange(40) % 3, "groups": np.arange(40) // 7}
    labelled = {name: pd.Series(value, FRAME.index[::-1]) for name, value in given.items()}

    def scoring(model, X, y, sample_weight):
        return model.score(X, y, sample_weight)

    model, y = cs.PathCV(cs.CoxRegressor(), 3, GroupKFold(2), scoring=scoring), data("cox").y
    ours = clone(model).fit(FRAME, y, **labelled)
    assert_allclose(ours.loss_path_, model.fit(X, y, **given).loss_path_)


@pytest.mark.parametrize("groups", [None, [[5, 0], [1, 4, 2], [3]]])
def test_the_parameters_of_a_penalty_are_matched_with_the_columns(groups):
    upper = np.arange(1, 7) / 20
    limits = shuffled(upper, FRAME.columns)
    model = cs.AtomRegressor("square", cd.atoms.box(lower=-9, upper=limits), groups=groups)
    free = cs.AtomRegressor("square", cd.atoms.box(lower=-9, upper=9), groups=groups)
    bounds = np.r_[np.full(6, -9), -np.inf], np.r_[upper, np.inf]
    expected = lsq_linear(np.c_[X, np.ones(40)], Y, bounds, tol=1e-12).x[:6]
    for each in (
        clone(model).set_params(penalty__lower=-8),
        clone(model).set_params(**model.get_params()),
        pickle.loads(pickle.dumps(model)),
        free.set_params(penalty__upper=limits),
        cs.PathCV(model, [1.0], 2),
    ):
        assert_allclose(each.fit(FRAME, Y).coef_, expected, atol=1e-4)


def test_labels_that_partly_match_the_columns_are_refused():
    values = pd.Series(1.0, list("zyxwvU"))
    for name, model in {
        "penalty_factors": cs.Lasso(penalty_factors=values),
        "bounds": cs.Lasso(bounds=(None, values)),
        "groups": cs.GroupLasso(values),
        "upper in penalty": cs.AtomRegressor(penalty=cd.atoms.box(lower=0, upper=values)),
    }.items():
        with pytest.raises(ValueError, match=f"{name} has labels of the columns .* lacks 'u'"):
            model.fit(FRAME, Y)


@pytest.mark.parametrize(
    ("model", "options"),
    [
        (cs.Lasso(0.1), {"penalty_factors": [np.inf, 1, 0, 2, 1, 1]}),
        (cs.GroupLasso(alpha=0.1), {"groups": list("abcbca")}),
        (cs.GroupLasso(alpha=0.1), {"penalty_factors": [np.inf, 1, 0, 2, 1, 1]}),
        (cs.GroupLasso(list("fedcba"), 0.1), {}),
    ],
)
def test_columns_are_matched_by_label(model, options):
    lower = -np.arange(6) / 20
    theirs = clone(model).set_params(bounds=(lower, None), **options).fit(X, Y)
    labelled = {name: shuffled(value, FRAME.columns) for name, value in options.items()}
    ours = clone(model).set_params(bounds=(shuffled(lower, FRAME.columns), None), **labelled)
    assert_same(ours.fit(FRAME, Y), theirs)


@pytest.mark.parametrize("model", [cs.Lasso(), cs.PathCV(cs.PoissonRegressor(), 2, 2)])
@pytest.mark.parametrize(
    "column",
    [
        np.r_[np.nan, X[1:, 0]],
        np.r_[np.inf, X[1:, 0]],
        1e200 * X[:, 0],
        ["red"] * 40,
        pd.Categorical(["red", "blue"] * 20),
        pd.array([1, None] * 20, "Int64"),
        pd.date_range("2000", periods=40),
    ],
)
def test_a_refusal_names_the_column(model, column):
    with pytest.raises((TypeError, ValueError), match="'w'"):
        clone(model).fit(FRAME.assign(w=column), abs(Y))


@pytest.mark.parametrize("name", ESTIMATORS)
def test_a_category_is_not_one_slope(name):
    model, levels = quick(name), np.arange(40) % 3
    y, frame = target(model, Y, Y > 2), FRAME.assign(w=pd.Categorical(levels))
    with pytest.raises(TypeError, match=r"X\['w'\] is categorical"):
        model.fit(frame, y)
    with pytest.raises(TypeError, match=r"X\['w'\] is categorical"):
        model.fit(FRAME.assign(w=levels), y).predict(frame)


@pytest.mark.parametrize("kind", ["Arrow", "Arrow in pandas", "Categorical", "Enum"])
def test_the_categories_of_other_libraries(kind):
    if kind.startswith("Arrow"):
        arrow = pytest.importorskip("pyarrow")
        frame = arrow.table({"u": Y, "w": arrow.array([1, 2] * 20).dictionary_encode()})
        frame = frame if kind == "Arrow" else frame.to_pandas(types_mapper=pd.ArrowDtype)
    else:
        polars = pytest.importorskip("polars")
        dtype = polars.Enum(["1", "2"]) if kind == "Enum" else polars.Categorical
        frame = polars.DataFrame({"u": Y, "w": polars.Series(["1", "2"] * 20, dtype=dtype)})
    with pytest.raises(TypeError, match=r"X\['w'\] is categorical"):
        cs.lasso_path(frame, Y)


def test_a_refusal_names_the_target():
    with pytest.raises(ValueError, match=r"y\['w'\]"):
        cs.MultiTaskLasso().fit(X, FRAME.assign(w=np.nan))


@pytest.mark.parametrize(
    ("labels", "groups"),
    [
        ([0, 0, 1, 1, 2, 2], [2, 2, 2]),
        ([7, 3, 7, 5, 3, 3], [[1, 4, 5], [3], [0, 2]]),
        (np.array(list("bcabca")), [[2, 5], [0, 3], [1, 4]]),
        (pd.Categorical(list("bcabca")), [[2, 5], [0, 3], [1, 4]]),
    ],
)
def test_groups_may_be_labels_whose_sorted_order_the_factors_have(labels, groups):
    ours, theirs = (
        cs.GroupLasso(each, 0.1, penalty_factors=[0.5, np.inf, 2]).fit(X, Y)
        for each in (labels, groups)
    )
    assert_same(ours, theirs)
    assert not ours.coef_[groups[1] if np.iterable(groups[1]) else [2, 3]].any()


def test_ones_alone_are_sizes():
    assert_same(cs.GroupLasso([1] * 6, 0.1).fit(X, Y), cs.Lasso(0.1).fit(X, Y))


@pytest.mark.parametrize(
    "groups",
    [[0, 0, 1, 1], list("aabb"), [0, 0, 1, 1, 2, np.nan], [0, 0, 1, 1, "a", "a"], "aabbcc"],
)
def test_bad_labels_of_groups_are_named(groups):
    with pytest.raises((TypeError, ValueError), match=r"groups.*label|label.*groups"):
        cs.GroupLasso(groups).fit(X, Y)


def test_factors_follow_the_labels_of_the_groups():
    X, y, *_ = data("squares")
    factors = pd.Series({"soil": 1, "rain": np.inf})
    model = cs.GroupLasso(["soil"] * 3 + ["rain"] * 3, 0.01, penalty_factors=factors).fit(X, y)
    assert model.coef_[:3].all() and not model.coef_[3:].any()


def test_a_path_names_its_lines():
    X, y, *_ = data("multinomial")
    frame = pd.DataFrame(X[:, :2], columns=["_depth", "$ a $ b"])
    ax = cs.fit_path(cs.LogisticRegression(), frame, y, 3).plot(Figure().subplots())
    assert {"coef[2, _depth]", r"coef[0, \$ a \$ b]"} < set(ax.get_legend_handles_labels()[1])
