"""The awkward and the bad input that `Problem` is tested with, brought through expressions."""

import pickle

import numpy as np
import pandas as pd
import pytest
import scipy.sparse as sp
from containers import CONTAINERS, X, Y, contents, stored_state
from numpy.testing import assert_allclose
from reference import with_indices

import cdframe as cd
from cdframe import atoms as at

pytestmark = pytest.mark.filterwarnings("error", "ignore::PendingDeprecationWarning")


def solved(objective, constraints=(), **options):
    result = cd.solve(cd.minimize(objective, constraints), **options)
    assert result.status == "optimal"
    return result


def lasso(A=X, y=Y, cf=0.5, g=at.abs, cg=2, x0=None):
    x = cd.Variable(np.shape(A)[1])
    result = solved(cf * at.square(A @ x - y) + cg * g(x), x0=x0)
    return result[x], result.objective


def assert_base_answer(A, y):
    """With the data on either side of each operator."""
    x = cd.Variable(2)
    transposed = np.transpose(A) if isinstance(A, list) else A.T
    product = x @ transposed
    for residual in (y - product, (product if isinstance(A, pd.DataFrame) else A @ x) - y):
        result = solved(0.5 * at.square(residual) + 2 * at.abs(x))
        assert_allclose(result[x], [1.5, 0.5], rtol=1e-6)
        assert result.objective == pytest.approx(23)


@pytest.mark.parametrize("container", CONTAINERS)
def test_dense_containers(container):
    data = {"A": CONTAINERS[container](X), "y": CONTAINERS[container](Y)}
    before = contents(data)
    assert_base_answer(**data)
    assert contents(data) == before


@pytest.mark.parametrize("container", CONTAINERS)
def test_containers_as_weights_bounds_and_parameters(container):
    x, y = cd.Variable(4), CONTAINERS[container](Y + 1)
    for objective, constraints, expected in [
        (at.square(x) + y * at.linear(x), [], -(Y + 1) / 2),
        (at.square(x) + at.linear(x) / y, [], -0.5 / (Y + 1)),
        (at.square(x), [y <= x], Y + 1),
        (at.square(x - 9), [x <= y], Y + 1),
        (at.square(x), [at.box(x, lower=y)], Y + 1),
    ]:
        assert_allclose(solved(objective, constraints)[x], expected)


def test_a_column_meets_a_vector_entry_by_entry():
    x, column = cd.Variable(2), Y[:, None]
    result = solved(0, [x == [[1], [2]]])
    assert_allclose(result[column * (X @ x)], Y * (X @ [1, 2]))
    assert_allclose(result[X @ x[:, None] - Y], X @ [[1], [2]] - column)
    assert_allclose(result[(X @ x)[None] - column], X @ [1, 2] - column)


@pytest.mark.parametrize("mode", ["r", "r+"])
def test_memory_mapped(tmp_path, mode):
    np.save(tmp_path / "A", X)
    np.save(tmp_path / "y", Y)
    A, y = (np.load(tmp_path / f"{name}.npy", mmap_mode=mode) for name in "Ay")
    assert_base_answer(A, y)
    assert np.shares_memory(cd.minimize(at.square(A @ cd.Variable(2) - y)).Af, A)


def messy(layout, index):
    """X, with its entries out of order, each split in three, of which one is a stored zero."""
    major, minor = np.indices(X.shape if layout == "csr" else X.T.shape)
    values = (X if layout == "csr" else X.T)[:, ::-1]
    parts = np.hstack([3 * values, 0 * values, -2 * values]), np.tile(minor[:, ::-1], 3)
    edges = np.arange(len(major) + 1) * parts[0].shape[1]
    matrix = getattr(sp, f"{layout}_array")((*map(np.ravel, parts), edges), X.shape)
    return with_indices(matrix, index)


SPARSE = {
    f"{layout}_{kind}": getattr(sp, f"{layout}_{kind}")(X.astype(dtype))
    for layout in ["csc", "csr", "coo", "bsr", "dia", "dok", "lil"]
    for kind, dtype in [("matrix", np.int32), ("array", np.float32)]
}
SPARSE |= {f"messy {f} {i}": messy(f, i) for f in ("csr", "csc") for i in ("int32", "int64")}
SPARSE["messy coo"] = messy("csr", "int64").tocoo()


@pytest.mark.parametrize("name", SPARSE)
def test_sparse_formats(name):
    A, x, W = SPARSE[name], cd.Variable(2), cd.Variable((2, 2))
    before = stored_state(A)
    assert_base_answer(A, Y)
    result = solved(0, [x == [1, 2], np.eye(2) == W])
    for formula in ["(A @ x)[::-1]", "A @ W", "A.T @ (A @ x)", "A @ (x * [3, 4])", "A - x"]:
        expected = eval(formula, {"A": X, "x": np.array([1, 2]), "W": np.eye(2)})
        assert_allclose(result[eval(formula, {"A": A, "x": x, "W": W})], expected)
    assert stored_state(A) == before


storages = pytest.mark.parametrize("store", [np.array, sp.csc_array])
AWKWARD = {
    "zero column": ({"A": np.column_stack([X, np.zeros(4)])}, [1.5, 0.5, 0]),
    "zero matrix": ({"A": 0 * X}, [0, 0]),
    "zero target": ({"y": 0}, [0, 0]),
    "one free variable": ({"cg": [0, 2]}, [2, 0.5]),
    "no penalty": ({"cg": 0}, [2, 1]),
    "tiny penalty": ({"cg": 1e-12}, [2, 1]),
    "ridge": ({"g": at.square}, [1, 0.5]),
    "tiny target": ({"y": Y * 1e-6, "cg": 2e-6}, [1.5e-6, 0.5e-6]),
    "huge matrix": ({"A": X * 1e100, "cg": 2e100}, [1.5e-100, 0.5e-100]),
    "huge scale in g": ({"A": X * 1e100, "g": lambda x: at.abs(1e100 * x)}, [1.5e-100, 0.5e-100]),
    "zero scale in g": ({"g": lambda x: at.abs([0, 1] * x)}, [2, 0.5]),
    "distant start": ({"x0": [1e6, -1e6]}, [1.5, 0.5]),
}


@storages
@pytest.mark.parametrize("case", AWKWARD)
def test_awkward(case, store):
    changes, expected = AWKWARD[case]
    assert_allclose(lasso(**changes | {"A": store(changes.get("A", X))})[0], expected, rtol=1e-6)


@storages
def test_repeated_columns_and_rows(store):
    assert lasso(store(X[:, [0, 0, 1]]))[1] == pytest.approx(23)
    for counts in np.array([[0, 1, 1, 1], [1, 2, 1, 1]]):
        expected = lasso(X.repeat(counts, axis=0), Y.repeat(counts))[1]
        assert lasso(store(X), cf=0.5 * counts)[1] == pytest.approx(expected)


@storages
def test_poisson_and_separable_logistic(store):
    x, counts = cd.Variable(2), [0, 2, 1e6, 1e6]
    link = store(np.array([[0.0, 1], [0, 1], [1000, 1], [1000, 1]])) @ x
    assert_allclose(solved(at.exp(link) - counts @ link)[x * [1000, 1]], [13.8155, 0], atol=1e-3)
    assert np.isfinite(solved(at.log1pexp(-X[:, 0] * (store(X) @ x)))[x]).all()


SMALL = [
    ("at.abs(c - [1, 2, 3, 4, 100])", "[]", 3),
    ("sum(at.abs(c - v) for v in [1, 2, 3, 4, 100])", "[]", 3),
    ("at.square(c)", "[1e-6 * c >= 1e-6]", 1),
    ("at.square(c)", "[np.full((2, 1), 1e-6) @ c[None] >= 1e-6]", 1),
    ("x @ [1, 2]", "[x.sum() == 1, x[0] - x[1] == 1, x >= 0]", [1, 0]),
    ("x @ [1, 2]", "[X[:2] @ x == 1, x >= 0]", [1, 0]),
    ("at.square(c - 1)", "[c <= 1e8, c >= -np.inf]", 1),
    ("at.square(c - 1)", "[c * [1, -1] <= [1e8, np.inf]]", 1),
    ("at.square(c - 1)", "[0 * c <= 0, c - c == 0]", 1),
    ("0", "[c <= 0, c >= 1e-4]", "infeasible"),
    ("at.square(c)", "[c * [1, -1] <= [0, -1e-4]]", "infeasible"),
    ("at.square(c)", "[0 * c >= 1]", "infeasible"),
    ("-c", "[c >= 0]", "unbounded"),
    ("-c", "[c * [1, 1] >= 0]", "unbounded"),
    ("c", "[]", "unbounded"),
]


@pytest.mark.parametrize(("objective", "constraints", "answer"), SMALL)
def test_small_problems(objective, constraints, answer):
    names = globals() | {"x": cd.Variable(2), "c": cd.Variable()}
    problem = cd.minimize(eval(objective, names), eval(constraints, names))
    result = cd.solve(pickle.loads(pickle.dumps(problem)))
    assert result.status == (answer if isinstance(answer, str) else "optimal")
    if result.status == "optimal":
        assert_allclose(result.x, answer, atol=1e-5)


BAD = {
    "NaN": [np.array([1, np.nan]), pd.Series([1, np.nan]), pd.Series([1, None], dtype="Int64")],
    "infinity": [[1, np.inf], np.float32([1, -np.inf])],
    "missing": [[1, None]],
    "masked": [np.ma.masked_equal([1, 2], 2)],
    "complex": [np.array([1, 1j]), [1, 1j]],
    "text": [np.array(["1", "2"]), ["1", "2"], pd.Series(["1", "2"])],
    r"(?=.*\(3,\))(?=.*\(2,\))": [np.ones(3), [1, 2, 3], pd.Series([1, 2, 3])],
    "cannot fit in memory": [np.broadcast_to(1.0, 10**13), range(10**13)],
}
# Each place where data enters, and its name in messages.
PLACES = {
    "x + bad": "constant", "bad - x": "constant", "bad * x": "factor", "x * bad": "factor",
    "x / bad": "divisor", "bad @ x": "left operand", "x @ bad": "right operand",
    "bad * at.abs(x)": "factor", "at.abs(x) / bad": "divisor", "x <= bad": "bound",
    "bad <= x": "bound", "bad == x": "bound", "at.box(x, upper=bad)": "upper",
}  # fmt: skip
# These are refused whatever they hold.
NO_HANDOVER = {pd.Series: ["bad @ x"], np.ma.MaskedArray: ["bad <= x", "bad == x"]}


@pytest.mark.parametrize("place", PLACES)
def test_bad_data_is_refused_wherever_it_enters(place):
    for cause, values in BAD.items():
        if cause == "infinity" and PLACES[place] in ("bound", "upper"):
            continue
        for bad in values:
            if place in NO_HANDOVER.get(type(bad), ()):
                continue
            with pytest.raises((TypeError, ValueError), match=cause) as caught:
                eval(place, {"at": at, "x": cd.Variable(2), "bad": bad})
            assert PLACES[place] in str(caught.value) or "(3,)" in str(caught.value)


def corrupt(layout):
    matrix = sp.coo_array(X).asformat(layout)
    (matrix.coords[0] if layout == "coo" else matrix.indices)[0] = 99
    return matrix


REFUSED = {
    "pd.DataFrame(X) @ x": r"to_numpy\(\) @ x", "pd.Series([1, 2]) @ x": r"to_numpy\(\) @ x",
    "X.dot(x)": "A @ x", "np.array(x)": r"result\[x\]", "x + [x[0], x[1]]": "expression",
    "np.ma.array([1, 2]) <= x": "masked array",
    "[-1, 1] * at.abs(x)": "negative weight", "at.norm2(x, blocks=[0, 1])": "blocks.*0 to 2",
    "at.norm2(x, blocks=[1, 2])": "blocks.*starts", "at.norm2(x, blocks=[0, 2, 2])": "blocks.*rise",
    "at.huber(x, delt=1)": "delta", "at.box(x, lower=[0, 2], upper=1)": "lower > upper",
    "corrupt('csr') @ x": "left operand.*range", "corrupt('coo') @ x": "left operand.*range",
    "x @ corrupt('csc')": "right operand.*range", "x + corrupt('csr')": "constant.*range",
    "sp.csr_array(X * np.nan) @ x": "left operand.*NaN", "sp.csr_array(X * 1j) @ x": "complex",
    "at.abs(1e200 * (1e200 * x))": "overflow",
    "cd.minimize(1e200 * (1e200 * at.abs(x)))": "overflow",
}  # fmt: skip


@pytest.mark.parametrize("formula", REFUSED)
def test_refusals(formula):
    with pytest.raises((TypeError, ValueError), match=REFUSED[formula]):
        eval(formula, globals() | {"x": cd.Variable(2)})


def test_an_unknown_atom_suggests_the_nearest():
    with pytest.raises(AttributeError, match="square"):
        at.sqare(cd.Variable())
