"""Labels: of the rows and columns of pandas objects, and of groups."""

import numpy as np
import pandas as pd
import pytest
from estimators import ESTIMATORS, quick, target
from matplotlib.figure import Figure
from numpy.testing import assert_allclose
from optimality import assert_same, data
from sklearn.base import clone
from sklearn.model_selection import GroupKFold

import cdframe.sklearn as cs

X, Y, WEIGHTS, OFFSET = data("squares")
FRAME = pd.DataFrame(X, [f"row {i}" for i in range(40)], list("uvwxyz"))


def shuffled(values, labels=FRAME.index):
    kind = pd.Series if np.ndim(values) == 1 else pd.DataFrame
    return kind(values, labels).sample(frac=1, random_state=0)


@pytest.mark.parametrize("name", ESTIMATORS)
def test_rows_are_matched_by_label_with_a_warning(name):
    model = quick(name)
    y = target(model, Y, data("logistic").y)
    theirs = clone(model).fit(X, y, WEIGHTS, offset=OFFSET)
    with pytest.warns(UserWarning, match="y and sample_weight and offset: .* matched by label"):
        model.fit(FRAME, shuffled(y), shuffled(WEIGHTS), offset=shuffled(OFFSET))
    assert_same(model, theirs)
    assert list(model.feature_names_in_) == list(FRAME)
    with pytest.warns(UserWarning, match="matched by label"):
        score = model.score(FRAME, shuffled(y), shuffled(WEIGHTS))
        predicted = model.predict(FRAME, offset=shuffled(OFFSET))
    assert score == pytest.approx(theirs.score(X, y, WEIGHTS), abs=1e-5)
    assert_allclose(predicted, theirs.predict(X, offset=OFFSET), atol=1e-4)


def test_strata_groups_and_the_scorers_data_are_matched_too():
    given = {"y": data("cox").y, "sample_weight": WEIGHTS, "strata": np.arange(40) % 2}
    given["groups"] = np.arange(40) // 5

    def scoring(model, X, y, sample_weight):
        return model.score(X, y, sample_weight)

    model = cs.PathCV(cs.CoxRegressor(), 3, GroupKFold(2), scoring=scoring)
    with pytest.warns(UserWarning, match="matched by label"):
        ours = clone(model).fit(FRAME, **{name: shuffled(v) for name, v in given.items()})
    assert_allclose(ours.loss_path_, model.fit(X, **given).loss_path_)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("labels", [range(40), ["row 0"] * 40, FRAME.index])
def test_other_labels_go_by_position(labels):
    assert_same(cs.Lasso(0.1).fit(FRAME, pd.Series(Y, labels)), cs.Lasso(0.1).fit(X, Y))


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
