"""Gap Safe screening removes coordinates, and only ones that it may."""

from functools import cache

import numpy as np
import pytest
from paper_problems import label
from reference import cvxpy_solution

import cdframe as cd
from cdframe.certify import _screening

SIZE, SEEDS = 36, range(3)
METHODS = [
    {"method": "cd"},
    {"method": "cd", "selection": "hybrid"},
    {"method": "anderson"},
    {"method": "anderson", "online": False},
    {"method": "pdcd", "selection": "kink_half"},
    {"method": "smart"},
]


def families(seed):
    rng = np.random.default_rng(seed)
    # Short, correlated columns: coordinates enter late, which is when a wrong test drops them.
    A = (rng.standard_normal((40, SIZE)) + rng.standard_normal((40, 1))) / 6
    truth = np.append(3 * rng.standard_normal(6), np.zeros(SIZE - 6))
    b = A @ truth + 0.3 * rng.standard_normal(40)
    top, signs = np.abs(A.T @ b).max(), np.sign(b)
    squares = {"f": "square", "Af": A, "bf": b, "cf": 0.5}
    lasso = squares | {"g": "abs", "cg": top / 10}
    groups = lasso | {"blocks": np.arange(0, SIZE + 1, 3), "cg": top / 4}
    root = rng.standard_normal((10, SIZE))
    return {
        "lasso": lasso,
        "large cf": lasso | {"cf": 500, "cg": 100 * top},
        "small cf": lasso | {"cf": 5e-4, "cg": top / 1e4},
        "mixed cf": lasso | {"cf": np.geomspace(0.01, 20, 40), "cg": top},
        "pinball": lasso | {"g": cd.atoms.pinball(tau=0.15), "cg": top / 3},
        "one-sided": lasso | {"g": "nonneg_abs", "bf": b + A[:, 6:12].sum(axis=1) * 3},
        "shifted and flipped": lasso
        | {"g": cd.atoms.pinball(tau=0.8), "cg": top / 3}
        | {"Dg": rng.choice([-2, 0.5], SIZE), "bg": 0.1 * rng.standard_normal(SIZE)},
        "linear term": lasso | {"q": top / 12 * rng.uniform(-1, 1, SIZE)},
        "Q and f": lasso | {"Q": 3 * root.T @ root},
        "Q alone": {"Q": 50 * A.T @ A, "g": "abs", "cg": 5 * top, "bg": -truth},
        "Q and q": {"Q": 50 * A.T @ A, "q": -50 * A.T @ b, "g": "abs", "cg": 5 * top},
        "groups": groups | {"g": "norm2"},
        "sparse groups": groups | {"g": cd.atoms.sparse_group(l1_ratio=0.3)},
        "elastic net": lasso | {"g": cd.atoms.elastic_net(l1_ratio=0.7)},
        "logistic": {"f": "log1pexp", "Af": -signs[:, None] * A, "cf": 40, "g": "abs", "cg": 15},
        "svm": {
            "f": "square",
            "Af": (A.T * signs)[:, :SIZE],
            "cf": 2,
            "q": -1,
            "g": "box_zero_one",
        },
    }


@cache
def solved(family, seed):
    problem = cd.Problem(**families(seed)[family])
    return problem, cvxpy_solution(problem)


@pytest.fixture
def removed(monkeypatch):
    """The value at which the last solve fixed each entry of x, or NaN."""
    values, screen = np.full(SIZE, np.nan), _screening.Screen.reduce

    def spy(self, *arguments):
        reduced = screen(self, *arguments)
        if reduced is not None:
            values[:] = self.whole(np.full(len(reduced[1].x), np.nan))
        return reduced

    monkeypatch.setattr(_screening.Screen, "reduce", spy)
    return values


def counts(removed, expected):
    """How many entries were removed, and how many of them wrongly. Clears the record."""
    found = np.isfinite(removed).sum(), (np.abs(removed - expected.x) > 1e-5).sum()
    removed[:] = np.nan
    return found


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize("family", families(0))
def test_only_settled_coordinates_are_removed(family, seed, removed):
    problem, expected = solved(family, seed)
    for options in METHODS[seed :: len(SEEDS)]:
        result = cd.solve(problem, **options, screening=True, check_every=3)
        total, wrong = counts(removed, expected)
        assert total > 0 and wrong == 0, options
        assert result.status == "optimal"
        assert result.objective == pytest.approx(expected.objective, rel=2e-6)
        assert result.objective == pytest.approx(problem.objective(result.x))


def test_the_radius_printed_in_the_paper_is_caught(removed, monkeypatch):
    """It divides by the Lipschitz constant where it should multiply."""
    true = _screening._largest_lipschitz
    monkeypatch.setattr(_screening, "_largest_lipschitz", lambda loss: 1 / true(loss))
    problem, expected = solved("large cf", 0)
    cd.solve(problem, "cd", screening=True, check_every=3, tol=0, max_epochs=30)
    assert counts(removed, expected)[1] > 0


@pytest.mark.parametrize("options", METHODS, ids=label)
def test_screening_is_off_by_default(options, removed):
    cd.solve(solved("lasso", 0)[0], **options)
    assert np.isnan(removed).all()
