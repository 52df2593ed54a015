"""A user's loss means in an estimator what its author meant, in any process."""

import pickle
import subprocess
import sys

import pytest
from numpy.testing import assert_allclose
from optimality import data
from sklearn import linear_model

import cdframe as cd
import cdframe.sklearn as cs

X, COUNTS, *_ = data("poisson")


@pytest.fixture(scope="module")
def counts():
    source = "double value(double z, double y) { return exp(z) - y * z; }"
    return cd.compile_atom("counts_with_default", source, params={"y": 1.0})


def test_a_parameter_y_gets_the_targets_whatever_its_default(counts):
    theirs = linear_model.PoissonRegressor(alpha=0.2, tol=1e-10).fit(X, COUNTS)
    for loss in counts, counts(y=COUNTS):
        ours = cs.AtomRegressor(loss, "square", alpha=0.1).fit(X, COUNTS)
        assert_allclose(ours.coef_, theirs.coef_, atol=1e-4)
    with pytest.raises(ValueError, match="other values bound to y"):
        cs.AtomRegressor(counts(y=COUNTS + 1)).fit(X, COUNTS)
    with pytest.raises(ValueError, match="loss has a parameter y"):
        cs.AtomClassifier(counts).fit(X, COUNTS > 1)


@pytest.mark.parametrize("family", ["logistic", "multinomial"])
@pytest.mark.parametrize(
    ("formula", "same"),
    [("fmax(0, 1 - m)", {"loss": "max0x", "margin": 1}), ("log1p(exp(-m))", {"loss": "log1pexp"})],
)
def test_a_falling_loss_is_one_of_the_margin(formula, same, family):
    source = f"double value(double m) {{ return {formula}; }}"
    loss, given = cd.compile_atom("of_the_margin", source), data(family)
    ours, theirs = (
        given.fit(cs.PathCV(cs.AtomClassifier(**options), [0.05], 2))
        for options in ({"loss": loss}, same)
    )
    assert_allclose(ours.coef_, theirs.coef_, atol=1e-3)
    assert_allclose(ours.loss_path_, theirs.loss_path_, atol=1e-3)


@pytest.mark.parametrize("loss", ["max0x", "square"])
def test_a_loss_that_no_model_would_lower_is_refused(loss):
    with pytest.raises(ValueError, match="larger margin"):
        cs.AtomClassifier(loss).fit(X, COUNTS > 1)


def test_a_missing_grid_asks_for_alphas():
    source = "double value(double z, double y) { return z > 0 ? z - y * log(z) : INFINITY; }"
    model = cs.AtomRegressor(cd.compile_atom("rate", source), "nonneg_abs", fit_intercept=False)
    with pytest.raises(ValueError, match="list of alphas"):
        cs.fit_path(model, 0.1 + abs(X), 1 + COUNTS, 5)


def test_a_name_keeps_its_meaning_in_another_process():
    source = "double value(double x) { return 3 * x * x; }"
    cd.compile_atom("named_loss", source)
    model = cs.AtomRegressor("named_loss", "abs", alpha=0.6)
    program = (
        "import pickle, sys, cdframe as cd\n"
        f"cd.compile_atom('named_loss', {source.replace('3', '50')!r})\n"
        "model, X, y = pickle.load(sys.stdin.buffer)\n"
        "assert model.penalty == 'abs'\n"
        "pickle.dump(model.fit(X, y).coef_, sys.stdout.buffer)\n"
    )
    stream = pickle.dumps((model, X, COUNTS))
    done = subprocess.run([sys.executable, "-c", program], input=stream, capture_output=True)
    assert done.returncode == 0 and model.loss == "named_loss", done.stderr
    theirs = linear_model.Lasso(0.1, tol=1e-12).fit(X, COUNTS)
    assert_allclose(pickle.loads(done.stdout), theirs.coef_, atol=1e-4)
