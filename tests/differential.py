"""Random problems, solved by every method, route and transform that applies and judged by CVXPY.

`python tests/differential.py FIRST LAST` runs those seeds, and prints the faults and the counts.
"""

import inspect
import sys
import warnings
from collections import Counter
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp
from reference import cvxpy_solution, random_problem

import cdframe as cd
from cdframe.routes._table import ROUTES
from cdframe.solver._plan import TRANSFORMS

TOL = 1e-6
# A named method may need millions of epochs. Whatever it says when cut short must still be true.
EPOCHS = {"auto": 3000, "named": 100}
SELECTIONS = {
    "cd": [
        "cyclic",
        "symmetric",
        "shuffle",
        "random",
        "importance",
        "kink_half",
        "greedy",
        "hybrid",
    ],
    "anderson": ["cyclic", "symmetric"],
    "accelerated": ["hybrid", "greedy", "random"],
    "pdcd": ["random", "kink_half"],
    "smart": ["random", "kink_half"],
}


class Case(NamedTuple):
    seed: int
    with_h: bool
    size: int
    x_exponent: int  # the units of x, as a power of ten
    objective_exponent: int
    disturbed: bool  # q and bh are moved, after which there may be no solution

    @classmethod
    def numbered(cls, seed):
        exponents = np.random.default_rng([seed, 1]).integers(-8, 9, 2) * (seed % 3 > 0)
        return cls(
            seed, seed % 2 == 1, 40 if seed % 23 == 0 else 10, *exponents.tolist(), seed % 7 == 0
        )

    def problem(self, x_scale=1.0, objective_scale=1.0):
        rng = np.random.default_rng(self.seed)
        scales = {"x_scale": x_scale, "objective_scale": objective_scale}
        problem = random_problem(rng, self.with_h, size=self.size, **scales)
        if not self.disturbed:
            return problem
        changes = {"q": problem.q + rng.standard_normal(problem.N) * objective_scale / x_scale}
        if self.with_h:
            changes["bh"] = problem.bh + rng.standard_normal(problem.Ah.shape[0])
        return cd.Problem(**arguments_of(problem) | changes)


def arguments_of(problem):
    return {name: getattr(problem, name) for name in inspect.signature(cd.Problem).parameters}


def rearranged(problem, rng):
    """The same problem with its blocks in another order, and dense and sparse exchanged."""
    new = arguments_of(problem)

    def shuffle(edges_name, size, by_block, by_entry):
        edges = np.arange(size + 1) if new[edges_name] is None else new[edges_name]
        order = rng.permutation(len(edges) - 1)
        entries = np.concatenate([np.arange(edges[k], edges[k + 1]) for k in order])
        if new[edges_name] is not None:
            new[edges_name] = np.append(0, np.cumsum(np.diff(edges)[order]))
        for names, index in ((by_block, order), (by_entry, entries)):
            for name in names:
                if isinstance(new[name], (tuple, np.ndarray)):
                    new[name] = [new[name][k] for k in index]
        return entries

    columns = shuffle("blocks", problem.N, ["g", "cg", "Dg"], ["bg", "q", "x_init"])
    for name, key in (("Af", "f"), ("Ah", "h"), ("Q", None)):
        if (A := new[name]) is not None:
            rows = (
                shuffle(f"blocks_{key}", A.shape[0], [key, f"c{key}"], [f"b{key}"])
                if key
                else columns
            )
            moved = (A.toarray() if sp.issparse(A) else A)[np.ix_(rows, columns)]
            new[name] = moved if sp.issparse(A) else sp.csc_array(moved)
    return cd.Problem(**new)


def results(case):
    """Each solve's name and result, in the case's units."""
    rng = np.random.default_rng([case.seed, 2])
    problem = case.problem(10.0**case.x_exponent, 10.0**case.objective_exponent)
    yield "auto", cd.solve(problem, max_epochs=EPOCHS["auto"])
    yield "rearranged", cd.solve(rearranged(problem, rng), max_epochs=EPOCHS["auto"])
    usual = str(cd.Solver(problem).plan)
    for name in (*ROUTES, *TRANSFORMS):
        solver = cd.Solver(problem, max_epochs=EPOCHS["named"], _force=name)
        if (plan := str(solver.plan)) != usual and plan.startswith(name):
            yield name, solver.solve()
    for method, selections in SELECTIONS.items():
        options = {"selection": str(rng.choice(selections)), "max_epochs": EPOCHS["named"]}
        if method != "accelerated" and not case.with_h:
            options["screening"] = bool(rng.integers(2))
        try:
            yield method, cd.solve(problem, method, **options)
        except ValueError as error:
            if "use method=" not in str(error):  # a method that does not apply names one that does
                raise


def fault(result, reference, unit):
    """What is untrue in the result, if anything."""
    if reference.status != "optimal":
        wrong = {"optimal", "infeasible" if reference.status == "unbounded" else "unbounded"}
        return f"{result.status}, but {reference.status}" if result.status in wrong else None
    if result.status in ("infeasible", "unbounded"):
        return f"{result.status}, but solvable"
    best = reference.objective
    error, slack = result.objective / unit - best, 1e-7 * (1 + abs(best))  # Clarabel's own error
    if result.status == "optimal" and not abs(error) <= TOL * abs(best) + slack:
        return f"optimal, but off by {error:.1e} from {best:.3g}"
    if result.gap_is_bound and result.gap / unit < error - slack:
        return f"the gap {result.gap / unit:.1e} understates the error {error:.1e}"
    return None


def reference_of(problem):
    reference = cvxpy_solution(problem)
    if reference.status != "unbounded":
        return reference
    # That only says that the dual is infeasible, which the problem may be too.
    free = {f"c{key}": 0 for key in "fgh" if getattr(problem, key) is not None}
    domains = cvxpy_solution(cd.Problem(**arguments_of(problem) | free | {"q": None, "Q": None}))
    return reference if domains.status == "optimal" else domains


def judge(case, counts):
    """Return the faults, and count each method's statuses."""
    reference, faults = reference_of(case.problem()), []
    counts["CVXPY", reference.status] += 1
    if reference.status not in ("optimal", "infeasible", "unbounded"):
        return faults
    with warnings.catch_warnings(action="ignore", category=cd.ConvergenceWarning):
        for method, result in results(case):
            counts[method, f"{result.status} where CVXPY is {reference.status}"] += 1
            if found := fault(result, reference, 10.0**case.objective_exponent):
                faults.append(f"{method}: {found}")
    return faults


if __name__ == "__main__":
    counts, faulty = Counter(), 0
    for seed in range(int(sys.argv[1]), int(sys.argv[2])):
        if faults := judge(Case.numbered(seed), counts):
            faulty += 1
            print(Case.numbered(seed), *faults, sep="\n  ", flush=True)
    print(*(f"{count:6} {' '.join(key)}" for key, count in sorted(counts.items())), sep="\n")
    sys.exit(f"{faulty} cases have faults" if faulty else 0)
