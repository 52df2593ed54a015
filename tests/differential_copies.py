"""Problems with users' copies of the built-in atoms, judged by the solve with the built-in ones.

`python tests/differential_copies.py FIRST LAST` runs those seeds, and prints faults and counts.
"""

import sys
import warnings
from collections import Counter

import numpy as np
from copies import copied
from differential import EPOCHS, TOL, arguments_of
from reference import DRAWN, DRAWN_SMOOTH, random_atom, random_problem

import cdframe as cd

PLACES = [(name, role) for role in "fgh" for name in (DRAWN_SMOOTH if role == "f" else DRAWN)]


def with_one_atom(name, role, scale, rng):
    """Least squares and one atom, whose arguments are of the order of `scale`."""
    size, rows, width = 12, 24, 4
    atom = random_atom(rng, name, None)
    A, x = rng.standard_normal((rows, size)), scale * rng.standard_normal(size)
    noise = scale * rng.standard_normal(rows)
    count = size if role == "g" else rows
    blocks = np.arange(0, count + 1, 1 if atom.elementwise else width)
    weights = rng.uniform(0.2, 2, len(blocks) - 1) * scale ** rng.integers(2)
    if role == "g":
        weights[0] *= name == "neg_log" or rng.integers(2)  # as for an intercept
        return cd.Problem(f="square", Af=A, bf=A @ x + noise, g=atom, cg=weights, blocks=blocks)
    inside = [np.mean([atom.prox(v), atom.prox(v + 1)], 0) for v in noise.reshape(-1, width)]
    terms = {role: atom, f"A{role}": A, f"c{role}": weights, f"blocks_{role}": blocks}
    terms[f"b{role}"] = A @ x - np.concatenate(inside)
    start = x if role == "f" and name in ("entropy", "neg_log") else None
    return cd.Problem(**terms, g="square", bg=scale * rng.standard_normal(size), x_init=start)


def numbered(seed):
    """A name, a problem with built-in atoms, and the roles in which copies replace them."""
    rng = np.random.default_rng(seed)
    scale, other = 10.0 ** rng.integers(-4, 5, 2)
    if seed % 3 == 0:
        problem = random_problem(rng, seed % 2 == 1, x_scale=scale, objective_scale=other)
        return "mixed", problem, "fgh"
    name, role = PLACES[seed // 3 % len(PLACES)]
    return f"{name} as {role} at {scale:g}", with_one_atom(name, role, scale, rng), role


def with_copies(problem, roles, rng):
    own = {key: copied(atoms, key, rng) for key in roles if (atoms := getattr(problem, key))}
    return cd.Problem(**arguments_of(problem) | own)


def fault(result, reference):
    """What is untrue in the result, given an optimal one for the same problem."""
    if result.status in ("infeasible", "unbounded"):
        return f"{result.status}, but solvable"
    best, start = reference.objective, abs(reference.history[0].objective)
    error, slack = result.objective - best, reference.gap + 1e-12 * min(start, 1)
    if result.status == "optimal" and not abs(error) <= TOL * abs(best) + slack:
        return f"optimal, but off by {error:.1e} from {best:.3g}"
    if result.gap_is_bound and result.gap < error - slack - 1e-9 * abs(best):
        return f"the gap {result.gap:.1e} understates the error {error:.1e}"
    return None


def solved(problem, tol=TOL):
    """None if f overflows at the start."""
    try:
        return cd.solve(problem, tol=tol, max_epochs=EPOCHS["auto"])
    except ValueError as error:
        if "infinite at the starting point" not in str(error):
            raise
    return None


def judge(name, problem, roles, seed=0):
    """The status with the copies, or None if the built-in atoms fail too, and what is untrue."""
    with warnings.catch_warnings(action="ignore", category=cd.ConvergenceWarning):
        reference = solved(problem)
        if reference is None or reference.status != "optimal":
            return None, None
        result = solved(with_copies(problem, roles, np.random.default_rng([seed, 1])))
        if result is None:
            return "refused", None
        if fault(result, reference):  # the reference's own error may be the cause
            reference = solved(problem, TOL / 1000)
    return result.status, fault(result, reference)


if __name__ == "__main__":
    counts, faulty = Counter(), 0
    for seed in range(int(sys.argv[1]), int(sys.argv[2])):
        case = numbered(seed)
        status, found = judge(*case, seed)
        counts[str(status or "unsolved with the built-in atoms")] += 1
        faulty += bool(found)
        if found or status != "optimal":
            print(seed, case[0], status, found or "", flush=True)
    print(*(f"{count:6} {key}" for key, count in sorted(counts.items())), sep="\n")
    sys.exit(f"{faulty} cases have faults" if faulty else 0)
