"""The inequalities that tie an atom's operations and traits to its value.

Most come down to one: w is a subgradient at x when f(z) ≥ f(x) + ⟨w, z − x⟩ for every z. Unlike a
comparison with differences, that holds at kinks and edges too.
"""

from typing import NamedTuple

import numpy as np

from cdframe.atoms._check_call import call
from cdframe.atoms._check_probe import (
    ACCURACY,
    ROUNDING,
    SLACK,
    Fault,
    Function,
    Probe,
    confirmed,
    dot,
    norm,
    refute,
    show,
    unit,
)
from cdframe.base._types import Floats, Indices

_LADDER = 6.0 ** -np.arange(8)


class Tangents(NamedTuple):
    """Points x with subgradients w, and how far off each may be."""

    x: Floats
    w: Floats
    x_error: Floats
    w_error: Floats


def check_value(probe: Probe) -> Function:
    """Find the domain, and see that the value is convex."""
    x = probe.points(probe.count)
    if "prox" in probe.operations:
        moved = probe("prox", x[::3], probe.scales(len(x[::3])))
        moved = moved[(norm(moved) > 1e-7) | (norm(moved) == 0)]
        x = np.concatenate([x, moved])
    f = Function(probe, "value", x)

    x = f.inside
    lengths = (norm(x) + 1e-3) * 10 ** probe.rng.uniform(-3, 0.5, len(x))
    moves = lengths[:, None] * unit(probe.rng.normal(size=x.shape))
    triples = np.concatenate([f.triples, np.stack([x - moves, x, x + moves], 1)])
    levels = f(triples)
    ends = np.isfinite(levels[:, ::2]).all(1)
    triples, levels = triples[ends], levels[ends]
    a, middle, b = triples.swapaxes(0, 1)
    reach = ROUNDING * (norm(a) + norm(b))
    middle, level = f.nearby(middle, reach)
    chord = levels[:, ::2].mean(1)
    excess = level - chord - f.noise(a, levels[:, 0]) - f.noise(b, levels[:, 2])
    refute(
        confirmed(excess, lambda k: f.doubt(middle[k], reach[k]) + f.doubt(a[k]) + f.doubt(b[k])),
        middle,
        "value is not convex: it is {level} at {x}, above {chord}, the mean of its values at {a} "
        "and {b}",
        x=middle,
        level=level,
        chord=chord,
        a=a,
        b=b,
    )
    return f


def check_operations(f: Function) -> None:
    probe, known = f.probe, []
    _check_traits(f)
    if "gradient" in probe.operations:
        known.append(_check_gradient(f))
        if "curvature" in probe.operations and not probe.table.one_sided:
            _check_curvature(f, known[0])
        if "hessian_product" in probe.operations:
            _check_hessian_product(f, known[0])
        if "lipschitz" in probe.operations:
            _check_lipschitz(f, known[0])
    known += [
        _check_prox(f, name) for name in ("prox", "prox_conjugate") if name in probe.operations
    ]
    if not known:
        return
    tangents = Tangents(*map(np.concatenate, zip(*known, strict=True)))
    conjugate = _check_conjugate(f, tangents) if "conjugate" in probe.operations else None
    if "conjugate_domain" in probe.operations:
        _check_conjugate_domain(f, conjugate, tangents)
    if "margin" in probe.operations:
        _check_margin(f, tangents)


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
            refute(~same & ~out_of_range, x, text, x=x, each=each, run=run)


def _check_traits(f: Function) -> None:
    probe = f.probe
    x = np.concatenate([f.inside, probe.points(probe.count // 2)])
    levels = f(x)

    def deny(trait: str, excess: Floats, text: str = "", **shown: Floats) -> None:
        text = f"the trait {trait} is false: value is {{level}} at {{x}}{text}"
        refute(excess, x, text, x=x, level=levels, **shown)

    if "quadratic" in probe.traits:
        axes = np.eye(probe.n)
        centre, up, down = f(np.zeros((1, probe.n))), f(axes), f(-axes)
        fit = centre + x @ (up - down) / 2 + x**2 @ ((up + down) / 2 - centre)
        size = np.abs([*centre, *up, *down]).max() + f.floor
        excess = np.abs(levels - fit) - ROUNDING * probe.n * size * (1 + norm(x)) ** 2
        text = ", where the separable quadratic through 0 and ±1 is {fit}"
        deny("quadratic", np.where(levels == np.inf, 1, excess), text, fit=fit)
    if "finite" in probe.traits:
        deny("finite", 1.0 * (levels == np.inf))
    if "indicator" in probe.traits:
        deny("indicator", np.where(levels == np.inf, 0, np.abs(levels)))
    if "nonnegative" in probe.traits:
        deny("nonnegative", np.where(levels < 0, -levels - 4 * f.noise(x, levels), 0))

    x, levels = f.inside, f(f.inside)
    images = []
    if "homogeneous" in probe.traits:
        images += [("homogeneous", factor * x, factor) for factor in (0.25, 3.0)]
    if "radial" in probe.traits:
        turned = norm(x)[:, None] * unit(probe.rng.normal(size=x.shape))
        images += [("radial", -x, 1.0), ("radial", turned, 1.0)]
    for trait, z, factor in images:
        moved, there = f.nearby(z, 10 * SLACK * (1 + norm(z)))
        excess = np.abs(there - factor * levels) - 4 * f.noise(x, levels)
        excess[(moved != z).any(1)] = 0
        suspects = np.flatnonzero(excess > 0)
        excess[suspects] -= f.doubt(x[suspects]) * factor
        deny(trait, excess, ", and {there} at {z}", there=there, z=z)


def _refute_tangents(
    f: Function,
    tangents: Tangents,
    hints: list[Floats],
    text: str,
    radius: Floats | None = None,
    **shown: Floats,
) -> None:
    """Look for a point below a tangent, along random moves and `hints`.

    With `radius`, every slope that near to w must give a tangent.
    """
    probe, (x, w, x_error, w_error) = f.probe, tangents
    size = 2 * np.where(norm(x) > 0, norm(x), probe.scales(len(x)))[:, None]
    moves = [size, -size, probe.draw(f.inside, len(x)) - x]
    if probe.n > 1:
        dense = probe.rng.normal(size=x.shape)
        axis = np.eye(probe.n)[probe.rng.integers(probe.n, size=len(x))]
        lines = [size * unit(line) for line in (dense * (x != 0), axis, x)]
        moves = [size * unit(dense), moves[2], *lines, *(-line for line in lines)]
    ladder = _LADDER[:, None] * probe.rng.uniform(0.5, 1, (len(x), 1, 1, 1))
    z = x[:, None, None] + np.stack(moves + hints, 1)[:, :, None] * ladder
    z = z.reshape(len(x), len(moves + hints) * len(_LADDER), probe.n)

    move, level, there = z - x[:, None], f(x), f(z)
    distance = norm(move)
    bound = level[:, None] + dot(w[:, None], move)
    if radius is not None:
        bound += radius[:, None] * distance
    excess = bound - there - w_error[:, None] * distance - f.noise(z, there)
    excess -= (f.noise(x, level) + norm(w) * x_error)[:, None]
    if not (excess > 0).any():
        return
    worst = np.arange(len(x)), np.fmax(excess, 0).argmax(1)
    z, slope = z[worst], norm(w)
    refute(
        confirmed(excess[worst], lambda k: f.doubt(x[k], x_error[k]) + f.doubt(z[k], 0, slope[k])),
        x,
        text + ": value is {there} at {z}, below the {bound} that this implies",
        x=x,
        w=w,
        z=z,
        there=there[worst],
        bound=bound[worst],
        **shown,
    )


def _gradient_noise(f: Function, x: Floats, w: Floats) -> Floats:
    return ROUNDING * (norm(w) + f.floor + norm(x))


def _check_gradient(f: Function) -> Tangents:
    probe = f.probe
    breaks = probe.zoom(lambda x: probe("gradient", x, strict=False), *probe.segments(f.inside))
    x = np.concatenate([f.inside, probe.near_breaks(breaks)])
    x = x[np.isfinite(f(x))]
    w = probe("gradient", x, strict=False)
    broken = ~np.isfinite(w).all(1)
    suspects = x[broken][~f.at_edge(x[broken])]  # at an edge there may be no subgradient
    slopes = probe("gradient", suspects)
    text = "gradient is {w} at {x}, inside the domain"
    refute(np.isinf(slopes).any(1), suspects, text, x=suspects, w=slopes)

    x, w = x[~broken], w[~broken]
    error = ACCURACY * norm(w) + _gradient_noise(f, x, w)
    tangents = Tangents(x, w, ROUNDING * norm(x), error)
    text = "value is not convex at {x}, where its slope is {w}"
    text = text if probe.table.one_sided else "gradient is wrong at {x}, where it gives {w}"
    try:
        _refute_tangents(f, tangents, [], text)
    except Fault:  # only now, since a loop may be written for the usual rounding
        tangents = tangents._replace(w_error=error + probe.roundoff("gradient", x))
        _refute_tangents(f, tangents, [], text)
    return tangents


def _check_curvature(f: Function, tangents: Tangents) -> None:
    probe, x, w = f.probe, tangents.x, tangents.w
    rows, entry = np.arange(len(x)), probe.rng.integers(probe.n, size=len(x))
    step = 2e-5 * np.maximum(np.abs(x[rows, entry]), 1e-2 * norm(x) + 1e-5)
    quotients = []
    for factor in (1, -1, 0.125, -0.125):
        z = x.copy()
        z[rows, entry] += factor * step
        change = (probe("gradient", z, strict=False) - w)[rows, entry] / (z - x)[rows, entry]
        quotients.append(np.where(np.isfinite(f(z)), change, np.nan))
    found, spread = np.mean(quotients, 0), np.ptp(quotients, axis=0)
    noise = 8 * _gradient_noise(f, x, w) / step
    smooth = spread <= 1e-2 * np.abs(found) + noise  # else a kink is near, and either side will do
    x, entry, found = x[smooth], entry[smooth], found[smooth]
    given = probe("curvature", x)[np.arange(len(x)), entry]
    step = step[smooth]

    def roundoff(k: Indices) -> Floats:
        of_differences: Floats = 8 * probe.roundoff("gradient", x[k]) / step[k]
        return of_differences + probe.roundoff("curvature", x[k])

    excess = np.abs(given - found) - 1e-6 * np.abs(found) - (2 * spread + noise)[smooth]
    refute(
        confirmed(excess, roundoff),
        x,
        "curvature is wrong at {x}: it gives {given}"
        + " for entry {entry}" * (probe.n > 1)
        + ", but differences of the gradient give {found}",
        x=x,
        given=given,
        entry=1.0 * entry,
        found=found,
    )


def _check_hessian_product(f: Function, tangents: Tangents) -> None:
    probe, x, w = f.probe, tangents.x, tangents.w
    v, step = unit(probe.rng.normal(size=x.shape)), 2e-5 * (1e-2 * norm(x) + 1e-2)
    ahead, behind = (
        (probe("gradient", x + h[:, None] * v, strict=False) - w) / h[:, None]
        for h in (step, -step)
    )
    found, given = (ahead + behind) / 2, probe("hessian_product", x, v, strict=False)
    doubt = 2 * norm(ahead - behind) + 1e-5 * norm(found) + 8 * _gradient_noise(f, x, w) / step
    text = "hessian_product is wrong at {x} along {v}: it gives {given}, but differences of the "
    shown = {"x": x, "v": v, "given": given, "found": found}
    refute(norm(given - found) - doubt, x, text + "gradient give {found}", **shown)


def _check_lipschitz(f: Function, tangents: Tangents) -> None:
    probe, x, w = f.probe, tangents.x, tangents.w
    constant = call(probe.table, "lipschitz", probe.params, np.zeros((1, probe.n)))[0][0]
    if not constant[0] >= 0:
        raise Fault(f"lipschitz is {show(constant)}; it must be at least 0, or INFINITY")
    move = probe.rng.normal(size=x.shape)
    # The power method turns each move towards the direction of most curvature.
    for length in (1, 1e-2, 1e-2, 1e-4, -1e-4, *[1e-4] * (4 * (probe.n > 1))):
        z = x + length * (norm(x)[:, None] + 1e-2) * unit(move)
        move = probe("gradient", z, strict=False) - w
        move[~np.isfinite(f(z) + norm(move))] = 0
        rate = norm(move) / norm(z - x)
        refute(
            rate - constant * (1 + 1e-6) - 2 * _gradient_noise(f, z, w) / norm(z - x),
            x,
            f"lipschitz is too small: it is {show(constant)}, but from {{x}} to {{z}} the gradient "
            "changes at the rate {rate}",
            x=x,
            z=z,
            rate=rate,
        )
        move[norm(move) == 0] = probe.rng.normal(size=probe.n)


def _check_prox(f: Function, operation: str) -> Tangents:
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
    text = f"{operation} is wrong at {{v}} with step {{step}}, where it gives {{out}}"
    shown = {"v": v, "step": steps, "out": out}
    refute(np.isinf(out).any(1), v, text, **shown)
    x, level = f.nearby(x, x_error)
    outside = ", which puts {x} in the domain" * (operation != "prox") + ": value is infinite there"
    refute(level == np.inf, v, text + outside, x=x, **shown)

    # Other results of the prox keep the zeros and ties that a random move would break.
    hints = [unit(w) * (norm(x) + error / ACCURACY)[:, None]]
    if probe.n > 1:
        shaken = v + 0.3 * norm(v)[:, None] * unit(probe.rng.normal(size=v.shape))
        others = (v, 2 * steps), (v, steps / 2), (shaken, steps)
        hints += [split(*other)[1] - x for other in others]
    tangents = Tangents(x, w, x_error, w_error)
    _refute_tangents(f, tangents, hints, text + ", so that {w} is a subgradient at {x}", **shown)
    judged = np.isfinite(level + norm(w))
    return Tangents(*(column[judged] for column in tangents))


def _check_conjugate(f: Function, tangents: Tangents) -> Function:
    probe, (x, w, x_error, w_error) = f.probe, tangents
    tidy = w[(norm(w) > 1e-7) | (norm(w) == 0)]
    candidates = np.concatenate([probe.draw(w, 1), tidy[::3], probe.points(probe.count // 2)])
    if "conjugate_domain" in probe.operations:
        candidates = np.concatenate([candidates, probe("conjugate_domain", candidates[::2])])
    conjugate = Function(probe, "conjugate", candidates)

    # Fenchel-Young is an equality at a subgradient.
    y, given = conjugate.nearby(w, w_error)
    level = f(x)
    found = dot(x, y) - level
    noise = f.noise(x, level) + conjugate.noise(y, found) + w_error * norm(x) + x_error * norm(y)
    refute(
        confirmed(
            np.abs(given - found) - 2 * noise,
            lambda k: (
                f.doubt(x[k], x_error[k], norm(y[k]))
                + conjugate.doubt(y[k], 2 * w_error[k], norm(x[k]))
            ),
        ),
        y,
        "conjugate is wrong at {y}: it gives {given}, but the supremum is {found}, reached at {x}",
        x=x,
        y=y,
        given=given,
        found=found,
    )

    # Elsewhere it is an inequality. Far points show where the conjugate should be infinite.
    y = probe.draw(conjugate.inside, probe.count // 2)
    x = probe.draw(f.inside, 150)
    far = unit(np.concatenate([y[:40], x[:10]])) * probe.sizes.max(initial=1)
    x = np.concatenate([x, 1e2 * far, 1e5 * far])
    x = x[np.isfinite(f(x))]
    level, given = f(x), conjugate(y)
    bounds = y @ x.T - level
    excess = bounds - f.noise(x, level) - ROUNDING * np.outer(norm(y), norm(x))
    best = np.arange(len(y)), excess.argmax(1)
    x, excess = x[best[1]], excess[best] - given - conjugate.noise(y, given)
    refute(
        confirmed(
            excess, lambda k: f.doubt(x[k], 0, norm(y[k])) + conjugate.doubt(y[k], 0, norm(x[k]))
        ),
        y,
        "conjugate is wrong at {y}: it gives {given}, but ⟨y, x⟩ − value(x) is {found} at {x}",
        x=x,
        y=y,
        given=given,
        found=bounds[best],
    )
    return conjugate


def _check_conjugate_domain(f: Function, conjugate: Function | None, tangents: Tangents) -> None:
    probe = f.probe
    chosen = probe.rng.integers(len(tangents.w), size=200)
    w, w_error = tangents.w[chosen], tangents.w_error[chosen]
    y = np.concatenate([w, probe.points(probe.count // 2)])
    near = probe("conjugate_domain", y)
    text = "conjugate_domain is wrong at {y}, where it gives {near}"
    error = ACCURACY * (norm(y) + norm(near) + 0.1)
    refute(np.isinf(near).any(1), y, text, y=y, near=near)

    # No subgradient lies beyond the plane through the projection. Some atoms keep a hair inside.
    normal = unit(y - near)
    beyond = normal @ w.T - w_error - ACCURACY * norm(w)
    refute(
        np.minimum(beyond.max(1) - dot(normal, near), norm(y - near))
        - error * (1 + norm(w[beyond.argmax(1)] - near) / norm(y - near))
        - SLACK * (1 + norm(near)),
        y,
        text + ": the subgradient {w} shows that the domain comes nearer",
        y=y,
        near=near,
        w=w[beyond.argmax(1)],
    )

    if conjugate is not None:
        _, level = conjugate.nearby(near, error)
        refute(level == np.inf, y, text + ": conjugate is infinite there", y=y, near=near)
    # Within that domain, no slope is steeper than the one at which the value ends up growing.
    direction = np.where(norm(normal)[:, None] > 0, normal, unit(near))
    lengths = (probe.sizes.max(initial=1) + norm(near))[:, None] * [1e6, 1e8, 1e10]
    levels = f(f.inside[0] + lengths[..., None] * direction[:, None])
    early, late = (np.diff(levels) / np.diff(lengths)).T
    excess = dot(near, direction) - late - 1e-4 * (np.abs(late) + norm(near)) - 1e-6
    refute(
        np.where(np.abs(late - early) <= 1e-6 * np.abs(late), excess, 0),
        y,
        text + ": far along {direction}, value grows only at the rate {rate}",
        y=y,
        near=near,
        direction=direction,
        rate=late,
    )


def _check_margin(f: Function, tangents: Tangents) -> None:
    probe = f.probe
    y = probe.points(probe.count)
    chosen = probe.rng.integers(len(tangents.x), size=len(y))
    x = np.concatenate([tangents.x[chosen], tangents.x[chosen], 0 * y])
    y = np.concatenate([tangents.w[chosen], y, y])
    x, y = x[np.isfinite(f(x))], y[np.isfinite(f(x))]
    radius = probe("margin", x, y)[:, 0]
    x, y, radius = x[radius > 0], y[radius > 0], radius[radius > 0]
    if not len(x):
        return
    # The nearest face of a subdifferential tends to face y, or its largest entries.
    large = np.abs(y) >= np.abs(y).max(1, keepdims=True) * probe.rng.random((len(y), 1))
    hints = [unit(hint) for hint in (y, np.sign(y), np.sign(y) * large, y * large)]
    claimed = Tangents(x, y, 0 * radius, ACCURACY * (norm(y) + np.minimum(radius, 1e100)))
    text = "margin is too large at {x} with y {w}, where it gives {margin}"
    _refute_tangents(f, claimed, hints, text, np.minimum(radius, 1e100), margin=radius)
