"""`LogisticRegressionCV`, against scikit-learn and separate fits."""

import numpy as np
import pytest
import sklearn
from numpy.testing import assert_allclose
from optimality import assert_same, data, storages
from packaging.version import Version
from sklearn import linear_model, metrics
from sklearn.model_selection import StratifiedKFold

import cdframe.sklearn as cs

CS = [0.01, 0.2, 3]
families = pytest.mark.parametrize("family", ["logistic", "multinomial"])


@families
@pytest.mark.filterwarnings("ignore::FutureWarning")
@pytest.mark.parametrize(
    ("shape", "options"),
    [
        ("tiny", {"scoring": "accuracy"}),
        ("tiny", {"scoring": "neg_brier_score", "use_legacy_attributes": True}),
        ("tall", {"scoring": "neg_log_loss", "class_weight": {0: 2, 1: 0.7}}),
        ("tall", {"scoring": "neg_log_loss", "class_weight": "balanced"}),
        ("wide", {"scoring": "neg_log_loss", "refit": False, "fit_intercept": False}),
    ],
)
def test_the_choice_is_scikit_learns(family, shape, options):
    if "class_weight" in options and Version(sklearn.__version__) >= Version("1.10"):
        pytest.skip("we follow 1.9, whose scores leave the classes' weights out")
    X, y, weights, _ = data(family, shape)
    options = {"use_legacy_attributes": False, "l1_ratios": (0,), **options}
    ours, theirs = (
        module.LogisticRegressionCV(Cs=CS, cv=3, solver="newton-cg", tol=1e-11, **options)
        for module in (cs, linear_model)
    )
    assert_same(ours.fit(X, y, weights), theirs.fit(X, y, weights), 1e-4)
    assert ours.score(X, y) == pytest.approx(theirs.score(X, y), abs=1e-5)
    for name in ("C_", "Cs_", "scores_", "coefs_paths_"):
        own, other = getattr(ours, name), getattr(theirs, name)
        if isinstance(other, dict):
            assert list(own) == list(other)
            own, other = list(own.values()), list(other.values())
        assert np.shape(own) == np.shape(other)
        assert_allclose(own, other, atol=5e-4, err_msg=name)


@storages
@families
def test_the_scores_are_those_of_separate_fits(family, store):
    X, y, weights, offset = given = data(family)
    shared = {"standardize": True, "penalty_factors": [1, 1, 2, 0.5, np.inf, 1], "tol": 1e-11}
    options = {"scoring": "neg_log_loss", "use_legacy_attributes": False, "l1_ratios": [0.3, 0.9]}
    ours = given.fit(cs.LogisticRegressionCV(Cs=CS, cv=2, **options, **shared), store)
    folds = list(StratifiedKFold(2).split(X, y))
    for k, i, j in np.ndindex(2, 2, 3):
        (train, test), ratio = folds[k], ours.l1_ratios[i]
        model = given.take(train).fit(cs.LogisticRegression(C=CS[j], l1_ratio=ratio, **shared))
        chances = model.predict_proba(X, offset=offset)[test]
        loss = metrics.log_loss(y[test], chances, sample_weight=weights[test])
        assert ours.scores_[k, i, j] == pytest.approx(-loss, abs=1e-4)
    i, j = np.unravel_index(ours.scores_.sum(axis=0).argmax(), (2, 3))
    assert (ours.l1_ratio_, ours.C_) == (ours.l1_ratios[i], CS[j])
    assert_same(ours, given.fit(model.set_params(C=ours.C_, l1_ratio=ours.l1_ratio_)))


@pytest.mark.parametrize(
    "options",
    [
        {"Cs": 0},
        {"Cs": [1, 0]},
        {"Cs": []},
        {"Cs": [np.nan]},
        {"l1_ratios": [2]},
        {"l1_ratios": []},
        {"penalty": "l0"},
        {"penalty": "elasticnet"},
        {"refit": "no"},
        {"scoring": 3},
        {"use_legacy_attributes": "no"},
    ],
    ids=str,
)
def test_bad_arguments_are_named(options):
    with pytest.raises((TypeError, ValueError), match=next(iter(options))):
        cs.LogisticRegressionCV(**{"Cs": 2, "cv": 2} | options).fit(*data("logistic")[:2])


def test_alpha_stands_for_the_inverse_of_C():
    X, y, *_ = data("logistic")
    assert_same(*(cs.LogisticRegression(**k).fit(X, y) for k in ({"alpha": 4}, {"C": 0.25})), 1e-9)
    grids = {"alphas": 1 / np.array(CS)}, {"Cs": CS}
    by_alpha, by_C = (cs.LogisticRegressionCV(cv=2, **grid).fit(X, y) for grid in grids)
    assert_same(by_alpha, by_C, 1e-9)
    assert_allclose(by_alpha.alpha_ * by_C.C_, 1)
    chosen = cs.PathCV(cs.LogisticRegression(alpha=4), [0.1], 2).fit(X, y).best_estimator_
    assert (chosen.alpha, chosen.C) == (0.1 * len(y), 1)
    for both in cs.LogisticRegression(alpha=2, C=2), cs.LogisticRegressionCV(alphas=2, Cs=2):
        with pytest.raises(ValueError, match="not both"):
            both.fit(X, y)
