"""One set of tests that every built-in atom with a prox passes."""

import pickle

import numpy as np
import pytest
from numpy.linalg import norm
from numpy.testing import assert_allclose, assert_array_equal
from scipy import special
from sklearn.metrics import mean_tweedie_deviance

import atoms_builtin
import cdframe as cd

INF = np.inf
EPS = np.finfo(float).eps
SIZES = (1, 2, 7, 40)
WIDTHS = {"exponential_cone": 3}  # of the atoms that take only one
SCALES = (1e-100, 1e-18, 1e-3, 1.0, 700.0, 1e18, 1e100)


def indicator(inside):
    return 0.0 if np.all(inside) else INF


def half_deviance(x, y, power):
    return len(x) / 2 * mean_tweedie_deviance(np.full(len(x), y), np.exp(x), power=power)


def exponential_cone(v):
    x, y, z = v
    if y <= 0:
        return indicator(y == 0 and x <= 0 and z >= 0)
    return indicator(z >= 0 and x / y <= np.log(max(z, 1e-323)) - np.log(y) + 1e-12)


def power_cone(x, alpha):
    bases, weights = x[alpha > 0], alpha[alpha > 0] / alpha.sum()
    tail = norm(x[alpha == 0]) * (1 - 1e-13)
    return indicator((bases >= 0).all() and np.prod(bases**weights) >= tail)


# Elementwise definitions may leave the sum over entries to `definition`.
DEFINITIONS = {
    "abs": np.abs,
    "box": lambda x, lower, upper: indicator((lower <= x) & (x <= upper)),
    "box_zero_one": lambda x: indicator((x >= 0) & (x <= 1)),
    "elastic_net": lambda x, l1_ratio: l1_ratio * abs(x) + (1 - l1_ratio) * x**2 / 2,
    "entropy": lambda x: -special.entr(x),
    "epsilon_insensitive": lambda x, epsilon: np.maximum(0, abs(x) - epsilon),
    "eq_const": lambda x: indicator(x == 0),
    "exp": np.exp,
    "exponential_cone": exponential_cone,
    "group_elastic_net": lambda x, l1_ratio: l1_ratio * norm(x) + (1 - l1_ratio) * x @ x / 2,
    "huber": lambda x, delta: special.huber(delta, x),
    "ineq_const": lambda x: indicator(x >= 0),
    "l1_ball": lambda x, radius: indicator(norm(x, 1) <= radius * (1 + 1e-13)),
    "l2_ball": lambda x, radius: indicator(norm(x) <= radius * (1 + 1e-13)),
    "linear": lambda x: x,
    "log1pexp": lambda x: np.logaddexp(0, x),
    "logsumexp": special.logsumexp,
    "max": np.max,
    "max0x": lambda x: np.maximum(0, x),
    "neg_log": lambda x: -np.log(x) if np.all(x > 0) else INF,
    "nonneg_abs": lambda x: x + indicator(x >= 0),
    "norm2": norm,
    "norm_inf": lambda x: norm(x, INF),
    "pinball": lambda x, tau: np.maximum(tau * x, (tau - 1) * x),
    "inverse_power": lambda x, p: x**-p if np.all(x > 0) else INF,
    "power": lambda x, p: abs(x) ** p,
    "power_cone": power_cone,
    "second_order_cone": lambda x: indicator(x[0] >= norm(x[1:]) * (1 - 1e-13)),
    "simplex": lambda x: indicator((x >= 0) & (abs(x.sum() - 1) <= 1e-13)),
    "sorted_l1": lambda x, weights: weights * np.sort(abs(x))[::-1],
    "sparse_group": lambda x, l1_ratio: l1_ratio * norm(x, 1) + (1 - l1_ratio) * norm(x),
    "square": np.square,
    "squared_epsilon_insensitive": lambda x, epsilon: np.maximum(0, abs(x) - epsilon) ** 2,
    "squared_hinge": lambda x: np.maximum(0, x) ** 2,
    "tv1d": lambda x: abs(np.diff(x)),
    "tweedie": half_deviance,
    "zero": np.zeros_like,
}
DEFAULTS = {
    "box": {"lower": -INF, "upper": INF},
    "elastic_net": {"l1_ratio": 0.5},
    "epsilon_insensitive": {"epsilon": 0.1},
    "group_elastic_net": {"l1_ratio": 0.5},
    "huber": {"delta": 1.0},
    "l1_ball": {"radius": 1.0},
    "l2_ball": {"radius": 1.0},
    "pinball": {"tau": 0.5},
    "sparse_group": {"l1_ratio": 0.5},
    "squared_epsilon_insensitive": {"epsilon": 0.1},
}
# A typical value and the ends of each range. A function gives the value for a block of n entries.
PARAMETERS = {
    "box": [
        {"lower": -0.3, "upper": 1.2},
        {"lower": 0.5, "upper": INF},
        {"lower": -INF, "upper": 0.5},
        {"lower": 2.0, "upper": 2.0},
    ],
    "elastic_net": [{"l1_ratio": r} for r in (0.3, 0.0, 1.0)],
    "epsilon_insensitive": [{"epsilon": e} for e in (0.4, 0.0)],
    "group_elastic_net": [{"l1_ratio": r} for r in (0.3, 0.0, 1.0)],
    "huber": [{"delta": d} for d in (0.7, 2.0)],
    "l1_ball": [{"radius": r} for r in (2.5, 0.0)],
    "l2_ball": [{"radius": r} for r in (2.5, 0.0)],
    "pinball": [{"tau": t} for t in (0.3, 0.0, 1.0)],
    "inverse_power": [{"p": p} for p in (1.0, 0.5, 3.0)],
    "power": [{"p": p} for p in (1.5, 1.0, 3.0)],
    "power_cone": [
        {"alpha": lambda n: np.resize([0.3, 0, 0.9], n)},
        {"alpha": lambda n: np.r_[0.01, np.ones(n - 1)] * (np.arange(n) != max(n - 1, 1))},
        {"alpha": lambda n: np.eye(1, n)[0]},
    ],
    "sorted_l1": [
        {"weights": lambda n: np.linspace(2, 0.5, n)},
        {"weights": lambda n: 1.0 * (np.arange(n) < 3)},
        {"weights": 0.7},
    ],
    "sparse_group": [{"l1_ratio": r} for r in (0.3, 0.0, 1.0)],
    "squared_epsilon_insensitive": [{"epsilon": e} for e in (0.4, 0.0)],
    "tweedie": [{"y": 2.0, "power": 1.5}, {"y": 0.0, "power": 1.0}, {"y": 0.5, "power": 2.0}],
}
REFUSED = [
    ("box", {"lower": 1.0, "upper": 0.0}, "lower > upper"),
    ("box", {"lower": [0.0, 2.0], "upper": 1.0}, "lower > upper"),
    ("box", {"lower": INF}, "lower"),
    ("box", {"upper": -INF}, "upper"),
    ("elastic_net", {"l1_ratio": 1.5}, "l1_ratio"),
    ("epsilon_insensitive", {"epsilon": -1.0}, "epsilon"),
    ("epsilon_insensitive", {"epsilon": INF}, "epsilon"),
    ("group_elastic_net", {"l1_ratio": 1.5}, "l1_ratio"),
    ("squared_epsilon_insensitive", {"epsilon": -1.0}, "epsilon"),
    ("huber", {"delta": 0.0}, "delta"),
    ("l1_ball", {"radius": -1.0}, "radius"),
    ("l1_ball", {"radius": [1.0, 2.0]}, "radius"),
    ("l2_ball", {"radius": INF}, "radius"),
    ("l2_ball", {"radius": [1.0, 2.0]}, "radius"),
    ("pinball", {"tau": -0.1}, "tau"),
    ("pinball", {"tau": [0.5, 1.1]}, "tau"),
    ("inverse_power", {"p": 0.0}, "positive"),
    ("power", {"p": 0.5}, "at least 1"),
    ("power_cone", {"alpha": [1.0, -0.5]}, "negative"),
    ("power_cone", {"alpha": 0.0}, "positive"),
    ("exponential_cone", {}, "three entries"),
    ("sorted_l1", {}, "weights"),
    ("sorted_l1", {"weights": [1.0, 2.0]}, "weights"),
    ("sorted_l1", {"weights": [1.0, -1.0]}, "weights"),
    ("sparse_group", {"l1_ratio": -0.5}, "l1_ratio"),
    ("sparse_group", {"l1_ratio": [0.2, 0.3]}, "l1_ratio"),
    *[(name, {key: np.nan}, key) for name, cases in PARAMETERS.items() for key in cases[0]],
]

NAMES = sorted(atom.name for atom in atoms_builtin.cdframe_atoms() if atom.proximable)
SMOOTH = [name for name in NAMES if getattr(cd.atoms, name).smooth]
ELEMENTWISE = [name for name in NAMES if getattr(cd.atoms, name).elementwise]
every_atom = pytest.mark.parametrize("name", NAMES)


@pytest.fixture
def rng():
    return np.random.default_rng(0)


def variants(name, sizes=SIZES):
    """Yield (atom, parameters, size) for each of the atom's parameter sets and each size."""
    for n in [WIDTHS[name]] * len(sizes) if name in WIDTHS else sizes:
        for case in PARAMETERS.get(name, [{}]):
            params = {key: v(n) if callable(v) else v for key, v in case.items()}
            yield getattr(cd.atoms, name)(**params), params, n


def definition(name, x, params):
    return np.sum(DEFINITIONS[name](x, **params))


def points(rng, n):
    """Points of several sizes, then ones with ties, zeros and a trend."""
    yield from (scale * rng.standard_normal(n) for scale in (0.1, 1, 1, 3))
    yield rng.integers(-2, 3, n).astype(float)
    yield np.zeros(n)
    yield np.linspace(3, -1, n)


def test_every_atom_has_a_definition():
    assert sorted(DEFINITIONS) == NAMES


@every_atom
def test_value(name, rng):
    for atom, params, n in variants(name):
        for x in points(rng, n):
            for z in (x, atom.prox(x, 0.5)):
                assert_allclose(atom.value(z), definition(name, z, params), rtol=1e-12, atol=1e-14)


@pytest.mark.parametrize("name", DEFAULTS)
def test_defaults(name, rng):
    atom, x = getattr(cd.atoms, name), 3 * rng.standard_normal(20)
    assert_array_equal(atom.prox(x, 0.5), atom(**DEFAULTS[name]).prox(x, 0.5))


@pytest.mark.parametrize("name", SMOOTH)
def test_gradient_matches_differences(name, rng):
    for atom, _, n in variants(name, (1, 7)):
        x = atom.prox(2 * rng.standard_normal(n), 2.0)  # inside the domain
        differences = [(atom.value(x + h) - atom.value(x - h)) / 2e-6 for h in 1e-6 * np.eye(n)]
        assert_allclose(atom.gradient(x), differences, rtol=1e-6, atol=1e-7)


@every_atom
def test_prox_is_optimal(name, rng):
    """(x - prox) / step is a subgradient at the prox, tried at near and far feasible points."""
    for atom, params, n in variants(name):
        for x in points(rng, n):
            step = 10 ** rng.uniform(-1, 1)
            p = atom.prox(x, step)
            value = definition(name, p, params)
            assert np.isfinite(value)
            for distance in (1e-4, 1e-4, 1e-2, 1, 5):
                z = atom.prox(x + distance * rng.standard_normal(n), step)
                assert definition(name, z, params) >= value + (x - p) @ (z - p) / step - 1e-10


@every_atom
def test_moreau_pair_attains_fenchel_young(name, rng):
    for atom, _, n in variants(name):
        for x in points(rng, n):
            step = 10 ** rng.uniform(-1, 1)
            p = atom.prox(x, step)
            y = (x - p) / step
            if atom.conjugate(y) == INF:  # rounding put y just outside the conjugate's domain
                y = y / y.sum() if name == "logsumexp" else y * (1 - 1e-12)
            if name == "linear":
                y = y.round(10)  # that domain is one point
            assert_allclose(atom.value(p) + atom.conjugate(y), p @ y, rtol=1e-9, atol=1e-9)


@every_atom
def test_fenchel_young_inequality(name, rng):
    for atom, _, n in variants(name):
        for u, v in zip(points(rng, n), 2 * rng.standard_normal((7, n)), strict=True):
            x = atom.prox(u, 1.0)
            for y in (v, 10 * v, v - atom.prox(v, 1.0)):
                assert atom.value(x) + atom.conjugate(y) >= x @ y - 1e-9


@every_atom
def test_prox_is_feasible_at_extreme_scales(name, rng):
    for atom, _, n in variants(name, (1, 7)):
        for scale in SCALES:
            for step in SCALES:
                p = atom.prox(scale * rng.standard_normal(n), step)
                assert np.isfinite(p).all() and np.isfinite(atom.value(p)), (scale, step)


@pytest.mark.parametrize("name", SMOOTH)
def test_smooth_prox_is_accurate_at_extreme_scales(name, rng):
    """The root of z + step * gradient(z) = x lies within rounding of the prox."""
    for atom, _, n in variants(name, (7,)):
        for scale in SCALES:
            for step in SCALES:
                x = scale * rng.standard_normal(n)
                p = atom.prox(x, step)
                if not atom.elementwise:  # the gradient is bounded, so an absolute test serves
                    error = p + step * atom.gradient(p) - x
                    assert abs(error).max() <= 16 * EPS * (scale + step) * (1 + step)
                    continue
                width = 16 * EPS * abs(p) + 1e-300
                below, above = p - width, p + width
                if name == "entropy":
                    below = np.maximum(below, 0)
                rounding = 16 * EPS * abs(x) + 16 * EPS * step * (name == "entropy")
                assert np.all(below + step * atom.gradient(below) - x <= rounding), (scale, step)
                assert np.all(above + step * atom.gradient(above) - x >= -rounding), (scale, step)


@pytest.mark.parametrize("scale", [2.0**-330, 2.0**330])
@every_atom
def test_prox_of_a_homogeneous_atom_scales(name, scale, rng):
    for atom, _, n in variants(name, (7,)):
        x = atom.prox(3 * rng.standard_normal(n), 0.1)
        if all(atom.value(t * x) == t * atom.value(x) for t in (0, 2.0**-20, 2.0**20)) and x.any():
            for z in points(rng, n):
                assert_allclose(atom.prox(scale * z, scale) / scale, atom.prox(z, 1.0), atol=1e-14)


@pytest.mark.parametrize("first", [None, 0.5, 0.2, 0.01])
def test_a_cone_recovers_a_point_that_was_moved_along_its_normal(first, rng):
    """The exponential cone, or the power cone with this first weight."""
    for _ in range(1000):
        if first is None:
            atom, r = cd.atoms.exponential_cone, rng.standard_normal() * 10 ** rng.uniform(-3, 2)
            point, normal = np.array([r, 1, np.exp(r)]), np.array([1, 1 - r, -np.exp(-r)])
        else:
            alpha, bases = np.array([first, 1 - first]), 10 ** rng.uniform(-12, 12, 2)
            atom, mean = cd.atoms.power_cone(alpha=[*alpha, 0]), np.prod(bases**alpha)
            point, normal = np.append(bases, mean), np.append(-alpha * mean / bases, 1)
        point, normal = (v / norm(v) * 10 ** rng.uniform(-6, 6) for v in (point, normal))
        found = atom.prox(point + normal)
        assert atom.value(found) == 0 and norm(found - point) <= 100 * EPS * norm(point + normal)


@pytest.mark.parametrize("name", ["simplex", "l1_ball"])
def test_projection_ignores_a_large_offset(name, rng):
    atom, x = getattr(cd.atoms, name), 1 + rng.integers(0, 64, 20) / 64
    assert_allclose(atom.prox(x + 2.0**45, 1.0), atom.prox(x, 1.0), rtol=0, atol=4 * EPS)
    assert_allclose(atom.prox(np.full(4, 1e100), 1.0), 0.25, rtol=4 * EPS)


@pytest.mark.parametrize(
    "name, x, step, expected",
    [
        ("abs", [0.1, -0.3], 0.3, [0, 0]),
        ("epsilon_insensitive", [0.35, -0.2], 0.3, [0.1, -0.1]),
        ("norm2", [0.1, -0.2], 0.3, [0, 0]),
        ("norm_inf", [0.1, -0.2], 0.4, [0, 0]),
        ("simplex", [0.1, 0.2, 0.7, 0.0], 1.0, [0.1, 0.2, 0.7, 0]),
        ("simplex", [7.3, 0.1], 1.0, [1, 0]),
        ("tv1d", [1.0, 5.0, 3.0], 1e100, [3, 3, 3]),
        ("tv1d", [0.1, 5.3, -3.7, 0.9], 1e-100, [0.1, 5.3, -3.7, 0.9]),
    ],
)
def test_prox_lands_exactly(name, x, step, expected):
    assert_array_equal(getattr(cd.atoms, name).prox(np.array(x), step), expected)


@every_atom
def test_nan_is_refused(name):
    atom, _, n = next(variants(name, (2,)))
    with pytest.raises(ValueError, match="NaN"):
        atom.prox(np.resize([0.5, np.nan], n), 0.1)


@pytest.mark.parametrize("name", sorted(set(NAMES) - set(ELEMENTWISE)))
def test_large_block(name, rng):
    atom, _, n = next(variants(name, (100_000,)))
    for x in (rng.standard_normal(n), np.r_[0.5, np.full(n - 1, 1e-3)]):
        assert np.isfinite(atom.value(atom.prox(x, 0.5)))


@every_atom
def test_pickle(name, rng):
    for atom, _, n in variants(name, (7,)):
        copy, x = pickle.loads(pickle.dumps(atom)), 3 * rng.standard_normal(n)
        assert copy.name == name
        assert_array_equal(copy.prox(x, 0.5), atom.prox(x, 0.5))


@pytest.mark.parametrize("name", sorted(set(PARAMETERS) & set(ELEMENTWISE)))
def test_parameters_per_entry(name, rng):
    atom, cases = getattr(cd.atoms, name), 5 * PARAMETERS[name]
    joint = atom(**{key: [case[key] for case in cases] for key in cases[0]})
    x = 3 * rng.standard_normal(len(cases))
    p = joint.prox(x, 0.5)
    assert_allclose(p, [atom(**case).prox(x[[k]], 0.5)[0] for k, case in enumerate(cases)])
    assert_allclose(joint.value(p), sum(atom(**case).value(p[[k]]) for k, case in enumerate(cases)))


@pytest.mark.parametrize("name, params, message", REFUSED)
def test_refused_parameters(name, params, message):
    # A rule about a whole block can only be checked once the block is known.
    with pytest.raises(ValueError, match=message):
        getattr(cd.atoms, name)(**params).value(np.zeros(2))


@every_atom
def test_unknown_parameter(name):
    with pytest.raises(TypeError, match="colour"):
        getattr(cd.atoms, name)(colour=1.0)
