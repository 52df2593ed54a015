"""Every named method: its answers, its options, its refusals and its limits."""

import os
import tracemalloc
from itertools import product

import numpy as np
import pytest
import scipy.sparse as sp
from events import Clocks, ctrl_c
from paper_problems import ARGUMENTS, WITH_H, WITHOUT_H, answer, label, paper_problem
from reference import cvxpy_solution

import cdframe as cd

RULES = ["cyclic", "symmetric", "shuffle", "random", "importance", "kink_half", "greedy", "hybrid"]
SAMPLINGS = ["random", "kink_half"]
COUPLING = [
    {"method": "auto"},
    {"method": "alm"},
    *({"method": "pdcd", "selection": rule} for rule in SAMPLINGS),
    *({"method": "smart", "selection": rule} for rule in SAMPLINGS),
    {"method": "smart", "restart": 30},
]
SEPARABLE = [
    *({"method": "cd", "selection": rule} for rule in RULES),
    *(
        {"method": "anderson", "selection": rule, "online": online}
        for rule, online in product(["cyclic", "symmetric"], [True, False])
    ),
    {"method": "anderson", "memory": 2},
]
ACCELERATED = [{"method": "accelerated", "selection": r} for r in ("hybrid", "greedy", "random")]


def paper_cases():
    """Storage and screening alternate, so that each variant meets all their combinations."""
    for i, name in enumerate(ARGUMENTS):
        variants = COUPLING + SEPARABLE * (name in WITHOUT_H) + ACCELERATED * (name == "logistic")
        for j, options in enumerate(variants):
            screens = name in WITHOUT_H and options["method"] not in ("auto", "alm", "accelerated")
            if screens and (i + j) // 2 % 2:
                options = options | {"screening": True}
            yield name, options, ("dense", "sparse")[(i + j) % 2]


def assert_agrees(result, expected, tol):
    assert result.status == "optimal"
    assert result.objective == pytest.approx(expected.objective, rel=2 * tol + 1e-9)
    if result.gap_is_bound:
        assert result.objective - expected.objective <= result.gap + 1e-9 * abs(result.objective)


@pytest.mark.parametrize(("name", "options", "storage"), list(paper_cases()), ids=label)
def test_paper_problem(name, options, storage):
    problem, expected = paper_problem(name, storage == "sparse"), answer(name)
    result = cd.solve(problem, **options, tol=1e-8)
    assert_agrees(result, expected, 1e-8)
    assert result.infeasibility < 1e-6
    assert options["method"] == "auto" or result.method == options["method"]
    np.testing.assert_allclose(result.x, expected.x, atol=2e-3)
    if name != "tv":  # its Ah has more rows than columns, so y is not unique
        np.testing.assert_allclose(result.y, expected.y, atol=1e-3)


@pytest.mark.parametrize("restart", [False, 0])
@pytest.mark.parametrize("name", ["lasso", "multinomial", "svm_intercept", "tv"])
def test_smart_converges_without_restarts(name, restart):
    result = cd.solve(paper_problem(name), "smart", restart=restart, tol=1e-3)
    assert_agrees(result, answer(name), 1e-3)


@pytest.mark.parametrize("options", ACCELERATED, ids=label)
@pytest.mark.parametrize(
    "changes",
    [
        {"g": None, "cg": None},
        {"g": "huber", "cg": 30, "Dg": -3, "bg": 1},
        {"g": "logsumexp", "blocks": [0, 1, 5, 18]},
        {"g": "square", "Q": np.eye(18) + 1, "q": 2},
    ],
    ids=["no g", "scaled g", "blocks", "Q"],
)
def test_accelerated_on_other_smooth_problems(changes, options):
    problem = cd.Problem(**ARGUMENTS["lasso"] | changes)
    assert_agrees(cd.solve(problem, **options), cvxpy_solution(problem), 1e-6)


@pytest.mark.parametrize("name", ["lasso", *WITH_H])
@pytest.mark.parametrize("method", ["pdcd", "smart"])
def test_smoothed_gap_falls_to_zero(method, name):
    history = cd.solve(paper_problem(name), method).history
    gaps = np.array([record.smoothed_gap for record in history])
    assert np.isfinite(gaps).all() and gaps.min() > -1e-9
    assert gaps[-1] < 1e-4 * gaps.max()


def test_other_methods_have_no_smoothed_gap():
    for name, method in [("lasso", "auto"), ("lasso", "cd"), ("qp", "alm")]:
        assert np.isnan(cd.solve(paper_problem(name), method).history[-1].smoothed_gap)


def after(epochs, problem, method, **options):
    return cd.solve(problem, method, tol=0, max_epochs=epochs, **options)


@pytest.mark.parametrize(("rule", "back"), [("cyclic", 1), ("symmetric", -1)])
def test_sweep_is_gauss_seidel(rule, back):
    A, b, weight = (ARGUMENTS["lasso"][key] for key in ("Af", "bf", "cg"))
    x, order = np.zeros(A.shape[1]), list(range(A.shape[1]))
    for i in order + order[::back]:
        u = A[:, i] @ (b - A @ x + A[:, i] * x[i])
        x[i] = np.sign(u) * max(abs(u) - weight, 0) / (A[:, i] @ A[:, i])
    np.testing.assert_allclose(after(2, paper_problem("lasso"), "cd", selection=rule).x, x)


@pytest.mark.parametrize(
    "options",
    [{"method": "anderson"}, {"method": "anderson", "online": False}, {"method": "smart"}],
    ids=label,
)
def test_acceleration_pays_on_an_ill_conditioned_problem(options):
    Q = 2 * np.eye(60) - np.eye(60, k=1) - np.eye(60, k=-1)
    problem, optimum = cd.Problem(Q=Q, q=-1), -np.linalg.solve(Q, np.ones(60)).sum() / 2
    plain = after(400, problem, "cd").objective - optimum
    assert after(400, problem, **options).objective - optimum < plain / 3


def test_hybrid_beats_random_on_clustered_columns():
    rng = np.random.default_rng(0)
    labels = rng.integers(8, size=1000)
    A = rng.uniform(-10, 10, (50, 8))[:, labels] + rng.standard_normal((50, 1000))
    problem = cd.Problem(f="square", Af=A, bf=rng.standard_normal(50), cf=0.5, g="square", cg=1000)
    optimum = cd.solve(problem, tol=1e-12).objective
    random = after(3, problem, "cd", selection="random").objective - optimum
    for parts in (8, labels):
        hybrid = after(3, problem, "cd", selection="hybrid", parts=parts).objective - optimum
        assert hybrid < random / 20


@pytest.mark.parametrize("parts", [1, 1000, list("abc" * 6)], ids=["one", "too many", "labels"])
@pytest.mark.parametrize("name", ["lasso", "multinomial"])
def test_parts(name, parts):
    result = cd.solve(paper_problem(name), "cd", selection="hybrid", parts=parts, screening=True)
    assert_agrees(result, answer(name), 1e-6)


@pytest.mark.parametrize("method", ["cd", "accelerated"])
def test_hybrid_keeps_sparse_input_sparse(method):
    rng, size = np.random.default_rng(0), 6000
    entries = rng.standard_normal(20_000), rng.integers(0, size, (2, 20_000))
    problem = cd.Problem(f="square", Af=sp.coo_array(entries, (size, size)), bf=1, g="square")
    tracemalloc.start()
    try:
        after(2, problem, method, selection="hybrid")
        _, peak = tracemalloc.get_traced_memory()
    finally:
        tracemalloc.stop()
    assert peak < 8 * size**2 / 30


POISSON = {"f": "exp", "Af": [[1.0, 0], [1, 1]], "q": [-3, -2], "g": "square"}


@pytest.mark.parametrize(
    ("arguments", "options", "able"),
    [
        *(
            (ARGUMENTS["qp"], {"method": method}, able)
            for method, able in [("cd", "pdcd"), ("anderson", "smart"), ("accelerated", "alm")]
        ),
        (ARGUMENTS["lasso"], {"method": "accelerated"}, "smart"),
        (ARGUMENTS["svm"], {"method": "accelerated"}, "smart"),
        *(
            (POISSON, {"method": method}, "auto")
            for method in ("cd", "anderson", "accelerated", "pdcd", "smart")
        ),
        (POISSON | {"h": "abs"}, {"method": "pdcd"}, "auto"),
        (POISSON | {"h": "abs"}, {"method": "smart"}, "auto"),
        *(
            (ARGUMENTS["logistic"], {"method": method, "selection": "shuffle"}, "cd")
            for method in ("anderson", "accelerated", "pdcd", "smart")
        ),
    ],
)
def test_refusal_names_a_method_that_can(arguments, options, able):
    problem = cd.Problem(**arguments)
    with pytest.raises(ValueError, match=f"'{options['method']}'.*'{able}'"):
        cd.solve(problem, **options)
    assert cd.solve(problem, **options | {"method": able}).status == "optimal"


@pytest.mark.parametrize("method", ["pdcd", "smart"])
def test_screening_is_refused_with_h(method):
    with pytest.raises(ValueError, match=r"screening.* h"):
        cd.solve(paper_problem("tv"), method, screening=True)


@pytest.mark.parametrize(
    ("method", "name", "value"),
    [
        ("cd", "selection", "best"), ("cd", "selection", None), ("cd", "screening", "yes"),
        ("cd", "parts", 3), ("cd", "memory", 5), ("anderson", "memory", 0),
        ("anderson", "memory", 2.5), ("anderson", "memory", 10**9), ("anderson", "online", "no"),
        ("accelerated", "parts", 0), ("accelerated", "parts", 2.5), ("accelerated", "parts", True),
        ("accelerated", "parts", [0, 1]), ("accelerated", "screening", True),
        ("pdcd", "restart", 10), ("smart", "restart", -1), ("smart", "restart", "often"),
        ("alm", "selection", "random"),
    ],
)  # fmt: skip
def test_bad_method_option_is_named(method, name, value):
    with pytest.raises((ValueError, TypeError), match=name):
        cd.solve(paper_problem("logistic"), method, **{name: value})


# One case for each loop that has to heed the limits.
LOOPS = [
    (False, {"method": "cd"}),
    (False, {"method": "cd", "selection": "greedy"}),
    (False, {"method": "cd", "selection": "hybrid"}),
    (False, {"method": "anderson"}),
    (False, {"method": "anderson", "online": False}),
    (False, {"method": "accelerated"}),
    (False, {"method": "accelerated", "selection": "greedy"}),
    (False, {"method": "pdcd"}),
    (False, {"method": "smart"}),
    (True, {"method": "pdcd"}),
    (True, {"method": "smart"}),
    (True, {"method": "alm"}),
]
every_loop = pytest.mark.parametrize(("with_h", "options"), LOOPS, ids=label)


def small(with_h):
    return paper_problem("svm_intercept" if with_h else "logistic")


def slow(with_h, size=20_000):
    Q = sp.diags_array([-1.0, 2, -1], offsets=[-1, 0, 1], shape=(size, size))
    coupling = {"h": "abs", "Ah": Q, "bh": np.cos(np.arange(size))} if with_h else {}
    return cd.Problem(Q=Q, q=-1, **coupling)


def fingerprint(result):
    records = np.array([record._replace(time=0) for record in result.history])
    return result.x.tobytes(), result.y.tobytes(), result.status, records.tobytes()


@every_loop
def test_limits_warn_and_return_a_checked_point(with_h, options):
    for limit, value in [("max_epochs", 0), ("max_epochs", 2), ("max_time", 0)]:
        with pytest.warns(cd.ConvergenceWarning, match=limit) as caught:
            result = cd.solve(small(with_h), **options, tol=1e-12, **{limit: value})
        assert (result.status, result.epochs, len(caught)) == (limit, value, 1)
        assert result.objective in [record.objective for record in result.history]


@every_loop
def test_zero_tol_runs_to_the_limit_with_checks_as_asked(with_h, options):
    result = cd.solve(small(with_h), **options, tol=0, max_epochs=100, check_every=7)
    assert (result.status, result.epochs) == ("max_epochs", 100)
    assert np.diff([record.epochs for record in result.history]).max() <= 7


@every_loop
def test_callback(with_h, options):
    seen = []
    result = cd.solve(small(with_h), **options, callback=seen.append)
    assert tuple(seen) == result.history
    result = cd.solve(small(with_h), **options, tol=0, callback=lambda record: record.epochs > 0)
    assert (result.status, len(result.history)) == ("stopped", 2)
    with pytest.raises(ZeroDivisionError):
        cd.solve(small(with_h), **options, callback=lambda record: record.epochs and 1 / 0)


@every_loop
def test_one_seed_gives_one_result(with_h, options):
    first, second = (cd.solve(small(with_h), **options, seed=3, threads=n) for n in (1, 2))
    assert fingerprint(first) == fingerprint(second)


@pytest.mark.parametrize(
    ("with_h", "options"),
    [
        *((False, {"method": "cd", "selection": r}) for r in RULES[2:] if r != "greedy"),
        (False, {"method": "accelerated"}),
        *product([False, True], [{"method": "pdcd"}, {"method": "smart"}]),
    ],
    ids=label,
)
def test_another_seed_gives_another_path(with_h, options):
    first, second = (after(20, small(with_h), **options, seed=seed) for seed in (0, 1))
    assert fingerprint(first) != fingerprint(second)


@every_loop
def test_max_time_holds(with_h, options, monkeypatch):
    problem, clocks = slow(with_h), Clocks(monkeypatch)
    with clocks.after(5e7, clocks.expire):
        result = cd.solve(problem, **options, tol=0, check_every=10**6)
    assert result.status == "max_time"
    # The last check costs a few passes over the data, which is some hundreds for each entry.
    assert clocks.work_since_event < 1000 * problem.N


@pytest.mark.skipif(os.name != "posix", reason="needs POSIX signals")
@every_loop
def test_ctrl_c_interrupts_and_the_next_solve_works(with_h, options, monkeypatch):
    problem, clocks = slow(with_h), Clocks(monkeypatch)
    with pytest.raises(KeyboardInterrupt), clocks.after(5e7, ctrl_c):
        cd.solve(problem, **options, tol=0, check_every=10**6)
    assert clocks.work_since_event < 10**6 * problem.N  # less than the epochs until its check
    assert cd.solve(small(with_h), **options).status == "optimal"
