"""Independent answers from CVXPY, and random problems that are known to have one."""

import warnings
from itertools import pairwise, product
from typing import NamedTuple

import cvxpy as cp
import numpy as np
import scipy.sparse as sp

import cdframe as cd


class Solution(NamedTuple):
    objective: float
    x: np.ndarray | None
    status: str
    y: np.ndarray | None


def _box(z, lower, upper):
    low, high = np.flatnonzero(np.isfinite(lower)), np.flatnonzero(np.isfinite(upper))
    below = [z[low] >= lower[low]] if len(low) else []
    return below + ([z[high] <= upper[high]] if len(high) else [])


def _huber(z, delta):
    if np.ptp(delta) == 0:
        return cp.huber(z, delta[0]) / 2
    return cp.multiply(delta**2 / 2, cp.huber(cp.multiply(1 / delta, z), 1))


def _tweedie(z, y, power):
    """For a power strictly between 1 and 2."""
    up, down = 2 - power, 1 - power
    rising, falling = cp.exp(cp.multiply(up, z)), cp.exp(cp.multiply(down, z))
    return cp.multiply(1 / up, rising) - cp.multiply(y / down, falling) + y**up / (up * down)


def _sorted_l1(z, weights):
    drops = weights - np.append(weights[1:], 0)
    sums = [cp.sum_largest(cp.abs(z), k + 1) for k in range(z.size - 1)] + [cp.norm1(z)]
    return sum(drop * total for drop, total in zip(drops, sums, strict=True))


def _power_cone(z, alpha):
    bases, tail = np.flatnonzero(alpha), np.flatnonzero(alpha == 0)
    mean, limits = z[bases[0]], [z[bases] >= 0]
    for k in bases[1:]:
        before, mean = mean, cp.Variable()
        limits.append(cp.PowCone3D(z[k], before, mean, alpha[k] / alpha[: k + 1].sum()))
    return limits + ([cp.norm2(z[tail]) <= mean] if len(tail) else [])


# One value per entry, or one for the block. Each parameter arrives with one value per entry.
_VALUES = {
    "square": cp.square,
    "abs": cp.abs,
    "linear": lambda z: z,
    "zero": lambda z: 0 * z,
    "max0x": cp.pos,
    "log1pexp": cp.logistic,
    "exp": cp.exp,
    "huber": _huber,
    "tweedie": _tweedie,
    "pinball": lambda z, tau: cp.maximum(cp.multiply(tau, z), cp.multiply(tau - 1, z)),
    "squared_hinge": lambda z: cp.square(cp.pos(z)),
    "epsilon_insensitive": lambda z, epsilon: cp.pos(cp.abs(z) - epsilon),
    "squared_epsilon_insensitive": lambda z, epsilon: cp.square(cp.pos(cp.abs(z) - epsilon)),
    "group_elastic_net": lambda z, l1_ratio: (
        l1_ratio[0] * cp.norm2(z) + (1 - l1_ratio[0]) / 2 * cp.sum_squares(z)
    ),
    "elastic_net": lambda z, l1_ratio: (
        cp.multiply(l1_ratio, cp.abs(z)) + cp.multiply((1 - l1_ratio) / 2, cp.square(z))
    ),
    "nonneg_abs": lambda z: z,
    "entropy": lambda z: -cp.entr(z),
    "neg_log": lambda z: -cp.log(z),
    "inverse_power": lambda z, p: cp.hstack([z[i] ** -round(p[i], 1) for i in range(z.size)]),
    "power": lambda z, p: cp.hstack([cp.abs(z[i]) ** round(p[i], 1) for i in range(z.size)]),
    "max": cp.max,
    "norm2": cp.norm2,
    "norm_inf": cp.norm_inf,
    "logsumexp": cp.log_sum_exp,
    "sparse_group": lambda z, l1_ratio: l1_ratio[0] * cp.norm1(z) + (1 - l1_ratio[0]) * cp.norm2(z),
    "sorted_l1": _sorted_l1,
    "tv1d": lambda z: cp.norm1(cp.diff(z)) if z.size > 1 else 0 * cp.sum(z),
}
_DOMAINS = {
    "box_zero_one": lambda z: [z >= 0, z <= 1],
    "eq_const": lambda z: [z == 0],
    "ineq_const": lambda z: [z >= 0],
    "box": _box,
    "nonneg_abs": lambda z: [z >= 0],
    "entropy": lambda z: [z >= 0],
    "neg_log": lambda z: [z >= 0],
    "inverse_power": lambda z, p: [z >= 0],
    "second_order_cone": lambda z: [z[0] >= (cp.norm2(z[1:]) if z.size > 1 else 0)],
    "exponential_cone": lambda z: [cp.ExpCone(z[0], z[1], z[2])],
    "power_cone": _power_cone,
    "simplex": lambda z: [z >= 0, cp.sum(z) == 1],
    "l1_ball": lambda z, radius: [cp.norm1(z) <= radius[0]],
    "l2_ball": lambda z, radius: [cp.norm2(z) <= radius[0]],
}
ATOMS = tuple(sorted(_VALUES.keys() | _DOMAINS.keys()))
SMOOTH = tuple(name for name in ATOMS if getattr(cd.atoms, name).smooth)
# Random problems leave these out by default, so that a seed which once failed keeps its problem.
_ON_REQUEST = {"group_elastic_net", "max", "power", "squared_epsilon_insensitive", "tweedie"}
_ON_REQUEST |= {"exponential_cone", "inverse_power", "power_cone"}
DRAWN, DRAWN_SMOOTH = ([n for n in names if n not in _ON_REQUEST] for names in (ATOMS, SMOOTH))


def _full(value, default, size):
    return np.broadcast_to(default if value is None else value, size).astype(float)


def _edges(edges, size):
    return np.arange(size + 1) if edges is None else np.asarray(edges)


def _matrix(matrix, size):
    if matrix is None:
        return sp.eye_array(size, format="csr")
    return sp.csr_array(matrix.data if isinstance(matrix, cd.matrix.Matrix) else matrix).astype(
        float
    )


def _translate(atoms, weights, edges, z):
    """The cost and the constraints of Σ weight·atom(block of z)."""
    edges = _edges(edges, z.size)
    count = len(edges) - 1
    weights = _full(weights, 1, count).repeat(np.diff(edges))
    owned = {}
    for k, atom in enumerate([atoms] * count if isinstance(atoms, cd.Atom) else atoms):
        owned.setdefault(atom, []).append(np.arange(edges[k], edges[k + 1]))
    cost, constraints = 0, []
    for atom, blocks in owned.items():
        entries = np.concatenate(blocks)
        params = {name: np.zeros(z.size) for name in atom.params}
        for name, value in atom.params.items():
            params[name][entries] = np.resize(value, len(entries))  # one block's values repeat
        for piece in [entries] if atom.elementwise else blocks:
            if atom.name in _DOMAINS:
                constraints += _DOMAINS[atom.name](z[piece], **_at(params, piece))
            paid = piece[weights[piece] > 0]
            if atom.name not in ATOMS:
                raise NotImplementedError(f"no CVXPY form of {atom.name}")
            if atom.name in _VALUES and len(paid):
                value = _VALUES[atom.name](z[paid], **_at(params, paid))
                cost += weights[paid] @ value if atom.elementwise else weights[paid[0]] * value
    return cost, constraints


def _at(params, entries):
    return {name: value[entries] for name, value in params.items()}


def cvxpy_solution(problem):
    """Solve with Clarabel. `y` has the sign of +⟨y, Ah x − bh⟩, and is empty without h."""
    p, size = problem, problem.N
    x = cp.Variable(size)
    cost, constraints, sums, link = _full(p.q, 0, size) @ x, [], [], None
    if p.Q is not None:
        cost += cp.quad_form(x, cp.psd_wrap(_matrix(p.Q, size))) / 2
    if p.f is not None and (A := _matrix(p.Af, size)).shape[0]:
        sums.append((p.f, p.cf, p.blocks_f, A @ x - _full(p.bf, 0, A.shape[0])))
    if p.g is not None:
        widths = np.diff(_edges(p.blocks, size))
        scale = _full(p.Dg, 1, len(widths)).repeat(widths)
        sums.append((p.g, p.cg, p.blocks, cp.multiply(scale, x) - _full(p.bg, 0, size)))
    if p.h is not None and (A := _matrix(p.Ah, size)).shape[0]:
        z = cp.Variable(A.shape[0])
        link = A @ x - _full(p.bh, 0, z.size) - z == 0
        constraints.append(link)
        sums.append((p.h, p.ch, p.blocks_h, z))
    for terms in sums:
        more_cost, more_constraints = _translate(*terms)
        cost, constraints = cost + more_cost, constraints + more_constraints
    model = cp.Problem(cp.Minimize(cost), constraints)
    # On exponential cones Clarabel can stall, unless its steps are shorter or its tolerance wider.
    for tol, step in product((1e-10, 1e-9, 1e-8), (0.99, 0.9)):
        tolerances = dict.fromkeys(("tol_gap_abs", "tol_gap_rel", "tol_feas"), tol)
        try:
            with warnings.catch_warnings(action="ignore"):
                model.solve(cp.CLARABEL, max_step_fraction=step, **tolerances)
        except cp.SolverError:
            continue
        if model.status in ("optimal", "infeasible", "unbounded"):
            break
    if model.status is None:
        return Solution(np.nan, None, "solver_error", None)
    # The solver's own value: the expression is NaN a rounding error outside a domain.
    objective = float(model.solution.opt_val)
    y = np.zeros(0) if link is None else link.dual_value
    return Solution(objective, x.value, model.status, y)


def random_atom(rng, name, width):
    """The atom with random parameters, per entry if it is for one block of this width."""
    atom = getattr(cd.atoms, name)
    shape = width if atom.elementwise and rng.random() < 0.5 else None
    if name == "box":
        lower = np.where(rng.random(shape) < 0.2, -np.inf, rng.uniform(-2, 0.4, shape))
        upper = np.where(rng.random(shape) < 0.2, np.inf, rng.uniform(0.5, 2, shape))
        return atom(lower=lower, upper=upper)
    if name in ("power", "inverse_power"):
        return atom(p=rng.integers(11, 40, shape) / 10)
    if name == "power_cone":
        return atom(alpha=rng.uniform(0.2, 1, width) * (np.arange(width) % 3 != 1) if width else 1)
    if name == "tweedie":
        return atom(y=rng.uniform(0.1, 3, shape), power=rng.uniform(1.1, 1.9, shape))
    if name == "sorted_l1":
        return atom(weights=np.sort(rng.uniform(0.1, 2, width))[::-1] if width else 0.7)
    top = {"delta": 2, "radius": 3, "tau": 0.9, "epsilon": 1, "l1_ratio": 0.9}
    return atom(**{key: rng.uniform(0.1, top[key], shape) for key in atom.params})


def _random_matrix(rng, rows, columns):
    A = rng.standard_normal((rows, columns))
    if rng.random() < 0.25:
        rank = rng.integers(1, min(rows, columns) + 1)
        A = A[:, :rank] @ rng.standard_normal((rank, columns)) / np.sqrt(rank)
    if rng.random() < 0.4:
        A *= rng.random(A.shape) < 0.4
    if rng.random() < 0.2:
        A[:, rng.integers(columns)] = A[:, rng.integers(columns)]
    if rng.random() < 0.2:
        A[rng.integers(rows)] = 0
    if rng.random() < 0.2:
        A[:, rng.integers(columns)] = 0
    return A


def with_indices(matrix, dtype):
    """The CSC or CSR matrix with indices of this type."""
    matrix.indices, matrix.indptr = matrix.indices.astype(dtype), matrix.indptr.astype(dtype)
    return matrix


def _random_storage(rng, A):
    A = (np.asfortranarray, np.ascontiguousarray, sp.csc_array, sp.csr_array)[rng.integers(4)](A)
    return with_indices(A, (np.int32, np.int64)[rng.integers(2)]) if sp.issparse(A) else A


class _Sum(NamedTuple):
    atoms: object
    weights: np.ndarray
    edges: np.ndarray
    inside: np.ndarray  # a point in the domain
    slope: np.ndarray  # a point in the domain of the conjugate


def _drawn_size(rng, most, names):
    size = int(rng.integers(1, most + 1))
    return size + -size % 3 * ("exponential_cone" in names)


def _random_sum(rng, names, size, as_f=False):
    names = rng.choice(names, rng.choice([1, 1, 2, 4]))
    edges = np.arange(size + 1)
    if rng.random() < 0.3 or not all(getattr(cd.atoms, name).elementwise for name in names):
        edges = np.unique(np.append(edges[rng.random(size + 1) < 0.35], [0, size]))
    if "exponential_cone" in names:
        edges = np.arange(0, size + 1, 3)
    widths = np.diff(edges)
    if len(names) == 1 and rng.random() < 0.7:
        given = random_atom(rng, str(names[0]), None)
        atoms = [given] * len(widths)
    else:
        given = atoms = [random_atom(rng, str(rng.choice(names)), width) for width in widths]
    weights = np.zeros(len(widths)) + rng.uniform(0.2, 2, len(widths) if rng.random() < 0.6 else 1)
    if rng.random() < 0.3:
        # At weight 0 a barrier leaves a bare constraint, which is not smooth, or an open domain.
        barriers = ("neg_log", "entropy") if as_f else ("neg_log",)
        weights *= (rng.random(len(widths)) < 0.75) | [atom.name in barriers for atom in atoms]
    inside, slope = np.zeros(size), np.zeros(size)
    for atom, weight, (start, stop) in zip(atoms, weights, pairwise(edges), strict=True):
        # Means of proximal pairs tend to lie in the relative interiors of both domains.
        points = 1.5 * rng.standard_normal((3, stop - start))
        points = np.vstack([points, -points])
        moved = np.array([atom.prox(point) for point in points])
        shares = rng.dirichlet(np.ones(6))
        inside[start:stop] = shares @ moved
        slope[start:stop] = weight * (shares @ (points - moved))
    return _Sum(given, weights, edges, inside, slope)


def random_problem(
    rng,
    with_h=False,
    *,
    size=12,
    f=DRAWN_SMOOTH,
    g=DRAWN,
    h=DRAWN,
    x_scale=1.0,
    objective_scale=1.0,
):
    """A feasible, bounded problem of up to `size` variables, with atoms from the names f, g and h.

    The shifts make one point feasible and q makes one dual point feasible. The scales change the
    units only: from the same `rng` state, x and the optimum are the unscaled ones times these.
    """
    n = _drawn_size(rng, size, g)
    x, q = rng.standard_normal(n), np.zeros(n)
    arguments = {"N": n}
    if rng.random() < 0.85:
        terms = _random_sum(rng, g, n)
        count = len(terms.weights)
        scale = rng.choice([-1, 1], count) * rng.uniform(0.5, 2, count)
        scale = scale if rng.random() < 0.5 else np.ones(count)
        entries = scale.repeat(np.diff(terms.edges))
        shift = rng.standard_normal(n) * (rng.random() < 0.5)
        x = (terms.inside + shift) / entries
        q -= entries * terms.slope
        arguments.update(g=terms.atoms, blocks=terms.edges, Dg=scale / x_scale, bg=shift)
        arguments.update(cg=objective_scale * terms.weights)
    with_f = rng.random() < 0.85
    for key, names, wanted in (("f", f, with_f), ("h", h, with_h)):
        if not wanted:
            continue
        rows = _drawn_size(rng, (2 if key == "f" else 1) * size, names)
        A, terms = _random_matrix(rng, rows, n), _random_sum(rng, names, rows, key == "f")
        q -= A.T @ terms.slope
        arguments[key], arguments[f"blocks_{key}"] = terms.atoms, terms.edges
        arguments[f"A{key}"] = _random_storage(rng, A / x_scale)
        arguments[f"b{key}"] = A @ x - terms.inside
        arguments[f"c{key}"] = objective_scale * terms.weights
        atoms = terms.atoms if isinstance(terms.atoms, list) else [terms.atoms]
        if key == "f" and any(atom.name in ("entropy", "neg_log") for atom in atoms):
            arguments["x_init"] = x_scale * x  # to find a point in the domain of f is an LP
    if rng.random() < 0.3 or not with_f:
        root = _random_matrix(rng, int(rng.integers(1, 2 * n + 1)), n)
        Q = root.T @ root
        q -= Q @ rng.standard_normal(n)
        arguments["Q"] = _random_storage(rng, Q * (objective_scale / x_scale**2))
    return cd.Problem(**arguments, q=q * (objective_scale / x_scale))
