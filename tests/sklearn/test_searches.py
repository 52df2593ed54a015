"""Scores and searches see the offset and the strata, and hand back what they chose."""

import numpy as np
import pytest
import sklearn
from estimators import ESTIMATORS, quick, target
from numpy.testing import assert_allclose
from optimality import data
from sklearn import linear_model, metrics, svm
from sklearn.base import clone, is_classifier
from sklearn.ensemble import BaggingClassifier
from sklearn.model_selection import GridSearchCV, KFold, cross_val_score
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer

import cdframe.sklearn as cs

X, Y, WEIGHTS, OFFSET = data("squares")
LABELS, TIMES, STRATA = data("logistic").y, data("cox").y, np.arange(40) % 3
FOLDS = list(KFold(2).split(X))


@pytest.mark.parametrize("name", sorted(set(ESTIMATORS) - {"CoxRegressor"}))
def test_the_score_is_that_of_the_prediction_with_the_offset(name):
    model = quick(name)
    y = target(model, Y, LABELS)
    predicted = model.fit(X, y, offset=OFFSET).predict(X, offset=5 * OFFSET)
    metric = metrics.accuracy_score if is_classifier(model) else metrics.r2_score
    if power := getattr(model, "power", 0):
        expected = metrics.d2_tweedie_score(y, predicted, sample_weight=WEIGHTS, power=power)
    else:
        expected = metric(y, predicted, sample_weight=WEIGHTS)
    assert model.score(X, y, WEIGHTS, offset=5 * OFFSET) == pytest.approx(expected)


@pytest.mark.parametrize("name", ESTIMATORS)
def test_no_score_forgets_the_offset(name):
    model = quick(name)
    y = target(model, Y, LABELS)
    model.fit(X, y, offset=OFFSET)
    assert np.array_equal(model.predict(X), model.predict(X, offset=0))
    for score in (type(model).score, metrics.make_scorer(lambda y, predicted: 0.0)):
        with pytest.raises(ValueError, match="offset=0"):
            score(model, X, y)
    model.fit(X, y).score(X, y)


@pytest.mark.parametrize("scoring", [None, "neg_mean_poisson_deviance"])
def test_a_search_without_routing_is_refused(scoring):
    search = GridSearchCV(
        cs.PoissonRegressor(), {"alpha": [1]}, scoring=scoring, error_score="raise"
    )
    with pytest.raises(ValueError, match="enable_metadata_routing"):
        search.fit(X, abs(Y), offset=OFFSET)


@pytest.mark.parametrize(
    "model",
    [*map(quick, ESTIMATORS), cs.PathCV(cs.CoxRegressor(), 2, 2), cs.Reweighted(cs.CoxRegressor())],
    ids=repr,
)
def test_routing_hands_on_the_offset_and_strata_unasked(model):
    given, y = {"offset": 3 * OFFSET}, target(model, Y, LABELS)
    if hasattr(model, "predict_survival_function"):
        given, y = given | {"strata": STRATA}, TIMES

    def part(method, rows):
        return method(X[rows], y[rows], **{name: value[rows] for name, value in given.items()})

    expected = [part(part(clone(model).fit, train).score, test) for train, test in FOLDS]
    with sklearn.config_context(enable_metadata_routing=True):
        found = cross_val_score(model, X, y, cv=FOLDS, params=given, error_score="raise")
        pipeline = make_pipeline(FunctionTransformer(), clone(model)).fit(X, y, **given)
        assert_allclose(pipeline.predict(X, offset=OFFSET), pipeline[-1].predict(X, offset=OFFSET))
    assert_allclose(found, expected)


def test_a_scorer_of_pathcv_sees_the_held_out_offset_and_strata():
    def fitted(rows):
        given = {"offset": OFFSET[rows], "strata": STRATA[rows]}
        return cs.CoxRegressor(0.02).fit(X[rows], TIMES[rows], **given)

    expected = [
        fitted(train).score(X[test], TIMES[test], offset=OFFSET[test], strata=STRATA[test])
        for train, test in FOLDS
    ]
    search = cs.PathCV(cs.CoxRegressor(), [0.02], FOLDS, scoring=lambda m, X, y: m.score(X, y))
    assert_allclose(-search.fit(X, TIMES, offset=OFFSET, strata=STRATA).loss_path_[0], expected)


def test_a_metric_without_weights():
    search = cs.PathCV(cs.Lasso(), [0.1], FOLDS, scoring="neg_max_error").fit(X, Y, WEIGHTS)
    for (train, test), loss in zip(FOLDS, search.loss_path_[0], strict=True):
        theirs = linear_model.Lasso(0.1, tol=1e-10).fit(X[train], Y[train], WEIGHTS[train])
        assert loss == pytest.approx(abs(theirs.predict(X[test]) - Y[test]).max(), abs=1e-4)


@pytest.mark.parametrize(
    ("model", "name"),
    [
        (cs.Lasso(), "alpha"),
        (cs.LinearSVR(loss="squared_epsilon_insensitive"), "C"),
        (cs.LinearSVC(class_weight={0: 3}), "C"),
        (cs.LogisticRegression(l1_ratio=1), "C"),
        (cs.LogisticRegression(alpha=1), "alpha"),
        (cs.Reweighted(cs.Lasso()), "estimator__alpha"),
        (cs.Reweighted(cs.LogisticRegression(l1_ratio=1), "adaptive"), "estimator__C"),
        (cs.LassoCV(cv=2), "alphas"),
        (cs.LogisticRegressionCV(cv=2), "Cs"),
        (cs.PathCV(cs.LogisticRegression(), cv=2), "alphas"),
    ],
    ids=str,
)
@pytest.mark.filterwarnings("ignore:the held-out loss still falls")
def test_best_params_fit_the_chosen_model_again(model, name):
    search, y = cs.PathCV(model, [0.05, 0.02], 2), target(model, Y, LABELS)
    assert not hasattr(search, "best_params_")
    assert [*search.fit(X, y, WEIGHTS).best_params_] == [name] and search.coef_.any()
    again = clone(model).set_params(**search.best_params_).fit(X, y, WEIGHTS)
    assert_allclose(again.coef_, search.coef_, atol=1e-4)


def test_bagging_may_give_a_rare_class_no_weight():
    ours, theirs = (
        BaggingClassifier(kind(), 20, random_state=0).fit(X, np.arange(40) < 2).predict_proba(X)
        for kind in (cs.LogisticRegression, linear_model.LogisticRegression)
    )
    assert_allclose(ours, theirs, atol=0.01)


@pytest.mark.parametrize("loss", ["hinge", "squared_hinge"])
@pytest.mark.parametrize("family", ["logistic", "multinomial"])
def test_intercept_scaling_gives_scikit_learns_svc(family, loss):
    options = {"loss": loss, "intercept_scaling": 0.3, "tol": 1e-10, "max_iter": 10**6}
    ours, theirs = (kind.LinearSVC(**options).fit(X, data(family).y) for kind in (cs, svm))
    assert_allclose(ours.decision_function(X), theirs.decision_function(X), atol=1e-4)


def test_the_path_method_of_several_tasks():
    ours, theirs = (
        kind.MultiTaskLasso().path(X, data("tasks").y, alphas=[0.3, 0.1], tol=1e-12)[1]
        for kind in (cs, linear_model)
    )
    assert_allclose(ours, theirs, atol=1e-5)
