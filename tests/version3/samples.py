"""Wrote the pickles beside it. It overwrites none."""

import pickle
import tempfile
from pathlib import Path

import numpy as np
from version1.samples import A, B

import cdframe as cd
import cdframe.sklearn as models

HERE = Path(__file__).parent
CAUCHY = "#include <scale.h>\ndouble value(double x) { return log1p(x * x / SCALE); }"


def added():
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "scale.h").write_text("#define SCALE 4\n")
        cauchy = cd.compile_atom("cauchy_three", CAUCHY, convex=False, include_dirs=[folder])
    return {
        "cauchy": cauchy,
        "result": cd.solve(cd.Problem(f=cauchy, bf=[1, 2])),
        "path": cd.path(cd.Problem(f="square", bf=[3, -1], g="abs"), [2, 1]),
        "named": models.AtomRegressor("cauchy_three"),
        "offset": models.PoissonRegressor().fit(A, np.exp(B), offset=A[:, 0]),
    }


def solver():
    made = cd.Solver(
        cd.Problem(f="square", bf=[3, -1], cf=0.5, g="abs"), "cd", tol=1e-9, selection="shuffle"
    )
    made.solve()
    return {"solver": made}


if __name__ == "__main__":
    for group in (added, solver):
        if not (file := HERE / f"{group.__name__}.pickle").exists():
            file.write_bytes(pickle.dumps(group(), protocol=4))
