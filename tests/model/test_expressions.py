"""Expressions follow NumPy, and `minimize` gives the right problem in its cheapest form."""

import copy
import cProfile
import pickle
import pickletools

import numpy as np
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose, assert_array_equal

import cdframe as cd
from cdframe import atoms as at
from cdframe.base._stored import FORMAT

X = np.array([[1.0, 1], [1, -1], [-1, 1], [-1, -1]])
Y = np.array([6.0, 4, 2, 0])

rng = np.random.default_rng(0)
A, b, w = rng.normal(size=(12, 6)), rng.normal(size=12), rng.uniform(0.5, 2, 6)
B, C = rng.normal(size=(3, 5)), rng.normal(size=(12, 3))
S = sp.csr_array(A * (rng.random(A.shape) < 0.4))


def lasso(data=X, target=Y):
    x = cd.Variable(2)
    return cd.minimize(0.5 * at.square(data @ x - target) + 2 * at.abs(x)), x


def solved(problem):
    result = cd.solve(problem, tol=1e-8)
    assert result.status == "optimal"
    return result


AFFINE = [
    "c", "x", "W", "-x + 2", "3 - x / 4", "x + x - 3 * x", "x - x", "w * x / w[::-1]", "c * w",
    "A @ x + c - b", "b - S @ x", "x @ A.T", "x @ S.T", "w @ x", "x @ w", "list(w) @ x",
    "A @ (w * x + 1)", "S @ (w * x + c)", "A @ (x + c)", "A.T @ (b * (A @ x - b))",
    "S.T @ (S @ x)", "A.T @ (S @ x)", "S.T @ (A @ x)", "(A @ x)[3]", "(S @ x + b)[::-2]",
    "A[:, :3] @ x[[5, 0, 2]]", "A[:, :3] @ x[[1, 1, 2]]", "x[1:] - x[:-1]", "x[w > 1]", "x[-1]",
    "A @ W - C", "S @ W", "W @ B", "W @ sp.csc_array(B)", "w @ W", "W @ w[:3]", "A @ W @ B",
    "W.T", "W.transpose() @ A.T", "W[1]", "W[:, 2]", "W[1:4, ::2]", "W[[0, 5], [2, 1]]",
    "W + x[:3]", "W - x[:, None]", "w[:, None] * x[None]", "W * w[:3]", "W.reshape(2, 9)",
    "W.reshape((-1, 2), order='F')", "W.ravel()", "W.sum()", "W.sum(0)", "W.sum(axis=-1)",
    "W - W.sum(axis=1, keepdims=True)", "c.sum()", "(A @ x + 1).sum()", "np.sum(W, axis=0)",
    "sum(x)", "sum(k * v for k, v in enumerate(A @ x))", "sum(W.ravel())", "np.float64(2) * x",
    "x - x.sum() / 6", "A.astype('f4') @ (w * x)", "A @ x.reshape(6, 1)", "S[:6, :3] + W",
]  # fmt: skip


@pytest.mark.parametrize("formula", AFFINE)
def test_affine_expressions_follow_numpy(formula):
    variables = {"c": cd.Variable(), "x": cd.Variable(6), "W": cd.Variable((6, 3))}
    point = np.random.default_rng(1).normal(size=25)
    values = {"c": point[0], "x": point[1:7], "W": point[7:].reshape(6, 3)}
    expression, expected = (eval(formula, globals() | names) for names in (variables, values))
    assert expression.shape == np.shape(expected)

    result = cd.solve(cd.minimize(0, [variables[name] == values[name] for name in values]))
    assert np.shape(result[expression]) == np.shape(expected)
    assert_allclose(result[expression], expected, atol=1e-12)

    mention = sum(0 * v.sum() for v in variables.values())
    shift = np.arange(expression.size).reshape(expression.shape)
    for atom in (at.square, at.huber, at.abs, at.norm2, at.linear):
        problem = cd.minimize(atom(expression - shift) + mention)
        ordered = np.empty(25)
        ordered[np.concatenate(list(problem._places.values()))] = point
        assert problem.objective(ordered) == pytest.approx(atom.value(expected - shift))


MODELS = [
    ("at.square(A @ x - b) + at.abs(x)", "[x >= 0]"),
    ("at.square(A @ x - b) + w * at.abs(x)", "[x <= 0]"),
    ("at.square(A @ x - b) + at.abs(x)", "[x >= 0, x <= 0.1]"),
    ("at.square(A @ x - b) + at.abs(x)", "[x >= -0.1, x <= 0.1]"),
    ("at.square(A @ x - b) + at.abs(1 - 2 * x)", "[x[:2] >= 0.5, x[2] <= 0.25, x[3] >= 0]"),
    ("at.square(A @ x - b) + at.max0x(x)", "[-w * x >= 0]"),
    ("at.square(A @ x - b) + at.square(x)", "[x >= 0]"),
    ("at.square(A @ x - b) + at.abs(x) + w * at.square(2 * x)", "[]"),
    ("at.square(A @ x - b) + at.abs(x) + at.square(x)", "[x >= 0]"),
    ("at.square(b - 2 * (A @ x)) + at.abs(x) + at.abs(x - 1)", "[]"),
    ("at.huber(A @ x + c - b, delta=0.5) + at.abs(x)", "[x >= 0, x.sum() == 1]"),
    ("at.log1pexp(-np.sign(b) * (S @ x + c)) + 0.1 * at.abs(x) - 7", "[]"),
    ("at.max0x(1 - np.sign(b) * (A @ x + c)) + at.square(x)", "[]"),
    ("at.square(A @ x - b) + at.norm2(x[[4, 0]]) + 2 * at.norm2(x[[3, 1, 5]])", "[]"),
    ("at.square(A @ x - b) + at.norm2(x[:4]) + at.norm2(x[2:])", "[x[0] >= 0.5]"),
    ("at.square(A @ x - b) + at.norm2(w * x) + at.norm2(A @ x)", "[]"),
    ("at.square(x - w) + 0.2 * at.abs(x[1:] - x[:-1])", "[x[0] == 3]"),
    ("at.square(A @ x - b) + w @ (x - 1) + 3", "[x[:3] <= x[3:], S @ x >= -0.1]"),
    ("w @ x - c", "[A @ x + c <= b, x >= -1, 2 >= x]"),
    ("at.neg_log(x) + at.square(A @ x - b)", "[x <= 0.4]"),
    ("at.entropy(x) + w @ x", "[x >= 0, x.sum() == 1]"),
    ("at.logsumexp(A @ x) + at.square(x - 1) + 5", "[]"),
]


@pytest.mark.parametrize(("objective", "constraints"), MODELS)
def test_models_agree_with_cvxpy(objective, constraints):
    cp = pytest.importorskip("cvxpy")

    class Summed:
        """An atom's entries, which a vector weights one by one."""

        __array_ufunc__ = None

        def __init__(self, entries):
            self.entries = entries

        def __rmul__(self, weights):
            return cp.sum(cp.multiply(weights, self.entries))

    class Atoms:
        square, abs, max0x, log1pexp = (
            staticmethod(lambda z, f=f: Summed(f(z)))
            for f in (cp.square, cp.abs, cp.pos, cp.logistic)
        )
        norm2 = staticmethod(lambda z: Summed(cp.norm(z, 2)))
        logsumexp = staticmethod(lambda z: Summed(cp.log_sum_exp(z)))
        huber = staticmethod(lambda z, delta: Summed(cp.huber(z, delta) / 2))
        neg_log = staticmethod(lambda z: Summed(-cp.log(z)))
        entropy = staticmethod(lambda z: Summed(-cp.entr(z)))

    def for_cvxpy(text):
        text = text.replace("w * x", "np.diag(w) @ x").replace("sign(b) *", "diag(np.sign(b)) @")
        text = f"+ {text}".replace("+ at.", "+ 1 * at.")[2:]
        return eval(text, globals() | theirs)

    ours = {"x": cd.Variable(6), "c": cd.Variable()}
    theirs = {"x": cp.Variable(6), "c": cp.Variable(), "at": Atoms}
    result = solved(cd.minimize(*(eval(t, globals() | ours) for t in (objective, constraints))))
    reference = cp.Problem(cp.Minimize(for_cvxpy(objective)), for_cvxpy(constraints))
    assert result.objective == pytest.approx(reference.solve("CLARABEL"), rel=1e-6, abs=1e-6)
    assert_allclose(result[ours["x"]], theirs["x"].value, atol=1e-3)


@pytest.mark.parametrize(
    "store", [np.array, np.asfortranarray, np.float32, sp.csc_array, sp.csr_matrix]
)
def test_lasso_is_the_direct_problem(store):
    data = store(X)
    problem, x = lasso(data)
    direct = cd.Problem(f="square", Af=data, bf=Y, cf=0.5, g="abs", cg=2)
    assert problem.Af is data
    assert repr(problem) == repr(direct)
    assert_array_equal(cd.solve(problem)[x], cd.solve(direct).x)
    for residual in (Y - data @ x, (data @ x - Y) / 2, (Y + 1) * (data @ x - Y)):
        assert cd.minimize(at.square(residual) + at.square(x) + x.sum()).Af is data
    assert cd.minimize(at.abs(x), [data @ x <= Y]).Ah is data


@pytest.mark.parametrize(
    "store",
    [
        np.ndarray.tolist, np.int8, np.matrix, lambda a: a.astype(">f8"),
        lambda a: np.repeat(a, 2, axis=1)[:, ::2], sp.coo_array, sp.coo_matrix, sp.lil_array,
        sp.dok_array, sp.dia_matrix, sp.bsr_array,
    ],
)  # fmt: skip
@pytest.mark.filterwarnings("ignore::PendingDeprecationWarning")
def test_any_storage(store):
    problem, x = lasso(store(X))
    assert_allclose(solved(problem)[x], [1.5, 0.5])


def test_pandas():
    pd = pytest.importorskip("pandas")
    x, frame, series = cd.Variable(2), pd.DataFrame(X.T, dtype="Int64"), pd.Series(Y)
    problem = cd.minimize(0.5 * at.square(series - x @ frame) + pd.Series([2, 2]) * at.abs(x))
    assert_allclose(solved(problem)[x], [1.5, 0.5])


def test_the_callers_data_is_untouched_and_vectors_are_copied():
    messy = sp.csr_array((np.float32([1, 2, 3, 4]), [1, 0, 1, 0], [0, 3, 4]), shape=(2, 2))
    x, vector = cd.Variable(2), np.array([1.0, 2])
    parts = messy @ (vector * x), (messy @ x)[::-1], x @ messy, vector @ x + vector
    vector[:] = np.nan
    cd.minimize(sum(map(at.square, parts)) + at.abs(messy @ cd.Variable((2, 2))))
    assert (messy.data.tolist(), messy.indices.tolist()) == ([1, 2, 3, 4], [1, 0, 1, 0])


def test_an_intercept_keeps_the_storage_and_one_atom():
    x, c = cd.Variable(6), cd.Variable()
    for data in (A, S):
        problem = cd.minimize(at.square(data @ x + c - b) + 3 * at.abs(x))
        assert sp.issparse(problem.Af) == sp.issparse(data)
        assert problem.Af.size == data.size + 12
        assert (problem.g, problem.cg.tolist()) == (at.abs, [3] * 6 + [0])


def test_placement():
    x = cd.Variable(6)
    loss = at.square(A @ x - b)
    for penalty, constraints, g in [
        (0, [x >= 0], at.ineq_const),
        (0, [x >= -1, 2 * x <= 4], at.box(lower=-1, upper=2)),
        (at.abs(x), [x >= 0], at.nonneg_abs),
        (at.abs(x), at.ineq_const(-x), at.nonneg_abs),
        (at.abs(x), [x >= 0, x <= 1], at.box(lower=0, upper=1)),
        (at.abs(x) + at.square(x) / 2, [], at.elastic_net(l1_ratio=0.5)),
        (at.square(x), [], at.square),
        (at.square(x), [at.simplex(x)], at.simplex),
        (at.norm2(x[::2]) + at.norm2(x[1::2]), [], at.norm2),
    ]:
        problem = cd.minimize(loss + penalty, constraints)
        assert (problem.g, problem.h) == (g, None)
    problem = cd.minimize(w @ x - 2 * at.linear(x), [A @ x == b])
    assert (problem.f, problem.g, problem.h) == (None, None, at.eq_const)
    assert_allclose(problem.q, w - 2)


@pytest.mark.parametrize("by_column", [False, True])
def test_blocks_of_a_matrix(by_column):
    W = cd.Variable((6, 3))
    if by_column:
        penalty = w[:3] * at.norm2(W.T, blocks=range(0, 19, 6))
        Af, bf, cg, blocks = np.kron(np.eye(3), A), C.T.ravel(), w[:3], range(0, 19, 6)
    else:
        penalty = w * at.norm2(W, blocks=range(0, 19, 3))
        Af, bf, cg, blocks = np.kron(A, np.eye(3)), C.ravel(), w, range(0, 19, 3)
    problem = cd.minimize(at.square(A @ W - C) + penalty)
    direct = solved(cd.Problem(f="square", Af=Af, bf=bf, g="norm2", cg=cg, blocks=blocks))
    assert problem.h is None
    assert_allclose(solved(problem)[W.T if by_column else W].ravel(), direct.x, atol=1e-4)


def test_parameters_follow_their_entries():
    x, W, point = cd.Variable(6), cd.Variable((2, 3)), rng.normal(size=12)
    huber, slope = at.huber(delta=w), at.sorted_l1(weights=[3, 2, 1])
    objective = huber(x[::-1]) + huber(2 * x) + huber(A[:6] @ x) + at.huber(W, delta=w[:3])
    objective += w[:3] * at.pinball(W, tau=0.2) + slope(W, blocks=[0, 3, 6])
    u, V = point[:6], point[6:].reshape(2, 3)
    expected = huber.value(u[::-1]) + huber.value(2 * u) + huber.value(A[:6] @ u)
    expected += sum(at.huber(delta=w[:3]).value(row) + slope.value(row) for row in V)
    expected += at.pinball(tau=0.2).value(w[:3] * V)
    assert cd.minimize(objective).objective(point) == pytest.approx(expected)


def test_statuses_and_infinite_bounds():
    x = cd.Variable()
    assert cd.solve(cd.minimize(x, [x <= 0, x >= 1e-4])).status == "infeasible"
    assert cd.solve(cd.minimize(-x, x >= 0)).status == "unbounded"
    result = solved(cd.minimize(at.square(x - 1), [x <= 1e8, x >= -np.inf, x + x[None] <= np.inf]))
    assert result[x] == pytest.approx(1)
    assert isinstance(result[x], float)
    assert solved(cd.minimize(at.square(x), [1e-6 * x >= 1e-6]))[x] == pytest.approx(1)


def test_path():
    x, c, lams = cd.Variable(6), cd.Variable(), [3, 1, 0.1]
    loss = at.square(A @ x + c - b)
    path = cd.path(cd.minimize(loss + at.abs(x), [x >= 0]), lams, tol=1e-10)
    assert (path[x].shape, path[c].shape, path[A @ x].shape) == ((3, 6), (3,), (3, 12))
    for lam, row in zip(lams, pickle.loads(pickle.dumps(path))[x], strict=True):
        assert_allclose(row, solved(cd.minimize(loss + lam * at.abs(x), [x >= 0]))[x], atol=1e-4)
    boxed = cd.minimize(loss + at.abs(x), [x >= -1, x <= 1])
    with pytest.raises(ValueError, match="not in g"):
        cd.path(pickle.loads(pickle.dumps(boxed)), lams)


def test_a_path_scales_each_fused_penalty_and_goes_past_a_broadcast_bound():
    x, c = cd.Variable(6), cd.Variable()
    loss, floors = at.square(A @ x + c - b), [c >= [0.5, 1]]
    for penalty in (
        at.abs(x) + at.square(x) + at.square(c) + at.abs(c),
        at.norm2(x[:2]) + at.abs(x) + at.norm2(x[3:]) + at.abs(c),
    ):
        path = cd.path(cd.minimize(loss + penalty, floors), [3.0], tol=1e-10)
        assert_allclose(path[x][0], solved(cd.minimize(loss + 3 * penalty, floors))[x], atol=1e-4)


def test_pickles_hold_plain_data():
    problem, x = lasso()
    result = solved(pickle.loads(pickle.dumps(problem)))
    for thing in (problem, result, x):
        words = [str(word) for _, word, _ in pickletools.genops(pickle.dumps(thing))]
        assert not [word for word in words if word.startswith("cdframe.")]
    result, twin = (pickle.loads(pickle.dumps(thing)) for thing in (result, x))
    for key in (x, twin, (x + twin) / 2, copy.deepcopy(x), copy.copy(2 * x) / 2):
        assert_allclose(result[key], [1.5, 0.5])
    for compound in (2 * x, at.abs(x), x >= 0):
        with pytest.raises(TypeError, match="pickle the variables"):
            pickle.dumps(compound)
    with pytest.raises(ValueError, match="upgrade cdframe"):
        twin.__setstate__(x.__getstate__() | {"format": FORMAT + 1})


def test_bad_lookups():
    problem, x = lasso()
    with pytest.raises(KeyError, match="not in the problem"):
        solved(problem)[cd.Variable(2)]
    with pytest.raises(KeyError, match="not made by minimize"):
        solved(cd.Problem(N=2, g="abs"))[x]
    with pytest.raises(TypeError, match="Variable or an affine expression"):
        solved(problem)[0]


def corrupt():
    matrix = sp.csc_array(A)
    matrix.indices[0] = 99
    return matrix


REFUSED = {
    "x * x": "not affine", "x @ x": "not affine", "1 / x": "not affine", "x / x": "not affine",
    "x ** 2": "atoms.square", "abs(x)": "atoms.abs", "c * at.abs(x)": "not affine",
    "at.abs(at.abs(x))": "not affine", "at.abs(x) * at.abs(x)": "not affine",
    "-at.abs(x)": "not convex", "c - at.abs(x)": "not convex", "-w * at.abs(x)": "not convex",
    "at.abs(x) - at.square(x)": "not convex", "at.abs(x) / -2": "not convex",
    "at.norm2(x) >= 1": "smaller side", "c == at.norm2(x)": "affine", "x != 0": "not convex",
    "at.abs(x) <= at.exp(x)": "smaller side", "at.abs(x) <= w": r"scalar.*\(6,\)",
    "at.abs(x) <= x": r"scalar.*\(6,\)", "at.abs(x) <= np.nan": "NaN", "cd.diff(x, 6)": "n=6",
    "cd.atoms.cox(x, time=w) <= 1": "no prox", "cd.diff(c)": "axis", "cd.diff(w)": "^e must",
    "cd.cumsum(x, 1)": "axis is 1", "cd.concatenate(x)": "list", "cd.concatenate([w])": "no expr",
    "cd.concatenate([x, at.abs(x)])": r"parts\[1\]", "cd.concatenate([x, x[None]])": "dimensions",
    "cd.quad_form(x, A)": "P must be square", "cd.quad_form(x, np.eye(5))": "6 entries",
    "cd.quad_form(x, -np.eye(6))": "P must be positive", "cd.quad_form(x, A[:6])": "P must be sym",
    "-cd.quad_form(x, np.eye(6))": "not convex", "cd.quad_form(x, None)": "P must be a matrix",
    "x < 1": "strict", "0 <= x <= 1": "two constraints", "w <= x <= w": "two constraints",
    "bool(c == 1)": "neither true nor false", "x >= np.inf": "never hold",
    "cd.minimize(c, [1e-300 * x >= 1e100])": "never hold",
    "cd.minimize(c, [-1e-300 * w * x >= 1e100])": "never hold",
    "cd.minimize(x)": r"shape \(6,\)", "at.abs(x) + w": r"shape \(6,\)",
    "cd.minimize(3)": "no variable", "cd.minimize(x >= 0)": "not a term",
    "cd.minimize(at.abs)": "applied", "cd.minimize(c, [True])": r"constraints\[0\]",
    "cd.minimize(c, [c >= 0, at.abs(x)])": r"constraints\[1\]", "at.abs(w)": r"abs\.value",
    "at.huber(x, 2)": "keywords", "at.huber(x, delt=2)": "delta", "at.sorted_l1(x)": "weights",
    "at.huber(x, delta=b)": r"\(12,\).*\(6,\)", "at.norm2(x, blocks=[0, 4])": "from 0 to 6",
    "at.box(x, lower=1, upper=0)": "lower > upper", "w * at.norm2(x)": "one per block",
    "w * (at.abs(x) + at.square(x))": "sum of terms", "x + b": r"\(6,\) and \(12,\)",
    "A.T @ x": r"\(6, 12\) and \(6,\)", "A @ c": "scalar", "2 @ x": "scalar", "x / 0": "zero",
    "x + np.nan": "NaN", "np.inf * x": "infinity", "x <= np.nan": "NaN", "x + 1j": "complex",
    "(A * np.nan) @ x": "left operand of @.*NaN", "x + 'a'": "text", "corrupt() @ x": "range",
    "np.ma.masked_less(w, 1) + x": "masked", "np.ma.masked_less(A, 0) @ x": "masked",
    "sp.csr_matrix(A) * x": "ambiguous", "x[:0]": "with entries", "cd.Variable(0)": "entries",
    "cd.Variable((2, 2, 2))": "matrix", "cd.Variable(2.5)": "integer",
    "cd.Variable(10**13)": "memory", "np.dot(A, x)": "@", "np.diff(x)": "not supported",
}  # fmt: skip


@pytest.mark.parametrize(("formula", "reason"), REFUSED.items(), ids=list(REFUSED))
def test_refusals_give_the_reason(formula, reason):
    with pytest.raises((TypeError, ValueError), match=reason):
        eval(formula, globals() | {"x": cd.Variable(6), "c": cd.Variable()})


def test_long_sums_take_linear_work():
    def calls(n):
        with cProfile.Profile() as profile:
            x = cd.Variable(n)
            problem = cd.minimize(sum(at.abs(v - 1) for v in x), [sum(x) == n])
        assert (problem.g, problem.bg, problem.Ah.shape) == (at.abs, 1, (1, n))
        return sum(entry.callcount for entry in profile.getstats())

    assert calls(100) * 4.2 > calls(400)


def test_deep_and_shared_sums():
    x = cd.Variable()
    chain, doubled, objective = x, x, at.square(x)
    for _ in range(5000):
        chain = 1 - chain
    for _ in range(100):
        doubled, objective = (doubled + doubled) / 2, (objective + objective) / 2
    assert cd.minimize(objective + at.abs(chain + doubled)).objective([3]) == 15


def test_numpy_reads_the_shape_as_of_an_array():
    W = cd.Variable((2, 3))
    assert (np.shape(W), np.ndim(W), np.size(W)) == ((2, 3), 2, 6)
    assert (np.size(W, 0), np.size(W, axis=1)) == (2, 3)
