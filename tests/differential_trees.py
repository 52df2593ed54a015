"""Seeded random DCP trees, solved in their own structure and by Clarabel.

`python tests/differential_trees.py 0 2000` runs those seeds.
"""

import sys
import warnings
from collections import Counter
from contextlib import suppress
from itertools import product

import cvxpy as cp
import numpy as np
import scipy.sparse as sp

import cdframe.cvxpy  # noqa: F401


class Grower:
    """Every expression is finite at the variables' values, and every constraint holds there."""

    def __init__(self, rng):
        self.rng, n = rng, int(rng.integers(2, 7))
        kinds = [{}, {}, {"nonneg": True}, {"bounds": [-2, 3]}]
        self.variables = [cp.Variable(s, **self.pick(kinds)) for s in (n, (2, 3), ())]
        if rng.random() < 0.2:
            self.variables[1] = cp.Variable((3, 3), symmetric=True)
        for v in self.variables:
            v.value = v.project(rng.standard_normal(v.shape)) + 0.1 * v.is_nonneg()

    def pick(self, choices):
        return choices[self.rng.integers(len(choices))]

    def normal(self, *shape):
        return self.rng.standard_normal(shape)

    def weights(self, shape):
        w = self.rng.uniform(0.2, 2, shape)
        return cp.Parameter(shape, nonneg=True, value=w) if self.rng.random() < 0.15 else w

    def vector(self, depth=2):
        x, W, c = self.variables
        if depth == 0 or self.rng.random() < 0.25:
            plain = [x, x, x, x[::-1], x[:2], W[0], W[:, 1], cp.vec(W, "F"), cp.hstack([c, x])]
            return self.pick(plain)
        e = self.vector(depth - 1)
        n, m = e.size, int(self.rng.integers(2, 7))
        ways = [
            lambda: self.normal(m, n) @ e - self.normal(m),
            lambda: e @ self.normal(n, m) + c,
            lambda: sp.csc_array(self.normal(m, n) * (self.rng.random((m, n)) < 0.6)) @ e + 0.3,
            lambda: cp.multiply(self.normal(n), e),
            lambda: cp.multiply(np.arange(n) % 3 > 0, e - 0.3) + 0.1,
            lambda: self.normal(n) - e / 2,
            lambda: e[self.rng.integers(0, n, m)],
            lambda: cp.diff(cp.hstack([e, c])),
            lambda: cp.cumsum(e),
            lambda: cp.sum(self.matrix(depth - 1), axis=self.pick([0, 1])),
            lambda: cp.convolve(self.normal(2), e),
        ]
        return self.pick(ways)()

    def matrix(self, depth=1):
        W = self.variables[1]
        ways = [
            lambda: W,
            lambda: W.T - self.normal(*W.T.shape),
            lambda: self.normal(3, W.shape[0]) @ W,
            lambda: W @ self.normal(3, 2) + 1,
            lambda: cp.vstack([e := self.vector(depth), self.normal(e.size) - 2 * e[::-1]]),
            lambda: cp.kron(self.normal(1, 2), W),
        ]
        return self.pick(ways)()

    def positive(self):
        e = self.vector()
        return e + np.maximum(self.rng.uniform(0.3, 1, e.size) - e.value, 0)

    def entries(self, depth):
        """A convex vector."""
        e, pick, axis = self.vector(), self.pick, self.pick([0, 1])
        e = e / max(1, np.abs(e.value).max() / 3)
        ways = [
            lambda: pick([cp.abs, cp.pos, cp.neg, cp.square, cp.exp, cp.logistic])(e),
            lambda: pick([cp.abs, cp.pos, cp.neg, cp.square, cp.exp, cp.logistic])(e),
            lambda: cp.huber(e, pick([0.3, 1])),
            lambda: cp.maximum(e, pick([0.5, -e / 2, self.normal(e.size)])),
            lambda: cp.maximum(e, 1 - e, e[::-1]),
            lambda: -cp.minimum(e, 0.5),
            lambda: cp.power(pick([cp.abs(e), self.positive()]), pick([1.5, 3, 4])),
            lambda: -pick([cp.log, cp.entr, cp.sqrt, cp.log1p])(self.positive()),
            lambda: pick([cp.inv_pos, lambda z: -(z**0.3)])(self.positive()),
            lambda: cp.kl_div(*[z := self.positive(), self.weights(z.shape)][:: pick([1, -1])]),
            lambda: cp.norm(self.matrix(), pick([1, 2, "inf"]), axis=axis),
            lambda: pick([cp.log_sum_exp, cp.max])(self.matrix(), axis=axis),
        ]
        if depth and self.rng.random() < 0.3:
            inner = self.entries(depth - 1)
            inner = inner / max(1, np.abs(inner.value).max() / 2)
            ways = [
                lambda: pick([cp.exp, cp.pos, cp.logistic])(inner - 0.5),
                lambda: pick([cp.square, cp.huber])(cp.pos(inner)),
                lambda: cp.maximum(inner, self.scalar(0)),
                lambda: self.rng.random((3, inner.size)) @ inner,
                lambda: cp.hstack([inner[:1], self.scalar(0)]),
            ]
        return pick(ways)()

    def scalar(self, depth=1):
        e, pick = self.vector(), self.pick
        root = self.normal(int(self.rng.integers(1, e.size + 2)), e.size)
        ways = [
            lambda: cp.sum(self.entries(depth)),
            lambda: cp.sum(self.entries(depth)),
            lambda: self.weights((f := self.entries(depth)).shape) @ f,
            lambda: pick([cp.max, cp.log_sum_exp])(pick([e, self.entries(depth)])),
            lambda: cp.norm(pick([e, e, cp.pos(self.entries(depth))]), pick([1, 2, "inf"])),
            lambda: pick([cp.sum_squares, lambda z: cp.norm(z) ** 2, cp.tv])(e),
            lambda: cp.quad_form(e, cp.psd_wrap(pick([np.array, sp.csc_array])(root.T @ root))),
            lambda: pick([cp.tv, lambda M: cp.norm(M, "fro")])(self.matrix()),
            lambda: sum(cp.norm(e[k : k + 2]) for k in range(0, e.size, 2)),
            lambda: pick(
                [lambda z: cp.pnorm(z, 3), lambda z: cp.sum_largest(cp.hstack([z, 0]), 2)]
            )(e),
        ]
        return pick(ways)()

    def constraint(self):
        kind = self.pick(["equal", "linear", "linear", "entries", "scalar", "scalar"])
        if kind == "equal":
            e = self.vector()[:1]
            return self.pick([e == e.value, cp.Constant(e.value) == e])
        f = {"linear": self.vector, "entries": lambda: self.entries(1), "scalar": self.scalar}
        f = f[kind]()
        side = self.pick([0, 0, self.variables[2], self.normal() * self.vector()[0]])
        limit = side + (f - side).value + self.rng.uniform(0.05, 0.5, f.shape)
        return self.pick([f <= limit, -f >= -limit, 2 * f - 2 * limit <= 0])


def random_model(seed):
    """Its objective is strongly convex, so that its solution is unique."""
    grower = Grower(rng := np.random.default_rng(seed))
    terms = [grower.weights(()) * grower.scalar() for _ in range(rng.integers(1, 4))]
    terms += [cp.sum_squares(v - 2 * grower.normal(*v.shape)) / 2 for v in grower.variables]
    constraints = [grower.constraint() for _ in range(rng.integers(0, 4))]
    objective = cp.Minimize(sum(terms)) if rng.random() < 0.7 else cp.Maximize(-sum(terms))
    return cp.Problem(objective, constraints)


def answer(problem, **how):
    for variable in problem.variables():  # CVXPY would evaluate atoms there
        variable.value = None
    try:
        with warnings.catch_warnings(action="ignore"):
            problem.solve(**how)
    except cp.SolverError:
        return "solver_error", None, None, None
    x = np.hstack([np.ravel(v.value) for v in problem.variables()])
    return problem.status, problem.value, x, [c.dual_value for c in problem.constraints]


def clarabel(problem):
    for tol, quadratic in product((1e-10, 1e-9, 1e-8), (True, False)):
        options = dict.fromkeys(("tol_gap_abs", "tol_gap_rel", "tol_feas"), tol)
        options |= {"solver": "CLARABEL", "ignore_dpp": True, "use_quad_obj": quadratic}
        options["canon_backend"] = "SCIPY"  # the default of CVXPY 1.10 takes sum(x**0) for 1
        fresh = cp.Problem(problem.objective, problem.constraints)
        with suppress(NotImplementedError):  # CVXPY's, for cumsum within a quadratic objective
            if (found := answer(fresh, **options))[0] == "optimal":
                return "optimal", fresh.solution.opt_val, *found[2:]
    return None, None, None, None


def dual_value(problem, duals):
    """The least value of the Lagrangian. An atom keeps its domain under a weight of zero."""
    sign = 1 if isinstance(problem.objective, cp.Minimize) else -1
    pairs = zip(duals, problem.constraints, strict=True)
    total = sign * problem.objective.expr + sum(cp.sum(cp.multiply(y, c.expr)) for y, c in pairs)
    status, value, *_ = clarabel(cp.Problem(cp.Minimize(total)))
    return sign * value if status == "optimal" else None


def violated(constraint):
    """A point that is outside a domain by rounding has no violation to tell."""
    with np.errstate(all="ignore"):
        return np.max(np.nan_to_num(constraint.violation(), posinf=0))


def judge(seed, **options):
    """What happened, and the fault if there is one."""
    problem = random_model(seed)
    status, value, x, duals = answer(problem, method="cdframe", **options)
    violation = status == "optimal" and max([0, *map(violated, problem.constraints)])
    theirs, best, point, multipliers = clarabel(problem)
    if theirs != "optimal":
        return "no reference", None
    if status != "optimal":
        return status, "false status" if status in ("infeasible", "unbounded") else None
    size, sign = 1 + abs(best), 1 if isinstance(problem.objective, cp.Minimize) else -1
    if violation == 0 and sign * (best - value) > 1e-6 * size:
        return "optimal, and better than the reference", None
    if not (abs(value - best) <= 1e-6 * size and violation <= 1e-6 * size):
        return status, f"objective {value} against {best}, violation {violation}"
    if not np.abs(x - point).max() <= 1e-3 * size**0.5:
        return status, f"x is off by {np.abs(x - point).max():.1e}"
    if any(np.shape(y) != c.shape for y, c in zip(duals, problem.constraints, strict=True)):
        return status, "a dual has another shape"
    if all(np.allclose(a, b, 1e-3, 1e-3) for a, b in zip(duals, multipliers, strict=True)):
        return status, None
    if (bound := dual_value(problem, duals)) is None or abs(bound - best) > 1e-6 * size:
        return status, f"the duals give {bound} against {best}"
    return "optimal, with other duals", None


if __name__ == "__main__":
    counts = Counter()
    for seed in range(*map(int, sys.argv[1:])):
        status, fault = judge(seed, max_time=10)
        counts["fault" if fault else status] += 1
        if fault or not status.startswith("optimal"):
            print(seed, status, fault or "", flush=True)
    print(dict(counts))
    sys.exit("fault" in counts)
