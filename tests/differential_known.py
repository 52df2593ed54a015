"""Ill-conditioned chains of constraints and singular Q, built around a known optimum.

`python tests/differential_known.py FIRST LAST` runs those seeds, and prints faults and counts.
"""

import sys
import warnings
from collections import Counter
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp
from differential import EPOCHS, TOL

import cdframe as cd


class Known(NamedTuple):
    name: str
    problem: cd.Problem
    optimum: float
    unit: float = 0.0  # the objective's natural size, where the optimum is zero
    x0: np.ndarray | None = None


def differences(size, order):
    D = sp.eye_array(size, format="csr")
    for _ in range(order):
        D = D[1:] - D[:-1]
    return D


def shape_constraint(size, order, h, rng, noise=0.1):
    """A fit whose differences of this order are held to a sign, or to zero. All rows are active,
    with multipliers of about size**order: the data violate each row by next to nothing."""
    D, t = differences(size, order), np.linspace(0, 1, size)
    y = np.sin(np.pi * t[: size - order] / t[size - order - 1]) ** order * (size / np.pi) ** order
    residual = D.T @ (rng.uniform(0.01, 0.3) * y + noise * rng.random(size - order))
    problem = cd.Problem(f="square", cf=0.5, bf=1 + t * (order > 1) - residual, h=h, Ah=D)
    return Known(f"order {order} on {size}", problem, residual @ residual / 2)


def geometric(size, span, rng):
    """x[k + 1] against a multiple of x[k], so that an error at one end grows `span` times."""
    ratio = span ** (1 / (size - 1))
    A = sp.diags_array([np.ones(size), np.full(size - 1, -ratio)], offsets=[0, -1])
    first, last = np.eye(size)[[0, -1]]
    rows = {"h": str(rng.choice(["eq_const", "ineq_const"])), "Ah": A, "bh": first / span}
    name, x = f"{size} steps over {span:g}", ratio ** np.arange(size) / span
    if rng.integers(2):  # the least x is the one that meets every row
        return Known(f"rising {name}", cd.Problem(f="square", bf=-1, **rows), np.sum((x + 1) ** 2))
    rows |= {"Ah": -A, "bh": -first / span}
    return Known(f"capped {name}", cd.Problem(f="square", bf=2 * last, cf=last, **rows), 1.0)


def chain(rng):
    if rng.integers(2):
        return geometric(int(rng.integers(5, 80)), 10.0 ** rng.integers(2, 11), rng)
    order = int(rng.integers(1, 5))
    size = int(10 ** rng.uniform(1.3, (3.3, 3.3, 2.7, 2.3)[order - 1]))
    h = str(rng.choice(["eq_const", "ineq_const"]))
    return shape_constraint(size, order, h, rng, rng.choice([0, 0.1]))


def singular(rng):
    """x'Qx is zero at a feasible point, under one of the usual sets of constraints."""
    size = int(rng.integers(2, 40))
    x_unit, unit = 10.0 ** rng.integers(-4, 5, 2)
    x = rng.dirichlet(np.ones(size)) * x_unit
    root = rng.standard_normal((rng.integers(1, size), size)) * 10 ** rng.uniform(-1, 1, size)
    root -= np.outer(root @ x, x / (x @ x))
    Q, A = root.T @ root * (unit / x_unit**2), rng.standard_normal((1 + size // 4, size))
    budget = {"h": "eq_const", "Ah": np.ones(size), "bh": x_unit}
    constraints = {
        "budget": budget,
        "long only": budget | {"g": "ineq_const"},
        "simplex": {"g": "simplex", "blocks": [0, size], "Dg": 1 / x_unit},
        "box": {"g": cd.atoms.box(lower=x * rng.random(size), upper=x * (1 + rng.random(size)))},
        "rows": {"h": "ineq_const", "Ah": A, "bh": A @ x - x_unit * rng.random(len(A)) / size},
        "free": {},
    }
    name = str(rng.choice(list(constraints)))
    x0 = x_unit * rng.standard_normal(size) if rng.random() < 0.3 else None
    problem = cd.Problem(Q=Q if rng.integers(2) else sp.csc_array(Q), **constraints[name])
    return Known(f"singular Q, {name}", problem, 0.0, float(Q.diagonal().sum()) * x_unit**2, x0)


def numbered(seed):
    return (singular if seed % 2 else chain)(np.random.default_rng(seed))


def judge(known, method="auto", epochs=EPOCHS["auto"]):
    """The status, and what is untrue in the result."""
    with warnings.catch_warnings(action="ignore", category=cd.ConvergenceWarning):
        result = cd.solve(known.problem, method, x0=known.x0, max_epochs=epochs)
    error = result.objective - known.optimum
    if result.status in ("infeasible", "unbounded"):
        return result.status, f"{result.status}, but solvable"
    if result.status == "optimal" and not abs(error) <= TOL * known.optimum + 1e-12 * known.unit:
        return result.status, f"optimal, but off by {error:.1e} from {known.optimum:.3g}"
    return result.status, None


if __name__ == "__main__":
    counts, faulty = Counter(), 0
    for seed in range(int(sys.argv[1]), int(sys.argv[2])):
        known = numbered(seed)
        status, found = judge(known)
        counts["singular Q" if seed % 2 else "chain", str(status)] += 1
        faulty += bool(found)
        if found or status != "optimal":
            print(seed, known.name, status, found or "", flush=True)
    print(*(f"{count:6} {' '.join(key)}" for key, count in sorted(counts.items())), sep="\n")
    sys.exit(f"{faulty} cases have faults" if faulty else 0)
