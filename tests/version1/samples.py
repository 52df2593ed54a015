"""Wrote the pickles beside it: one for each function in GROUPS. It overwrites none."""

import contextlib
import pickle
import shlex
import shutil
import subprocess
import sys
import sysconfig
import tempfile
from pathlib import Path

import numpy as np
import scipy.sparse as sp

import cdframe as cd
import cdframe.sklearn as models

HERE = Path(__file__).parent
A = np.sin(np.arange(48.0) ** 2).reshape(12, 4)
B = A @ [2.0, -1.0, 0.0, 0.5] + np.cos(np.arange(12.0) ** 2) / 4
S = A * (abs(A) > 0.5)
LABELS = np.array(["low", "middle", "high"])[np.argsort(np.argsort(B)) // 4]

C = """
#include "local.h"
double value(double x, const double *p) { return p[0] * hypot(1, x) + HALF * p[1] * x * x; }
double gradient(double x, const double *p) { return p[0] * x / hypot(1, x) + p[1] * x; }
"""
CYTHON = """
cdef double value(const double* x, int64_t n, const double* p) noexcept nogil:
    cdef double total = 0
    for e in range(n):
        total += x[e]
    return p[0] * total * total / 2

cdef void gradient(const double* x, int64_t n, const double* p, double* out) noexcept nogil:
    cdef double total = 0
    for e in range(n):
        total += x[e]
    for e in range(n):
        out[e] = p[0] * total
"""


def install_plugin(folder):
    """Put the plugin "tethers" into a folder, and its library once more as the module "loose"."""
    package = shutil.copytree(HERE / "plugin", folder / "tethers")
    compiler = shlex.split(sysconfig.get_config_var("CC") or "cc")
    flags = ["-shared", "-fPIC", "-I", HERE / "include", "-o", "_tables.so"]
    subprocess.run([*compiler, *flags, "spring.c", "rope.c", "-lm"], cwd=package, check=True)
    shutil.copy(package / "_tables.so", folder / "loose.so")
    info = folder / "tethers-1.0.dist-info"
    info.mkdir()
    (info / "METADATA").write_text("Metadata-Version: 2.1\nName: tethers\nVersion: 1.0\n")
    (info / "entry_points.txt").write_text("[cdframe]\ntethers = tethers\n")


def soft():
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        Path("local.h").write_text("#define HALF 0.5\n")
        return cd.compile_atom("soft_one", C, params={"a": 2.0, "b": None}, traits=["finite"])


def atoms():
    return {
        "built in": cd.atoms.square,
        "bound": cd.atoms.huber(delta=2.0),
        "per entry": cd.atoms.box(lower=[0, -1, -np.inf], upper=1),
        "unbound": cd.atoms.sorted_l1,
        "c": soft(),
        "plugin": cd.atoms.spring(stiffness=[1, 2, 3], rest=1),
        "library": cd.load_atoms("loose", ["rope"])[0](tension=2),
    }


def cython():
    options = {"params": {"w": 3.0}, "separable": False, "lipschitz": 100.0}
    return {"cython": cd.compile_atom("total_one", CYTHON, language="cython", **options)}


def problems():
    dense = cd.Problem(f="square", Af=A, bf=B, cf=0.5, g="abs", cg=1.5)
    cd.coordinate_descent(dense, tolerance=1e-10)
    x, c = cd.Variable(4), cd.Variable()
    objective = 0.5 * cd.atoms.square(A @ x + c - B) + 1.5 * cd.atoms.abs(x)
    return {
        "dense": dense,
        "csc": cd.Problem(f="square", Af=sp.csc_array(S), bf=B, g="norm2", blocks=[0, 1, 4]),
        "csr": cd.Problem(f=soft()(b=1), Af=sp.csr_matrix(S.astype(np.float32)), bf=B),
        "everything": cd.Problem(
            N=4, blocks=[0, 2, 4], x_init=[1, 0, 0, 0], y_init=[0, 1, 0],
            f=["square", "logsumexp"], cf=[1, 2], Af=A, bf=B, blocks_f=[0, 9, 12],
            g=["abs", cd.atoms.rope(tension=2)], cg=[1, 0.5], Dg=[2, -1], bg=[0, 1, 0, 1],
            h=["norm2", "eq_const"], ch=[3, 1], Ah=sp.csr_array(np.triu(np.ones((3, 4)))),
            bh=[1, 0, 2], blocks_h=[0, 2, 3], Q=sp.csc_matrix(S.T @ S), q=[1, 0, -1, 0],
        ),
        "formula": cd.minimize(objective),
        "x": x,
        "c": c,
    }  # fmt: skip


def results():
    x = cd.Variable((2, 2))
    distance = 0.5 * cd.atoms.square(x - [[3, -1], [0.5, 2]])
    result = cd.solve(cd.minimize(distance, [x.sum() == 0.5]), tol=1e-10)
    error = cd.AtomError("not convex")
    error.add_note("at 0")
    return {
        "x": x,
        "result": result,
        "plain": cd.solve(cd.Problem(f="square", bf=[3, -1], g="abs"), tol=1e-10),
        "path": cd.path(cd.minimize(distance + cd.atoms.abs(x)), [2, 0.75], tol=1e-10),
        "record": cd.Record(1, 2.0, 3.0, 4.0, 5.0, 6.0, 7.0),
        **{str(status): status for status in cd.Status},
        "atom error": error,
        "compile error": cd.CompileError("line 1"),
        "warning": cd.ConvergenceWarning("far off"),
    }


def unfitted():
    return {
        "Lasso": models.Lasso(0.1),
        "ElasticNet": models.ElasticNet(0.1, penalty_factors=np.array([1, 0, 2, 1])),
        "GroupLasso": models.GroupLasso(groups=2, alpha=0.1),
        "LassoCV": models.LassoCV(alphas=[0.3, 0.03], cv=2),
        "ElasticNetCV": models.ElasticNetCV(l1_ratio=[0.5, 0.9], alphas=2, cv=2),
        "QuantileRegressor": models.QuantileRegressor(quantile=0.3, alpha=0.01),
        "AtomRegressor": models.AtomRegressor(soft()(b=1), cd.atoms.elastic_net(l1_ratio=0.2)),
        "LogisticRegression": models.LogisticRegression(C=2.0, class_weight={"low": 2}),
        "LinearSVC": models.LinearSVC(C=0.5),
        "AtomClassifier": models.AtomClassifier(penalty=cd.atoms.spring(stiffness=2)),
    }


def target(model):
    return LABELS if hasattr(model, "decision_function") else B


def fitted():
    return {name: model.fit(A, target(model)) for name, model in unfitted().items()}


GROUPS = [atoms, cython, problems, results, unfitted, fitted]

if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as site:
        install_plugin(Path(site))
        sys.path.append(site)
        for group in GROUPS:
            stream = pickle.dumps(group(), protocol=4)
            with open(HERE / f"{group.__name__}.pickle", "xb") as file:
                file.write(stream)
