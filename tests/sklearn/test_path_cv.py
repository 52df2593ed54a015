"""`PathCV`, against a loop of separate fits."""

import pickle

import joblib
import numpy as np
import pytest
import scipy.sparse as sp
import sklearn
from numpy.testing import assert_allclose
from optimality import FAMILIES, POWERS, assert_same, data, net, partial_likelihood, storages
from scipy.special import log_softmax
from sklearn import linear_model, metrics
from sklearn.base import clone
from sklearn.model_selection import GridSearchCV, GroupKFold, KFold, StratifiedKFold
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

import cdframe as cd
import cdframe.sklearn as cs

ALPHAS = [0.03, 0.3, 0.01, 0.1]

pytestmark = pytest.mark.filterwarnings("ignore:the held-out loss still falls")


def folds_of(given):
    """Of unequal sizes."""
    fold = np.arange(len(given.y)) % 7 // 3
    return [(np.flatnonzero(fold != k), np.flatnonzero(fold == k)) for k in range(3)]


def at(model, alpha, given):
    strength = {"C": 1 / (alpha * given.weights.sum())} if hasattr(model, "C") else {"alpha": alpha}
    return given.fit(clone(model).set_params(**strength))


def summed_loss(family, model, given):
    X, y, weights, offset = given
    z = getattr(model, "decision_function", model.predict)(X, offset=offset)
    if family == "cox":
        return partial_likelihood(y, z, weights, model.ties)[0]
    if family in POWERS:
        return (
            weights.sum()
            * metrics.mean_tweedie_deviance(y, z, sample_weight=weights, power=model.power)
            / 2
        )
    if family in ("logistic", "multinomial"):
        return -weights @ log_softmax(np.c_[0 * z, z] if z.ndim == 1 else z, 1)[range(len(y)), y]
    return np.sum(weights @ (y - z) ** 2) / 2


def held_out(family, model, given, train, test):
    if family != "cox":
        return summed_loss(family, model, given.take(test)) / given.weights[test].sum()
    added = summed_loss(family, model, given) - summed_loss(family, model, given.take(train))
    return added / (share(given, test) * given.weights.sum())


def share(given, test):
    """Of the weight, or of the events."""
    is_cox = given.y.shape[1:] == (2,)
    weights = given.weights * (given.y[:, 1] if is_cox else 1)
    return weights[test].sum() / weights.sum()


def assert_cross_validates(model, given, loss, store=np.asarray, **options):
    folds = folds_of(given)
    ours = given.fit(cs.PathCV(model, ALPHAS, folds, **options), store)
    losses = np.array([[loss(at(model, a, given.take(f[0])), *f) for f in folds] for a in ALPHAS])
    shares = np.array([share(given, test) for _, test in folds])
    mean = losses @ shares
    error = np.sqrt((losses - mean[:, None]) ** 2 @ shares / 2)
    assert_allclose(ours.loss_path_, losses, atol=1e-4, rtol=1e-4)
    assert_allclose([ours.loss_mean_, ours.loss_se_], [mean, error], atol=1e-4, rtol=1e-4)
    limit = mean.min() + error[mean.argmin()] * (ours.rule == "1se")
    assert ours.alpha_ == np.array(ALPHAS)[mean <= limit].max()
    assert_same(ours, at(model, ours.alpha_, given), 1e-4)
    assert_same(ours.best_estimator_, ours, 0)
    return ours


@pytest.mark.parametrize(
    ("shape", "store", "rule"),
    [("tiny", np.asarray, "min"), ("tall", np.asarray, "1se"), ("wide", sp.csr_array, "1se")],
)
@pytest.mark.parametrize("family", FAMILIES)
def test_the_loss_is_that_of_separate_fits(family, shape, store, rule):
    given, model = data(family, shape), net(family, l1_ratio=0.7, standardize=True, tol=1e-11)
    assert_cross_validates(
        model, given, lambda fit, *fold: held_out(family, fit, given, *fold), store, rule=rule
    )


def test_breslows_loss():
    given, model = data("cox"), cs.CoxRegressor(ties="breslow", tol=1e-11)
    assert_cross_validates(model, given, lambda fit, *fold: held_out("cox", fit, given, *fold))


def test_strata_follow_their_samples():
    (X, y, weights, _), strata = data("cox"), np.arange(40) % 2
    folds = folds_of(data("cox"))
    ours = cs.PathCV(cs.CoxRegressor(), [0.05], folds).fit(X, y, weights, strata=strata)
    for (train, test), loss in zip(folds, ours.loss_path_[0], strict=True):
        z = (
            cs.CoxRegressor(0.05)
            .fit(X[train], y[train], weights[train], strata=strata[train])
            .predict(X)
        )
        whole, seen = (
            partial_likelihood(y[r], z[r], weights[r], strata=strata[r])[0] for r in (..., train)
        )
        assert loss == pytest.approx(
            (whole - seen) / (share(data("cox"), test) * weights.sum()), rel=1e-4
        )


@pytest.mark.parametrize(
    ("model", "family", "loss"),
    [
        (
            cs.QuantileRegressor(quantile=0.8),
            "squares",
            lambda y, z: np.maximum(0.8 * (y - z), 0.2 * (z - y)),
        ),
        (cs.LinearSVR(epsilon=0.3), "squares", lambda y, z: np.maximum(abs(y - z) - 0.3, 0)),
        (cs.LinearSVC(), "logistic", lambda y, z: np.maximum(1 - (2 * y - 1) * z, 0) ** 2),
        (
            cs.AtomClassifier(margin=1),
            "logistic",
            lambda y, z: np.logaddexp(0, 1 - (2 * y - 1) * z),
        ),
        (cs.AtomRegressor(), "squares", lambda y, z: (y - z) ** 2),
    ],
)
def test_other_losses(model, family, loss):
    X, y, weights, offset = given = data(family)

    def mean_loss(fit, train, test):
        z = getattr(fit, "decision_function", fit.predict)(X, offset=offset)
        return np.average(loss(y, z)[test], weights=weights[test])

    assert_cross_validates(clone(model).set_params(tol=1e-10), given, mean_loss)


@storages
@pytest.mark.parametrize(
    ("family", "scoring", "metric"),
    [
        ("poisson", "neg_mean_absolute_error", metrics.mean_absolute_error),
        ("logistic", "accuracy", lambda *a, **k: -metrics.accuracy_score(*a, **k)),
    ],
)
def test_a_scorer_gets_the_weights_and_offsets(family, scoring, metric, store):
    X, y, weights, offset = given = data(family)

    def loss(fit, train, test):
        return metric(y[test], fit.predict(X, offset=offset)[test], sample_weight=weights[test])

    assert_cross_validates(net(family, tol=1e-11), given, loss, store, scoring=scoring, rule="1se")


def test_folds_that_share_their_moments_are_standardised_afresh(monkeypatch):
    monkeypatch.setattr("cdframe.sklearn.data._moments.ROUND_OVERHEAD", 0)
    monkeypatch.setattr("cdframe.sklearn.data._moments.repays_gram", lambda *_: True)
    given = data("squares", "tall")
    given = given._replace(X=given.X * np.where(np.arange(720) % 7 < 3, 4, 1)[:, None])
    model = cs.GroupLasso([[0, 5], [4, 2, 1], [3]], standardize=True, tol=1e-11)
    assert_cross_validates(model, given, lambda fit, *f: held_out("squares", fit, given, *f))


def test_jobs_change_nothing():
    model = cs.PathCV(net("poisson", standardize=True), 4, 3)
    with joblib.parallel_config("threading"):
        ours = data("poisson").fit(clone(model).set_params(n_jobs=2))
    assert_allclose(ours.loss_path_, data("poisson").fit(model).loss_path_)


def test_the_grid_and_the_folds_by_default():
    X, y = data("multinomial")[:2]
    ours = cs.PathCV(net("multinomial"), 4, 3).fit(X, y)
    theirs = cs.PathCV(net("multinomial"), ours.alphas_, StratifiedKFold(3)).fit(X, y)
    assert_allclose(ours.alphas_, cs.fit_path(net("multinomial"), X, y, 4).alphas)
    assert_allclose(ours.loss_path_, theirs.loss_path_)
    stored = pickle.loads(pickle.dumps(ours))
    for method in ("predict", "predict_proba", "predict_log_proba", "decision_function"):
        assert_allclose(getattr(stored, method)(X), getattr(ours.best_estimator_, method)(X))
    assert not hasattr(cs.PathCV(cs.Lasso()), "predict_proba")


def test_a_users_likelihood_sees_the_targets_of_each_fold():
    source = "double value(double z, double y) { return 2 * exp(z / 2) + 2 * y * exp(-z / 2); }"
    claims, given = cd.compile_atom("claims", source), data("tweedie", "tall")
    model = cs.AtomRegressor(claims, "abs", standardize=True, inverse_link=np.exp, tol=1e-10)
    ours, theirs = (
        given.fit(cs.PathCV(each, 5, KFold(3)))
        for each in (model, net("tweedie", standardize=True, tol=1e-10))
    )
    assert_allclose(ours.alphas_, theirs.alphas_, rtol=1e-6)
    # The deviance differs from this loss by a function of y.
    assert_allclose(*(np.diff(each.loss_path_, axis=0) for each in (ours, theirs)), atol=1e-4)
    X, offset = given.X, given.offset
    assert_allclose(ours.predict(X, offset=offset), theirs.predict(X, offset=offset), rtol=1e-3)


def test_the_parameters_of_atoms_nest():
    X, y = data("squares")[:2]
    model = cs.PathCV(cs.AtomRegressor("huber"), ALPHAS, 3)
    search = GridSearchCV(model, {"estimator__loss__delta": [0.2]}, cv=2).fit(X, y)
    assert search.best_estimator_.get_params()["estimator__loss__delta"] == 0.2
    direct = cs.PathCV(cs.AtomRegressor(cd.atoms.huber(delta=0.2)), ALPHAS, 3).fit(X, y)
    assert_allclose(search.best_estimator_.loss_path_, direct.loss_path_)
    assert not np.allclose(model.fit(X, y).loss_path_, direct.loss_path_)
    with pytest.raises(ValueError, match="loss__width"):
        model.set_params(estimator__loss__width=1)


@pytest.mark.parametrize("routing", [False, True])
@pytest.mark.parametrize(
    "model",
    [cs.PathCV(cs.Lasso(), 4), cs.LassoCV(alphas=4), cs.LogisticRegressionCV(Cs=3)],
    ids=lambda model: type(model).__name__,
)
def test_groups_reach_the_splitter(model, routing):
    (X, y, *_), groups = data("logistic"), np.arange(40) % 5
    folds = list(GroupKFold(3).split(X, y, groups))
    ours, theirs = (
        make_pipeline(StandardScaler(), clone(model).set_params(cv=cv))
        for cv in (GroupKFold(3), folds)
    )
    with sklearn.config_context(enable_metadata_routing=routing):
        ours.fit(X, y, **{"groups" if routing else f"{ours.steps[1][0]}__groups": groups})
    name = next(n for n in ("loss_path_", "mse_path_", "n_iter_") if hasattr(ours[1], n))
    assert_allclose(getattr(ours[1], name), getattr(theirs.fit(X, y)[1], name))
    assert_same(ours[1], theirs[1], 0)


def test_the_plot_has_the_curve_its_band_and_both_rules():
    from matplotlib.figure import Figure

    given = data("squares", "tall")
    least, sparse = (given.fit(cs.PathCV(cs.Lasso(), 12, rule=rule)) for rule in ("min", "1se"))
    ax = sparse.plot(Figure().subplots())
    curve, *rules = ax.lines
    assert_allclose(curve.get_data(), [sparse.alphas_[::-1], sparse.loss_mean_[::-1]])
    assert [line.get_xdata()[0] for line in rules] == [least.alpha_, sparse.alpha_]
    assert least.alpha_ < sparse.alpha_ and ax.get_xscale() == "log"
    band = ax.collections[0].get_paths()[0].vertices[:, 1]
    ends = sparse.loss_mean_ + np.outer([-1, 1], sparse.loss_se_)
    assert_allclose(np.unique(band), np.unique(ends))


@pytest.mark.parametrize(
    ("options", "keywords", "message"),
    [
        ({"estimator": linear_model.Lasso()}, {}, "estimator must be from cdframe"),
        ({"estimator": cs.Lasso}, {}, "estimator must be"),
        ({"estimator": cs.ElasticNetCV(l1_ratio=[0.5, 1])}, {}, "one l1_ratio"),
        ({"estimator": cs.AtomRegressor(inverse_link="exp")}, {}, "inverse_link"),
        ({"estimator": cs.Lasso(penalty_factors=0)}, {}, "no coefficient is penalised"),
        ({"rule": "2se"}, {}, "rule"),
        ({"rule": "1se", "cv": [(range(30), range(30, 40))]}, {}, "only one fold"),
        ({"alphas": [-1]}, {}, "alphas"),
        ({"scoring": ["r2"]}, {}, "scoring"),
        ({"scoring": "best"}, {}, "scoring"),
        ({"scoring": lambda *_: np.nan}, {}, "NaN at every"),
        ({"n_jobs": "all"}, {}, "n_jobs"),
        ({"n_jobs": 0}, {}, "n_jobs"),
        ({"cv": "five"}, {}, "cv"),
        ({"cv": []}, {}, "cv gives no folds"),
        ({"cv": [([0, 1], [40])]}, {}, "cv gives a fold"),
        ({"cv": [([0, 1], [])]}, {}, "cv gives an empty fold"),
        ({}, {"sample_weight": np.arange(40) > 9}, "sample_weight is zero .* fold"),
        ({}, {"strata": np.zeros(40)}, "strata"),
        ({}, {"offset": np.zeros(3)}, "offset"),
        ({}, {"weights": np.ones(40)}, "weights"),
    ],
)
def test_bad_arguments_are_named(options, keywords, message):
    with pytest.raises((TypeError, ValueError), match=message):
        cs.PathCV(**{"estimator": cs.Lasso(), "alphas": 3} | options).fit(
            *data("squares")[:2], **keywords
        )


def test_the_number_of_events_in_a_fold_is_no_noise():
    rng = np.random.default_rng(0)
    X = rng.standard_normal((200, 8))
    y = np.c_[rng.exponential(np.exp(-X[:, 0])), rng.random(200) < 0.7]
    assert cs.PathCV(cs.CoxRegressor(), 20, rule="1se").fit(X, y).coef_[0] > 0.3


def test_a_number_of_folds_shares_out_the_events():
    X = data("cox").X
    y = np.c_[np.arange(40), np.arange(40) < 6]
    folds = [(np.arange(40) % 3 != k, np.arange(40) % 3 == k) for k in range(3)]
    order = np.r_[6:40, :6]
    ours = cs.PathCV(cs.CoxRegressor(), ALPHAS, 3).fit(X[order], y[order])
    theirs = cs.PathCV(cs.CoxRegressor(), ALPHAS, folds).fit(X, y)
    assert_allclose(ours.loss_path_, theirs.loss_path_, rtol=1e-3)
    with pytest.warns(UserWarning, match="no event.*1 of 3 are left out"):
        model = cs.PathCV(cs.CoxRegressor(), ALPHAS, KFold(3)).fit(X, y)
    assert model.loss_path_.shape == (4, 2)


def test_a_class_that_training_lacks_does_not_count_in_that_fold():
    X, y = data("multinomial")[:2]
    y = np.r_[3, 3, y[2:]]
    ours = cs.PathCV(cs.LogisticRegression(), [0.1], KFold(2)).fit(X, y)
    theirs = linear_model.LogisticRegression(C=1 / (0.1 * 20), tol=1e-10).fit(X[20:], y[20:])
    loss = metrics.log_loss(y[2:20], theirs.predict_proba(X[2:20]))
    assert ours.loss_path_[0, 0] == pytest.approx(loss, rel=1e-4)
    with pytest.warns(UserWarning, match="lack a class"):
        cs.LogisticRegressionCV(Cs=2, cv=KFold(2)).fit(X, y)


@pytest.mark.parametrize("classes", [2, 4])
@pytest.mark.parametrize("model", [cs.LogisticRegression(), cs.LinearSVC()], ids=str)
def test_folds_that_each_hold_out_whole_classes_are_refused(model, classes):
    with pytest.raises(ValueError, match="cv gives only folds"):
        cs.PathCV(model, 3, KFold(2)).fit(data("squares").X, np.arange(40) * classes // 40)


def test_a_fold_may_have_no_event():
    X, y, *_ = data("cox")
    model = cs.PathCV(cs.CoxRegressor(), [0.1, 0.05], KFold(len(y))).fit(X, y)
    assert not y[:, 1].all() and np.isfinite([model.loss_mean_, model.loss_se_]).all()
