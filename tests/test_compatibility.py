"""The pickles and the plugin of earlier versions work, and today's pickles are fit to last."""

import pickle
import pickletools
import re

import numpy as np
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.base import clone
from sklearn.linear_model import Lasso
from version1 import samples
from version1.samples import LABELS, A, B, S
from version2 import samples as samples2
from version3 import samples as samples3

import cdframe as cd
import cdframe.sklearn
from cdframe.atoms import _registry
from cdframe.base._stored import FORMAT

pytestmark = pytest.mark.filterwarnings("error")
X = np.array([0.5, -3.0, 2.0])


@pytest.fixture(scope="module", autouse=True)
def plugin(tmp_path_factory):
    folder = tmp_path_factory.mktemp("site")
    samples.install_plugin(folder)
    samples2.install_plugin(folder)
    with pytest.MonkeyPatch.context() as patch:
        patch.syspath_prepend(folder)
        patch.setattr(_registry, "REGISTRY", _registry.Registry())
        yield


def stored(group, version=samples):
    return pickle.loads((version.HERE / f"{group}.pickle").read_bytes())


def shrunk(x, by):
    return np.sign(x) * np.maximum(np.abs(x) - by, 0)


# The plugin


@pytest.mark.parametrize("options", [{}, {"method": "cd", "screening": True}])
def test_a_plugin_of_abi_1_solves(options):
    assert cd.list_atoms()["spring"] == cd.list_atoms()["rope"] == "tethers"
    spring = cd.atoms.spring(stiffness=[2, 2, 1, 1], rest=[3, 4, 0.6, -0.8])
    problem = cd.Problem(f=spring, g=cd.atoms.rope(tension=2), blocks=[0, 2, 4])
    result = cd.solve(problem, tol=1e-12, **options)
    assert result.status == "optimal"
    assert_allclose(result.x, [2.4, 3.2, 0, 0], atol=1e-5)
    assert result.objective == pytest.approx(9.5)


def test_every_field_of_abi_1_is_read_in_its_place():
    spring, rope = cd.atoms.spring, cd.atoms.rope
    assert spring.params == {"stiffness": 1, "rest": 0} and np.isnan(rope.params["tension"])
    assert spring.elementwise and not rope.elementwise
    assert "tension·‖x‖₂" in rope._repr_html_()
    assert rope._definition.traits == {"finite", "homogeneous", "radial"}
    cd.check_atom(spring(stiffness=3, rest=-1))
    cd.check_atom(rope(tension=2), sizes=[3])
    with pytest.raises(ValueError, match="stiffness must be positive"):
        spring(stiffness=0)


def test_a_plugin_of_abi_2():
    bend, latch, x = cd.atoms.bend(stiffness=2), cd.atoms.latch(at=[0, 3]), np.arange(5000.0)
    assert bend._definition.traits == {"finite", "nonnegative"} and not latch.smooth
    assert_array_equal(bend._over(5000).hessian_product(0 * x, x), [-2, *[0] * 4998, 2])
    cd.check_atom(bend, verbose=False)
    result = cd.solve(cd.Problem(f=bend, blocks_f=[0, 2], g=latch), tol=1e-10)
    assert result.status == "optimal" and result.objective == pytest.approx(2.75)


# Pickles of format 1


def test_atoms():
    atoms = stored("atoms")
    assert atoms["built in"] == cd.atoms.square
    assert atoms["bound"].value(X) == 0.125 + 4 + 2
    assert_array_equal(atoms["per entry"].prox([-2, -2, 2]), [0, -1, 1])
    assert atoms["unbound"](weights=[3, 2, 1]).value(X) == 9 + 4 + 0.5
    assert atoms["c"](b=3).value(X) == pytest.approx(sum(2 * np.hypot(1, X) + 1.5 * X**2))
    assert_allclose(atoms["plugin"].gradient(X), [-0.5, -8, 3])
    assert_allclose(atoms["library"].prox([3, 4]), [1.8, 2.4])


def test_a_cython_atom():
    atom = stored("cython")["cython"]
    assert atom.value(X) == 0.375
    result = cd.solve(cd.Problem(f=atom, bf=[1, 3], blocks_f=[0, 2], g="square"), tol=1e-12)
    assert_allclose(result.x, [1.5, 1.5], atol=1e-5)


def everything(x):
    r, norm = A @ x - B, np.linalg.norm
    f = r[:9] @ r[:9] + 2 * np.log(np.exp(r[9:]).sum())
    g = np.abs(2 * x[:2] - [0, 1]).sum() + norm(-x[2:] - [0, 1])
    return f + g + 3 * norm([x.sum() - 1, x[1:].sum()]) + norm(S @ x) ** 2 / 2 + x[0] - x[2]


def soft(r):
    return sum(2 * np.hypot(1, r) + r**2 / 2)


OBJECTIVES = {
    "dense": lambda x: sum((A @ x - B) ** 2) / 2 + 1.5 * sum(abs(x)),
    "csc": lambda x: sum((S @ x - B) ** 2) + abs(x[0]) + np.linalg.norm(x[1:]),
    "csr": lambda x: soft(S.astype(np.float32) @ x - B),
    "everything": everything,
}


@pytest.mark.parametrize("name", OBJECTIVES)
def test_problems(name):
    problem, point = stored("problems")[name], np.array([0.3, -2, 0.5, 1.5])
    assert problem.objective(point) == pytest.approx(OBJECTIVES[name](point))
    result = cd.solve(problem)
    assert result.status == "optimal"
    assert result.objective == pytest.approx(OBJECTIVES[name](result.x))


def test_problems_keep_what_the_objective_does_not_show():
    problems = stored("problems")
    lasso = Lasso(1.5 / len(A), fit_intercept=False, tol=1e-12).fit(A, B)
    assert_allclose(problems["dense"].sol, lasso.coef_, atol=1e-4)
    assert isinstance(problems["csc"].Af, sp.csc_array)
    assert isinstance(problems["csr"].Af, sp.csr_matrix) and problems["csr"].Af.dtype == np.float32
    assert_array_equal(problems["everything"].x_init, [1, 0, 0, 0])
    assert_array_equal(problems["everything"].y_init, [0, 1, 0])
    assert problems["everything"].objective(np.zeros(4)) == np.inf


def test_a_problem_from_a_formula():
    problems = stored("problems")
    problem, x, c = problems["formula"], problems["x"], problems["c"]
    lasso = Lasso(1.5 / len(A), tol=1e-12).fit(A, B)
    assert_allclose(cd.solve(problem, tol=1e-10)[A @ x + c], lasso.predict(A), atol=1e-4)
    assert_allclose(cd.path(problem, [1], tol=1e-10)[x], [lasso.coef_], atol=1e-4)
    again = cd.solve(cd.minimize(cd.atoms.square(x - 1) + cd.atoms.square(c - 2)))
    assert_allclose(again[x + c], [3, 3, 3, 3], atol=1e-3)


def test_results():
    results, centre = stored("results"), np.array([[3, -1], [0.5, 2]])
    x, result, path = results["x"], results["result"], results["path"]
    assert_allclose(result[x], centre - 1, atol=1e-6)
    assert_allclose([*result.y, result.objective], [1, 2], atol=1e-6)
    assert result.status is cd.Status.OPTIMAL and "optimal" in repr(result)
    assert isinstance(result.history[-1], cd.Record) and result.history[-1].error <= 1e-10
    assert_allclose(results["plain"].x, [2.5, -0.5])
    assert_allclose(path[x], [shrunk(centre, 2), shrunk(centre, 0.75)], atol=1e-6)
    assert all(status is cd.Status.OPTIMAL for status in path.status) and "optimal" in repr(path)
    assert_array_equal(path.lams, [2, 0.75])


def test_records_statuses_and_errors():
    results = stored("results")
    record = results["record"]
    assert (record.epochs, record.gap, record.smoothed_gap) == (1, 4, 7)
    statuses = "optimal infeasible unbounded max_epochs max_time stopped numerical_error"
    assert all(results[name] is cd.Status(name) for name in statuses.split())
    assert repr(results["atom error"]) == "AtomError('not convex')"
    assert results["atom error"].__notes__ == ["at 0"]
    assert repr(results["compile error"]) == "CompileError('line 1')"
    assert repr(results["warning"]) == "ConvergenceWarning('far off')"


def scores(model):
    return getattr(model, "decision_function", model.predict)(A)


def test_estimators():
    unfitted, fitted = stored("unfitted"), stored("fitted")
    for name, fresh in samples.fitted().items():
        old, y = fitted[name], samples.target(fresh)
        assert type(old) is type(fresh) and repr(old) == repr(unfitted[name]) == repr(fresh)
        assert {key for key in vars(fresh) if key[0] != "_"} <= vars(old).keys(), name
        assert_allclose(scores(old), A @ old.coef_.T + old.intercept_, err_msg=name)
        for model in (old, unfitted[name].fit(A, y), clone(old).fit(A, y)):
            assert_allclose(scores(model), scores(fresh), atol=1e-3, err_msg=name)
        if y is LABELS:
            assert_array_equal(old.predict(A), fresh.predict(A))
    assert_allclose(scores(fitted["Lasso"]), scores(Lasso(0.1, tol=1e-12).fit(A, B)), atol=1e-5)


# Pickles of format 2


def test_estimators_of_format_2():
    unfitted, fitted = stored("unfitted", samples2), stored("fitted", samples2)
    for name, fresh in samples2.fitted().items():
        old, y = fitted[name], samples2.target(fresh)
        assert type(old) is type(fresh) and repr(old) == repr(unfitted[name]) == repr(fresh)
        assert {key for key in vars(fresh) if key[0] != "_"} <= vars(old).keys(), name
        for model in (old, unfitted[name].fit(A, y), clone(old).fit(A, y)):
            assert_allclose(scores(model), scores(fresh), atol=1e-3, err_msg=name)


def test_a_stored_search_has_its_best_params():
    search = stored("fitted", samples2)["PathCV"]
    again = clone(search.estimator).set_params(**search.best_params_).fit(A, B)
    assert_allclose(again.coef_, search.coef_, atol=1e-4)


def test_others_of_format_2():
    others, cox = stored("others", samples2), stored("fitted", samples2)["CoxRegressor"]
    assert others["tweedie"].value([0, 0]) == pytest.approx(6 - 4 * np.sqrt(2))
    assert others["cox"].value([0, 0]) == pytest.approx(np.log(2))
    assert_allclose(others["derived"].gradient(X), np.exp(X) - 3)
    assert_allclose(others["path"].coef[1], Lasso(0.1, tol=1e-12).fit(A, B).coef_, atol=1e-4)
    assert_allclose(others["curve"]([0, 3]), cox.predict_survival_function(A, [0, 3])[0])
    assert others["power"].value([-2]) == 8 and others["max"].value(X) == 2
    for result in others["result"], cd.solve(others["bounded"], tol=1e-12):
        assert_allclose(result[others["x"]], [0, 2], atol=1e-6)
        assert_allclose(np.hstack([*result._duals.values()]), [1, 2], atol=1e-5)
    assert repr(others["warning"]) == "ConvergenceWarning('far off')"


def of_format_2(thing, **changes):
    """Today's state of the thing with these changes, restored as format 2 stored it."""
    old = type(thing).__new__(type(thing))
    old.__setstate__(thing.__getstate__() | {"format": 2} | changes)
    return old


@pytest.mark.parametrize(
    ("source", "params", "value"),
    [
        ("double value(const double *x, int64_t n, const double *a) { return a[1]; }", "ab", 3),
        ("double value(const double *x, int64_t n, const double *b) { return *b; }", "ab", 2),
        ("double value(const double *x, int64_t n, const double *unused) { return *x; }", "", 7),
        ("double value(const double *x, int64_t n) { return 1 / 2 + *x; }", "", 7),
        (
            "double hessian_product(double t) { return 2 * t; }\n"
            "double value(const double *x, int64_t n) { return hessian_product(*x); }",
            "",
            14,
        ),
    ],
)
def test_a_stored_block_source_keeps_its_meaning(source, params, value):
    files = (("cdframe_source0.h", "source", source),)
    origin = {"kind": "source", "name": "old", "files": files, "params": tuple(params)}
    origin |= {"language": "c", "separable": False, "lipschitz": None, "traits": ()}
    atom = of_format_2(cd.atoms.abs, origin=origin, params=dict(zip(params, [2, 3], strict=False)))
    assert atom.value([7]) == pickle.loads(pickle.dumps(atom)).value([7]) == value


def test_a_stored_block_atom_without_blocks_acts_on_each_entry():
    problem = cd.Problem(g="norm2", blocks=[0, 2], h="norm2", Ah=np.eye(3, 2), blocks_h=[0, 3])
    assert of_format_2(problem, blocks=None, blocks_h=None).objective([3, -4]) == 14


# Pickles of format 3


def test_what_format_3_added():
    added = stored("added", samples3)
    assert_allclose(added["cauchy"].gradient(X), 2 * X / (4 + X * X))
    assert cd.solve(cd.Problem(f=added["cauchy"], N=1)).status is added["result"].status
    assert added["path"].gap_is_bound.all() and not stored("results")["path"].gap_is_bound.any()
    assert added["named"].loss == added["cauchy"] and added["offset"].needs_offset_


# Today's pickles


@pytest.fixture(scope="module")
def things():
    groups = [*samples.GROUPS, *samples2.GROUPS, samples3.added, samples3.solver]
    return [thing for group in groups for thing in group().values()]


def test_a_stored_solver_goes_on_from_its_last_point():
    solver = pickle.loads((samples3.HERE / "solver.pickle").read_bytes())["solver"]
    again = solver.solve()
    assert (again.status, again.method, again.epochs) == ("optimal", "cd", 0)
    assert solver.update(bf=[0, 5]).solve().x == pytest.approx([0, 4])


def test_every_public_class_has_a_sample(things):
    public = [getattr(module, name) for module in (cd, cd.sklearn) for name in module.__all__]
    assert {type(thing) for thing in things} >= {cls for cls in public if isinstance(cls, type)}


@pytest.mark.parametrize("protocol", [2, pickle.HIGHEST_PROTOCOL])
def test_pickles_name_nothing_private(things, protocol):
    arrays = re.compile(r"numpy\b|_codecs |__builtin__ |_reconstruct$|_frombuffer$")  # NumPy's own
    for thing in things:
        stream = pickle.dumps(thing, protocol)
        assert type(pickle.loads(stream)) is type(thing)
        words = {word for _, word, _ in pickletools.genops(stream) if isinstance(word, str)}
        names = {word for word in words if re.fullmatch(r"[\w. ]+", word, re.ASCII)}
        private = {
            name for name in names if re.search(r"\b_(?!_)", name) and not arrays.match(name)
        }
        assert not private, thing
        modules = {name.split()[0] for name in names if re.match(r"cdframe\b", name)}
        assert modules <= {"cdframe", "cdframe.sklearn"}, thing


def test_a_later_format_is_refused(things):
    for thing in things:
        make, arguments, state, *_ = thing.__reduce_ex__(4)
        assert state["format"] == FORMAT
        with pytest.raises(ValueError, match=f"{type(thing).__name__} .* upgrade cdframe"):
            make(*arguments).__setstate__(state | {"format": FORMAT + 1})


def test_a_missing_plugin_is_named():
    stream = pickle.dumps(cd.atoms.spring).replace(b"tethers", b"missing")
    with pytest.raises(cd.AtomError, match="'spring' needs the plugin 'missing'"):
        pickle.loads(stream)


def test_an_atom_stays_with_its_plugin_when_another_takes_the_name(tmp_path, monkeypatch):
    stream, own = pickle.dumps(cd.atoms.spring), cd.atoms.spring
    (tmp_path / "rival.py").write_text(
        "import cdframe as cd\n"
        "@cd.hookimpl\n"
        "def cdframe_atoms(): return cd.load_atoms('loose', ['spring'])\n"
    )
    info = tmp_path / "rival-1.0.dist-info"
    info.mkdir()
    (info / "METADATA").write_text("Metadata-Version: 2.1\nName: rival\nVersion: 1.0\n")
    (info / "entry_points.txt").write_text("[cdframe]\nrival = rival\n")
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(_registry, "REGISTRY", _registry.Registry())
    with pytest.warns(RuntimeWarning, match="both offer"):
        assert pickle.loads(stream) == own != cd.atoms.spring
