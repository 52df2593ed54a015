"""Limits, interruptions, callbacks, results and the options of a solve."""

import dataclasses
import multiprocessing
import os
import pickle
import threading
import tracemalloc
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest
import scipy.sparse as sp
from events import HUNG, Clocks, ctrl_c

import cdframe as cd
from cdframe.linalg._ldl import LDL
from cdframe.matrix import _stored

_rng = np.random.default_rng(0)
X = _rng.standard_normal((50, 120)) + _rng.standard_normal((50, 1))
Y = X[:, :5].sum(axis=1) + _rng.standard_normal(50)
SIGNED = -np.sign(Y)[:, None] * X
LASSO_ARGUMENTS = {"f": "square", "Af": X, "bf": Y, "cf": 0.5, "g": "abs", "cg": 1.0}
LASSO = cd.Problem(**LASSO_ARGUMENTS)
PROBLEMS = {
    "lasso": LASSO,
    "logistic": cd.Problem(f="log1pexp", Af=SIGNED, g="abs", cg=0.1),
    "svm": cd.Problem(f="square", Af=SIGNED[:, :20].T, cf=0.5, q=-1, g="box_zero_one"),
}
every_problem = pytest.mark.parametrize("problem", PROBLEMS.values(), ids=PROBLEMS)
posix = pytest.mark.skipif(os.name != "posix", reason="needs POSIX signals and fork")


def fingerprint(result):
    records = [record._replace(time=0) for record in result.history]
    return result.x.tobytes(), result.status, result.objective, result.gap, records


def path_laplacian(size, diagonal=2.0):
    return sp.diags_array([-1.0, diagonal, -1.0], offsets=[-1, 0, 1], shape=(size, size)).tocsc()


@pytest.fixture(scope="module")
def slow():
    return cd.Problem(Q=path_laplacian(20_000), q=-1, g="abs", cg=0.1)


@posix
def test_ctrl_c_interrupts_and_the_next_solve_works(slow, monkeypatch):
    clocks = Clocks(monkeypatch)
    with pytest.raises(KeyboardInterrupt), clocks.after(1e8, ctrl_c):
        cd.solve(slow, tol=0)
    assert clocks.work_since_event < 10**6 * slow.N  # less than its million epochs
    assert cd.solve(LASSO).status == "optimal"


def test_max_time_holds_and_the_next_solve_works(slow, monkeypatch):
    clocks = Clocks(monkeypatch)
    with clocks.after(1e8, clocks.expire):
        result = cd.solve(slow, tol=0, max_time=1e6)
    assert (result.status, clocks.limits) == ("max_time", [1e6])
    assert clocks.work_since_event < 1000 * slow.N  # a last check
    monkeypatch.undo()
    assert cd.solve(LASSO).status == "optimal"


def test_max_time_ends_a_solve_that_has_no_other_limit(slow):
    assert cd.solve(slow, tol=0, max_epochs=np.inf, max_time=0.01).status == "max_time"


@pytest.mark.filterwarnings("ignore::cdframe.ConvergenceWarning")
@pytest.mark.parametrize("call", [cd.solve, cd.path])
def test_a_gram_matrix_is_given_up_at_the_deadline(call, monkeypatch):
    clocks, slabs, original = Clocks(monkeypatch), [], _stored.slab

    def late_slab(*arguments):
        slabs.append(clocks.expire())
        return original(*arguments)

    monkeypatch.setattr(_stored, "slab", late_slab)
    A = np.random.default_rng(0).standard_normal((20_000, 20))
    problem = cd.Problem(f="square", Af=A, bf=A.sum(axis=1), g="abs")
    result = call(problem, threads=1)
    assert "max_time" in np.ravel(result.status) and len(slabs) == 1
    assert np.isfinite(result.objective).all()


@pytest.mark.parametrize("interrupt", [False, pytest.param(True, marks=posix)])
def test_a_long_factorisation_is_given_up(interrupt, monkeypatch):
    A = sp.random_array((9000, 9000), density=4e-4, rng=0)
    rows, columns = sp.triu(A + A.T, 1).tocoo().coords
    clocks, ones = Clocks(monkeypatch), np.ones(9000)
    clock = clocks.new(np.inf)
    factor = LDL(rows.astype(np.int64), columns.astype(np.int64), ones, ones, np.inf, clock)
    assert 1e9 < factor.cost < np.inf
    if interrupt:
        with pytest.raises(KeyboardInterrupt), clocks.after(clock.work + 1e6, ctrl_c):
            while True:
                factor.factorise(100 * ones, np.ones(len(rows)))
    else:
        clocks.expire()
        assert not factor.factorise(100 * ones, np.ones(len(rows)))


@every_problem
@pytest.mark.parametrize(
    ("limit", "value"), [("max_epochs", 0), ("max_epochs", 2), ("max_time", 0)]
)
def test_limit_warns_once_and_returns_the_best_point(problem, limit, value):
    with pytest.warns(cd.ConvergenceWarning, match=f"{limit}.*gap") as caught:
        result = cd.solve(problem, **{limit: value})
    assert [warning.filename for warning in caught] == [__file__]
    assert (result.status, result.epochs) == (limit, value)
    assert result.objective == pytest.approx(problem.objective(result.x))
    assert result.objective == pytest.approx(min(record.objective for record in result.history))


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    "problem", [*PROBLEMS.values(), cd.Problem(N=2, g="abs")], ids=[*PROBLEMS, "solved at once"]
)
def test_zero_tol_runs_to_the_limit_in_silence(problem):
    result = cd.solve(problem, tol=0, max_epochs=150)
    assert (result.status, result.epochs) == ("max_epochs", 150)


@every_problem
def test_one_seed_gives_one_result(problem):
    first, *rest = (fingerprint(cd.solve(problem, seed=3, threads=n)) for n in (None, 1, 2, 4))
    assert rest == [first] * 3


@pytest.mark.parametrize("store", [np.ascontiguousarray, sp.csr_array])
@pytest.mark.parametrize("g", ["square", "abs"])
def test_an_earlier_solve_does_not_change_the_result(store, g):
    """A matrix stored by rows keeps the copy by columns that a sweep has asked for."""
    rng = np.random.default_rng(0)
    A = rng.standard_normal((600, 60)) + rng.standard_normal((600, 1))
    problem = cd.Problem(f="log1pexp", Af=store(A), g=g)
    first = fingerprint(cd.solve(problem))
    cd.solve(problem, "cd", tol=0, max_epochs=1)
    assert fingerprint(cd.solve(problem)) == first


def test_solves_in_threads_do_not_disturb_each_other():
    problems = list(PROBLEMS.values()) * 2
    with ThreadPoolExecutor(3) as pool:
        together = list(pool.map(cd.solve, problems))
    assert list(map(fingerprint, together)) == [fingerprint(cd.solve(p)) for p in problems]


def test_solves_in_threads_run_side_by_side():
    barrier = threading.Barrier(2, timeout=HUNG)

    def meet(_):
        return cd.solve(LASSO, callback=lambda record: barrier.wait() >= 0).status

    with ThreadPoolExecutor(2) as pool:
        assert list(pool.map(meet, range(2))) == ["stopped"] * 2


@posix
def test_forked_child_can_solve():
    expected = fingerprint(cd.solve(LASSO, threads=2))

    def again():
        assert fingerprint(cd.solve(LASSO, threads=2)) == expected

    child = multiprocessing.get_context("fork").Process(target=again, daemon=True)
    child.start()
    child.join(HUNG)
    child.kill()
    assert child.exitcode == 0


@pytest.mark.parametrize("shape", [(6000, 10), (10, 6000), (6000, 6000)])
@pytest.mark.parametrize("g", ["abs", "square"])
def test_memory_is_linear_in_the_input(shape, g):
    rng = np.random.default_rng(0)
    entries = rng.standard_normal(20_000), rng.integers(0, shape, (20_000, 2)).T
    A, b = sp.coo_array(entries, shape).tocsc(), rng.standard_normal(shape[0])
    tracemalloc.start()
    try:
        problem = cd.Problem(f="square", Af=A, bf=b, g=g, cg=0.5)
        cd.solve(problem, tol=0, max_epochs=30)
        _, peak = tracemalloc.get_traced_memory()
    finally:
        tracemalloc.stop()
    assert peak < 8 * 6000**2 / 10


@every_problem
def test_warm_start_at_the_solution_needs_no_work(problem):
    x0 = cd.solve(problem, tol=1e-13).x
    before = x0.copy()
    result = cd.solve(problem, x0=x0)
    assert (result.status, result.epochs) == ("optimal", 0)
    assert not np.shares_memory(result.x, x0)
    np.testing.assert_array_equal(x0, before)


def test_x0_overrides_x_init():
    problem = cd.Problem(**LASSO_ARGUMENTS, x_init=cd.solve(LASSO, tol=1e-13).x)
    assert cd.solve(problem).epochs == 0
    assert cd.solve(problem, x0=np.zeros(120)).epochs > 0


def test_start_outside_the_domain_is_moved_into_it():
    x = cd.solve(PROBLEMS["svm"], x0=np.linspace(-5, 5, 50), tol=0, max_epochs=0).x
    assert ((x >= 0) & (x <= 1)).all()


def test_callback_sees_the_history():
    seen = []
    result = cd.solve(LASSO, callback=seen.append)
    assert tuple(seen) == result.history
    assert fingerprint(result) == fingerprint(cd.solve(LASSO))


def test_callback_stops_the_run():
    result = cd.solve(LASSO, tol=0, callback=lambda record: record.epochs > 0)
    assert (result.status, len(result.history)) == ("stopped", 2)
    assert result.objective == pytest.approx(LASSO.objective(result.x))


@pytest.mark.parametrize("error", [KeyError("mine"), StopIteration(), KeyboardInterrupt()])
def test_exception_in_a_callback_comes_out_as_it_is(error):
    def fail(record):
        if record.epochs:
            raise error

    with pytest.raises(type(error)) as caught:
        cd.solve(LASSO, callback=fail)
    assert caught.value is error


@every_problem
@pytest.mark.parametrize("every", [1, 4])
def test_check_every_bounds_the_epochs_between_checks(problem, every):
    result = cd.solve(problem, tol=0, max_epochs=30, check_every=every)
    assert set(np.diff([record.epochs for record in result.history])) <= set(range(1, every + 1))


def test_history_loads_into_pandas():
    result = cd.solve(LASSO)
    frame = pd.DataFrame(result.history)
    assert {"epochs", "time", "objective", "gap", "infeasibility"} <= set(frame)
    assert frame.epochs.is_monotonic_increasing and frame.time.is_monotonic_increasing
    last = frame.iloc[-1]
    assert (last.epochs, last.objective, last.gap) == (result.epochs, result.objective, result.gap)


def test_only_verbose_prints(capfd):
    cd.solve(LASSO)
    assert capfd.readouterr() == ("", "")
    cd.solve(LASSO, verbose=True)
    assert "gap" in "".join(capfd.readouterr())


def test_result_is_frozen_and_pickles():
    result = cd.solve(LASSO)
    assert (result.y.shape, result.infeasibility) == ((0,), 0)
    with pytest.raises(dataclasses.FrozenInstanceError):
        result.objective = 0
    copy = pickle.loads(pickle.dumps(result))
    assert copy.status is cd.Status.OPTIMAL
    np.testing.assert_equal(dataclasses.asdict(copy), dataclasses.asdict(result))


@pytest.mark.parametrize(
    ("name", "value"),
    [
        ("method", "newton"), ("method", None), ("tol", -1), ("tol", np.nan), ("tol", "1e-6"),
        ("max_epochs", -1), ("max_epochs", 2.5), ("max_epochs", True), ("max_time", -1),
        ("max_time", np.nan), ("seed", -1), ("seed", 0.5), ("threads", 0), ("callback", 3),
        ("verbose", "yes"), ("check_every", 0), ("x0", [1, 2]), ("x0", np.full(120, np.nan)),
        ("x0", np.full(120, np.inf)), ("y0", [1, 2]), ("nonsense", 1),
    ],
)  # fmt: skip
def test_bad_option_is_named(name, value):
    with pytest.raises((ValueError, TypeError), match=name):
        cd.solve(LASSO, **{name: value})


def test_misspelt_option_gets_a_suggestion():
    with pytest.raises(TypeError, match="did you mean 'max_epochs'"):
        cd.solve(LASSO, max_epoch=3)


def test_only_a_problem_is_solved():
    with pytest.raises(TypeError, match="Problem"):
        cd.solve(LASSO_ARGUMENTS)


@pytest.mark.parametrize("g", ["zero", "abs", "ineq_const"])
def test_indefinite_Q_met_during_the_run_raises(g):
    # The negative eigenvalues are too small for the test that Problem makes.
    problem = cd.Problem(Q=path_laplacian(1200, 1.999), q=-1, g=g, cg=0.1)
    with pytest.raises(ValueError, match=r"Q.*(indefinite|semidefinite)"):
        cd.solve(problem)


UNBOUNDED = {
    "linear": {"q": [1.0, 0]},
    "half-line": {"q": [-1.0], "g": "ineq_const"},
    "weak penalty": {"q": [2.0, 0.5], "g": "abs"},
    "weak group penalty": {"q": [0.8, 0.8], "g": "norm2", "blocks": [0, 2]},
    "cone": {"q": [1.0, 2, 0], "g": "second_order_cone", "blocks": [0, 3]},
    "null space of Q": {"Q": [[1.0, 1], [1, 1]], "q": [1, -1]},
    "null space of Af": LASSO_ARGUMENTS | {"q": np.cos(np.arange(120)), "cg": 0.01},
    "empty column": {"f": "square", "Af": [[1.0, 0]], "bf": 1, "q": [0, 1e-3]},
    "huber": {"f": "huber", "Af": [[1.0], [1]], "q": [3]},
    "logistic": {"f": "log1pexp", "Af": [[1.0]], "q": [-2]},
    "negative count": {"f": "exp", "Af": [[1.0]], "q": [1]},
    "linear loss": {"f": "linear", "Af": [[1.0, 2]], "g": "abs"},
}


@pytest.mark.parametrize("case", UNBOUNDED)
def test_unbounded(case):
    assert cd.solve(cd.Problem(**UNBOUNDED[case])).status == "unbounded"


@pytest.mark.parametrize(
    ("arguments", "optimum"),
    [
        ({"q": [-1.0], "g": cd.atoms.box(upper=1e12)}, -1e12),
        ({"Q": [[1e-12]], "q": [-1.0]}, -5e11),
        ({"q": [-1.0], "g": "abs"}, 0),
        ({"Q": [[1, 1 - 1e-6], [1 - 1e-6, 1]], "q": [1, -1]}, -1e6),
    ],
)
def test_nearly_unbounded_is_optimal(arguments, optimum):
    result = cd.solve(cd.Problem(**arguments))
    assert result.status == "optimal"
    assert result.objective == pytest.approx(optimum)


def test_a_limit_returns_the_whole_of_a_long_sparse_best_point():
    rng = np.random.default_rng(0)
    A, b = rng.standard_normal((20, 12_000)), rng.standard_normal(20)
    result = cd.solve(cd.Problem(f="square", Af=A, bf=b, g="abs", cg=2), tol=0, max_epochs=2)
    assert 0 < np.count_nonzero(result.x) < 1000
    value = ((A @ result.x - b) ** 2).sum() + 2 * np.abs(result.x).sum()
    assert result.objective == pytest.approx(value)
