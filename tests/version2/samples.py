"""Wrote the pickles beside it: one for each function in GROUPS. It overwrites none."""

import pickle
import shlex
import shutil
import subprocess
import sysconfig
from pathlib import Path

import numpy as np
from version1.samples import LABELS, A, B

import cdframe as cd
import cdframe.sklearn as models

HERE = Path(__file__).parent
POSITIVE, TASKS = np.exp(B / 2), np.column_stack([B, A[:, 0] - B])
TIMES = np.column_stack([np.ceil(3 * POSITIVE), np.arange(12) % 4 > 0])
CLAIMS = "double value(double z, double y, double k) { return exp(k * z) / k - y * z; }"


def install_plugin(folder):
    """Put the plugin "beams" into a folder."""
    package = shutil.copytree(HERE / "plugin", folder / "beams")
    compiler = shlex.split(sysconfig.get_config_var("CC") or "cc")
    flags = ["-shared", "-fPIC", "-I", HERE / "include", "-o", "_tables.so"]
    subprocess.run([*compiler, *flags, "bend.c", "latch.c", "-lm"], cwd=package, check=True)
    info = folder / "beams-1.0.dist-info"
    info.mkdir()
    (info / "METADATA").write_text("Metadata-Version: 2.1\nName: beams\nVersion: 1.0\n")
    (info / "entry_points.txt").write_text("[cdframe]\nbeams = beams\n")


def claims():
    return cd.compile_atom("claims_two", CLAIMS, params={"k": 1.0})


def unfitted():
    few = {"alphas": 3, "cv": 2}
    return {
        "Lasso": models.Lasso(0.1, standardize=True),
        "AtomRegressor": models.AtomRegressor(claims(), inverse_link=np.exp),
        "CoxRegressor": models.CoxRegressor(0.05),
        "GammaRegressor": models.GammaRegressor(alpha=0.1),
        "PoissonRegressor": models.PoissonRegressor(alpha=0.1, l1_ratio=0.5),
        "TweedieRegressor": models.TweedieRegressor(power=1.5, alpha=0.1),
        "LinearSVR": models.LinearSVR(epsilon=0.1),
        "LogisticRegressionCV": models.LogisticRegressionCV(Cs=[0.5, 2], cv=2),
        "MultiTaskElasticNet": models.MultiTaskElasticNet(0.1),
        "MultiTaskElasticNetCV": models.MultiTaskElasticNetCV(**few),
        "MultiTaskLasso": models.MultiTaskLasso(0.1),
        "MultiTaskLassoCV": models.MultiTaskLassoCV(**few),
        "PathCV": models.PathCV(models.Reweighted(models.Lasso()), rule="1se", **few),
        "Reweighted": models.Reweighted(models.Lasso(0.1), "scad"),
    }


def target(model):
    name = type(model).__name__
    starts = {"Atom": POSITIVE, "Gamma": POSITIVE, "Poisson": POSITIVE, "Tweedie": POSITIVE}
    starts |= {"Cox": TIMES, "Logistic": LABELS, "Multi": TASKS, "": B}
    return next(y for start, y in starts.items() if name.startswith(start))


def fitted():
    return {name: model.fit(A, target(model)) for name, model in unfitted().items()}


def others():
    x = cd.Variable(2)
    limits = [cd.atoms.huber(x, delta=[1, 9]) <= 2, x[0] <= 0]
    bounded = cd.minimize(cd.quad_form(x - [1, 3], np.eye(2)), limits)
    return {
        "x": x,
        "bounded": bounded,
        "result": cd.solve(bounded, tol=1e-12),
        "power": cd.atoms.power(p=3),
        "max": cd.atoms.max,
        "tweedie": cd.atoms.tweedie(y=[1, 2], power=1.5),
        "cox": cd.atoms.cox(time=[2, 1]),
        "derived": claims()(y=3),
        "path": models.fit_path(models.Lasso(), A, B, [0.5, 0.1]),
        "curve": unfitted()["CoxRegressor"].fit(A, TIMES).predict_survival_function(A)[0],
        "warning": models.ConvergenceWarning("far off"),
    }


GROUPS = [unfitted, fitted, others]

if __name__ == "__main__":
    for group in GROUPS:
        stream = pickle.dumps(group(), protocol=4)
        with open(HERE / f"{group.__name__}.pickle", "xb") as file:
            file.write(stream)
