"""What `check_atom` tries of each operation, and at which points.

The inequalities are the survey's. The rules here are about where an operation is finite.
"""

import numpy as np

from cdframe.atoms._check_call import call
from cdframe.atoms._check_cases import failure, show
from cdframe.atoms._check_probe import Domain, Probe, norm, unit
from cdframe.atoms._check_survey import ACCURACY, ROUNDING, SLACK
from cdframe.base._types import Floats

Tangents = tuple[Floats, Floats, Floats]  # points, their subgradients, and the errors of those


def check_value(probe: Probe) -> Domain:
    """Find the domain, and see that the value is convex."""
    x = probe.points(probe.count)
    if "prox" in probe.operations:
        moved = probe("prox", x[::3], probe.scales(len(x[::3])))
        moved = moved[(norm(moved) > 1e-7) | (norm(moved) == 0)]
        x = np.concatenate([x, moved])
    f = Domain(probe, "value", x)

    x = f.inside
    lengths = (norm(x) + 1e-3) * 10 ** probe.rng.uniform(-3, 0.5, len(x))
    moves = lengths[:, None] * unit(probe.rng.normal(size=x.shape))
    triples = np.concatenate([f.triples, np.stack([x - moves, x, x + moves], 1)])
    a, x, b = triples[np.isfinite(f(triples[:, ::2])).all(1)].swapaxes(0, 1)
    text = "value is not convex: it is infinite at {x}, but not at {a} and {b}"
    probe.refute(f.misses(x, ROUNDING * (norm(a) + norm(b))), text, x, a=a, b=b)
    f.survey("value", a, [b - a], b)
    return f


def check_operations(f: Domain) -> None:
    probe = f.probe
    _check_traits(f)
    known = [_check_gradient(f)] if "gradient" in probe.operations else []
    known += [_check_prox(f, name) for name in sorted(probe.operations) if "prox" in name]
    if not known:
        return
    x, w, w_error = map(np.concatenate, zip(*known, strict=True))
    conjugate = _check_conjugate(f, x, w, w_error) if "conjugate" in probe.operations else None
    if "conjugate_domain" in probe.operations:
        _check_conjugate_domain(f, conjugate, w, w_error)
    if "margin" in probe.operations:
        _check_margin(f, x, w)


def check_runs(probe: Probe, params: Floats) -> None:
    """See that one call on many pieces, whose parameters are among `params`, is a call on each."""
    x = probe.rng.normal(size=(19, probe.n))
    steps = probe.rng.uniform(0.1, 2, len(x))
    for operation in sorted(probe.operations - {"check"}):
        second = steps if "prox" in operation else x[::-1] / 4
        for own in (probe.params, probe.draw(params, len(x))):
            each, out_of_range = call(probe.table, operation, own, x, second)
            run, _ = call(probe.table, operation, own, x, second, as_run=True)
            same = np.isclose(run, each, 1e-6, 1e-9, equal_nan=True).all(1)
            text = f"{operation} at {{x}} is {{each}} alone, but {{run}} in a run of several pieces"
            probe.refute(~same & ~out_of_range, text, x, each=each, run=run)


def _check_traits(f: Domain) -> None:
    probe, x = f.probe, f.inside
    anywhere = np.concatenate([x, probe.points(probe.count // 2)])
    f.survey("traits", anywhere, f.moves(anywhere)[:1])
    turned = norm(x)[:, None] * unit(probe.rng.normal(size=x.shape))
    for trait, images in {"homogeneous": [x / 4, 3 * x], "radial": [-x, turned]}.items():
        for z in images if trait in probe.traits else ():
            text = f"the trait {trait} is false: value is finite at {{x}}, and not at {{z}}"
            probe.refute(f.misses(z, 10 * SLACK * (1 + norm(z))), text, x, z=z)


def _check_gradient(f: Domain) -> Tangents:
    probe = f.probe
    breaks = probe.zoom(lambda x: probe("gradient", x, strict=False), *probe.segments(f.inside))
    x = np.concatenate([f.inside, probe.near_breaks(breaks)])
    x = x[np.isfinite(f(x))]
    inner = x[np.isfinite(f(f.around(x, SLACK * (1 + norm(x)), 24))).all(1)]
    w = probe("gradient", inner)  # at an edge there may be no subgradient
    probe.refute(np.isinf(w).any(1), "gradient is {w} at {x}, inside the domain", inner, w=w)
    if "curvature" in probe.operations and not probe.table.one_sided:
        _check_finite_curvature(probe, inner, w)
    if "lipschitz" in probe.operations:
        constant = call(probe.table, "lipschitz", probe.params, np.zeros((1, probe.n)))[0]
        if not constant.item() >= 0:
            text = f"lipschitz is {show(constant)}; it must be at least 0, or INFINITY"
            raise failure(probe.table, probe.params, text)

    w = probe("gradient", x, strict=False)
    x, w = x[np.isfinite(norm(w))], w[np.isfinite(norm(w))]
    f.survey("gradient", x, f.moves(x))
    f.survey("curvature", x, f.moves(x)[:2])
    return x, w, ACCURACY * norm(w) + ROUNDING * (1 + norm(x))


def _check_finite_curvature(probe: Probe, x: Floats, w: Floats) -> None:
    """At a kink or a jump of the gradient w, any curvature will do."""
    move = 2e-5 * (norm(x)[:, None] + 1e-3) * unit(probe.rng.normal(size=x.shape))
    ahead, behind = ((probe("gradient", x + t * move, strict=False) - w) / t for t in (1, -0.125))
    x = x[norm(ahead - behind) <= 1e-2 * norm(ahead)]
    probe.refute(np.isinf(probe("curvature", x)).any(1), "curvature is infinite at {x}", x)


def _check_prox(f: Domain, operation: str) -> Tangents:
    probe = f.probe
    v = probe.points(probe.count)
    steps = probe.mix([probe.scales(len(v)), (norm(v) + 1e-3) * probe.scales(len(v)) ** 0.5])
    a, b = probe.segments(v)
    fixed = probe.scales(len(a)) ** 0.5
    triples = probe.zoom(lambda x: probe(operation, x, fixed.repeat(5)), a, b)
    chosen = probe.rng.integers(3 * len(triples), size=probe.count // 2)
    v = np.concatenate([v, triples.reshape(-1, probe.n)[chosen]])
    steps = np.concatenate([steps, fixed[chosen // 3 % len(a)]])

    def split(v: Floats, steps: Floats) -> tuple[Floats, Floats, Floats]:
        """The operation's result, and the point and subgradient that it stands for."""
        out = probe(operation, v, steps)
        rest = (v - out) / steps[:, None]
        return (out, out, rest) if operation == "prox" else (out, rest, out)

    out, x, w = split(v, steps)
    error = ACCURACY * (norm(v) + norm(out) + 0.1)
    x_error, w_error = (error, error / steps) if operation == "prox" else (error / steps, error)
    text = f"{operation} is wrong at {{x}} with step {{step}}, where it gives {{out}}"
    probe.refute(np.isinf(out).any(1), text, v, step=steps, out=out)
    text += ", which puts {z} in the domain" * (operation != "prox") + ": value is infinite there"
    probe.refute(f.misses(x, x_error), text, v, step=steps, out=out, z=x)

    moves = [*f.moves(x), unit(w) * (norm(x) + error / ACCURACY)[:, None]]
    if probe.n > 1:  # other results keep the zeros and ties that a random move would break
        shaken = v + 0.3 * norm(v)[:, None] * unit(probe.rng.normal(size=v.shape))
        others = (v, 2 * steps), (v, steps / 2), (shaken, steps)
        moves += [split(*other)[1] - x for other in others]
    f.survey(operation, v, moves, steps)
    judged = ~np.isnan(f(x) + norm(w))
    return x[judged], w[judged], w_error[judged]


def _check_conjugate(f: Domain, x: Floats, w: Floats, w_error: Floats) -> Domain:
    probe = f.probe
    tidy = w[(norm(w) > 1e-7) | (norm(w) == 0)]
    candidates = np.concatenate([probe.draw(w, 1), tidy[::3], probe.points(probe.count // 2)])
    if "conjugate_domain" in probe.operations:
        candidates = np.concatenate([candidates, probe("conjugate_domain", candidates[::2])])
    conjugate = Domain(probe, "conjugate", candidates)
    text = "conjugate is wrong at {x}: it is infinite, but that is a subgradient at {z}"
    probe.refute(conjugate.misses(w, w_error), text, w, z=x)

    y = conjugate.inside
    x, size = probe.draw(f.inside, len(y)), probe.sizes.max(initial=1)
    far = [length * size * outward - x for length in (1e2, 1e5) for outward in _outwards(probe, y)]
    f.survey("conjugate", x, f.moves(x) + far, y)
    return conjugate


def _check_conjugate_domain(
    f: Domain, conjugate: Domain | None, w: Floats, w_error: Floats
) -> None:
    probe = f.probe
    chosen = probe.rng.integers(len(w), size=200)
    w, w_error = w[chosen], w_error[chosen]
    y = np.concatenate([w, probe.points(probe.count // 2)])
    near = probe("conjugate_domain", y)
    text = "conjugate_domain is wrong at {x}, where it gives {near}"
    error = ACCURACY * (norm(y) + norm(near) + 0.1)
    probe.refute(np.isinf(near).any(1), text, y, near=near)

    # No subgradient lies beyond the plane through the projection. Some atoms keep a hair inside.
    normal, distance = unit(y - near), norm(y - near)
    beyond = normal @ w.T - w_error - ACCURACY * norm(w)
    excess = np.minimum(beyond.max(1) - (normal * near).sum(1), distance)
    furthest = w[beyond.argmax(1)]
    allowed = error * (1 + norm(furthest - near) / distance) + SLACK * (1 + norm(near))
    nearer = ": the subgradient {w} shows that the domain comes nearer"
    probe.refute(excess > allowed, text + nearer, y, near=near, w=furthest)

    if conjugate is not None:
        outside = conjugate.misses(near, error)
        probe.refute(outside, text + ": conjugate is infinite there", y, near=near)
    # Within that domain, no slope is steeper than the one at which the value ends up growing.
    direction = np.where(distance[:, None] > 0, normal, unit(near))
    lengths = (probe.sizes.max(initial=1) + norm(near))[:, None] * [1e6, 1e8, 1e10]
    levels = f(f.inside[0] + lengths[..., None] * direction[:, None])
    early, late = (np.diff(levels) / np.diff(lengths)).T
    steeper = (near * direction).sum(1) > late + 1e-4 * (np.abs(late) + norm(near)) + 1e-6
    settled = np.abs(late - early) <= 1e-6 * np.abs(late)
    text += ": far along {direction}, value grows only at the rate {rate}"
    probe.refute(steeper & settled, text, y, near=near, direction=direction, rate=late)


def _check_margin(f: Domain, x: Floats, w: Floats) -> None:
    probe = f.probe
    y = probe.points(probe.count)
    chosen = probe.rng.integers(len(x), size=len(y))
    x, y = np.concatenate([x[chosen], x[chosen], 0 * y]), np.concatenate([w[chosen], y, y])
    x, y = x[np.isfinite(f(x))], y[np.isfinite(f(x))]
    probe("margin", x, y)
    moves = f.moves(x) + _outwards(probe, y)
    f.survey("margin", x, moves + [-move for move in moves], y)


def _outwards(probe: Probe, y: Floats) -> list[Floats]:
    """The nearest face of a set of slopes tends to face y, or its largest entries."""
    large = np.abs(y) >= np.abs(y).max(1, keepdims=True) * probe.rng.random((len(y), 1))
    return [unit(v) for v in (y, np.sign(y), np.sign(y) * large, y * large)]
