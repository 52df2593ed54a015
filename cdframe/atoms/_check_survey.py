"""The inequalities that a solve's proof rests on, tried with a few calls for each piece.

`check_atom` searches one piece at length. A survey covers many, at the scale of the data.
"""

from collections.abc import Callable
from functools import cache, reduce
from typing import NamedTuple

import numpy as np

from cdframe.atoms._check_pieces import Pieces, Use
from cdframe.base._types import EPS, Floats

# The relative errors that are too small to matter: in a value, as of z > 20 ? z : log1p(exp(z)),
# in a slope or a prox, which may come of an iteration, and beside a difference quotient.
_VALUE_ERROR, _ERROR, _QUOTIENT_ERROR = 1e-8, 1e-6, 1e-4
_LEAST_SIZE = 1e-2  # a point counts as this large, since an iteration may stop at an absolute error
# Moves, relative to the point and to the data. A short one shows a wrong slope, and a long one a
# loss that flattens out.
_SHORT, _LONG = 1e-3, 100.0
_SHAKE = 0.1  # of the argument of a prox
_SHARES = np.array([[1.0], [-1.0], [0.125]])  # of a short move, for difference quotients
_MOST_PLACES = 3  # parameters that are tried as arguments
_ADVICE = ". For a smooth loss that is not convex, pass convex=False to compile_atom"


@cache
def _normals() -> Floats:
    return np.random.default_rng(0).standard_normal(1021)  # a prime, to match no pattern in data


def noise(size: int, turn: int) -> Floats:
    """Normal random numbers, which differ between turns but are the same in every solve."""
    return np.resize(_normals()[101 * turn :], size)


def places(f: Pieces) -> Floats:
    """Where a loss tends to have its minimum: at zero, or at a parameter such as the target."""
    own = f.params.T[:_MOST_PLACES]
    return np.concatenate([np.zeros((1, f.size)), np.where(np.isfinite(own), own, 0)])


class _Tangent(NamedTuple):
    """The claim that f(z) ≥ level + ⟨w, z − x⟩ for every z, with how far off x and w may be."""

    x: Floats
    level: Floats
    w: Floats
    x_error: Floats
    w_error: Floats
    uses: list[Use]


class Survey:
    """At x, with random moves of about `length` in each entry. The data reach as far as `reach`.

    Each method raises `AtomError` with a point at which the atom fails.
    """

    def __init__(self, f: Pieces, x: Floats, length: Floats, reach: float) -> None:
        self._f, self._x, self._length, self._far = f, x, length, _LONG * reach
        self._operations, self._random = f.table.operations, length * noise(f.size, 1)
        self._level = f("value", x)
        self._inside = np.isfinite(self._level)
        largest = np.abs(self._level).max(initial=0, where=self._inside)
        self._negligible = _VALUE_ERROR * min(1.0, largest)

    def check_proof(self) -> None:
        """What a gap and screening take on trust; for an atom that is not convex, its gradient."""
        self._refuse_nan("value", self._level, self._x)
        if not self._f.table.convex:
            self.check_gradient()
            return
        if self._f.table.traits:
            self._check_traits()
        tangents = [self._tangent_of_gradient()] if "gradient" in self._operations else []
        tangents += [self._tangent_of_prox()] if "prox" in self._operations else []
        if "conjugate" in self._operations and tangents:
            self._check_conjugate(tangents[-1])
        if {"lipschitz", "gradient"} <= self._operations:
            self._check_lipschitz(tangents[0])

    def check_steps(self) -> None:
        """The operations that only steer a solve, which a slip in them can keep from ending."""
        f, operations = self._f, self._operations
        if "gradient" in operations and f.table.convex:
            if "curvature" in operations and not f.table.one_sided:
                self._check_curvature()
            if "hessian_product" in operations:
                self._check_hessian_product()
        if {"prox", "prox_conjugate"} <= operations:
            self._check_moreau()
        if "margin" in operations and f.widths is not None:  # entries are screened by their prox
            self._check_margin()

    def _strictly(self, operation: str, x: Floats, second: Floats | None = None) -> Floats:
        out = self._f(operation, x, second)
        self._refuse_nan(operation, out, x, second)
        return out

    def _refuse_nan(
        self, operation: str, out: Floats, x: Floats, second: Floats | None = None
    ) -> None:
        if np.isnan(out).any():
            f, hint = self._f, "; outside its domain it must be INFINITY" * (second is None)
            spoilt = np.isnan(out if second is None else f.norm(out)) & np.isfinite(f.norm(x))
            uses = [Use(operation, x, 0.0, second)]
            f.deny(spoilt.astype(float), uses, f"{operation} is NaN at {{x}}{hint}", x=x)

    def _noise(self, *levels: Floats) -> Floats:
        size: Floats = reduce(np.add, map(np.abs, levels))
        return _VALUE_ERROR * size + self._negligible

    def _short(self, x: Floats) -> Floats:
        return _SHORT * (self._f.root_mean_square(x) + _LEAST_SIZE * self._length)

    def _direction(self, w: Floats) -> Floats:
        """That of w, with entries of about 1."""
        if self._f.widths is None:
            return np.copysign(1.0, w)
        size = self._f.root_mean_square(w)
        return np.where(size > 0, w / size, 1.0)

    def _tangent_of_gradient(self) -> _Tangent:
        f, x = self._f, self._x
        w = np.where(f.spread(self._inside), f("gradient", x), np.nan)
        uses = [Use("value", x), Use("gradient", x)]
        tangent = _Tangent(x, self._level, w, EPS * f.norm(x), _ERROR * f.norm(w), uses)
        cause = "value is not convex" + ", or gradient is wrong," * (not f.table.one_sided)
        self._check_tangent(tangent, cause + " at {x}, where its slope is {w}", {}, _ADVICE)
        return tangent

    def _steps(self) -> Floats:
        """One for each piece, about as large as its moves."""
        return self._length[self._f.edges[:-1]] * np.exp(noise(self._f.count, 3))

    def _tangent_of_prox(self) -> _Tangent:
        f, v, steps = self._f, self._x + self._random, self._steps()
        x = self._strictly("prox", v, steps)
        error = _ERROR * (f.norm(v) + f.norm(x) + _LEAST_SIZE)
        text, shown = "prox is wrong", {"v": v, "step": steps}
        where = " at {v} with step {step}, where it gives {x}"
        if ((level := f.terms.values(x)) == np.inf).any():  # a large v leaves a large error in x
            again = f("prox", x, _ERROR**2 * steps)
            x = np.where(f.spread((level == np.inf) & (f.norm(again - x) <= error)), again, x)
            level, uses = f.terms.values(x), [Use("prox", v, 0.0, steps), Use("value", x, 0.0)]
            outside = text + where + ": value is infinite there"
            f.deny(1.0 * (level == np.inf), uses, outside, x=x, **shown)
        w = (v - x) / f.spread(steps)
        uses = [Use("value", x), Use("prox", v, 0.0, steps)]
        tangent = _Tangent(x, level, w, error, error / steps, uses)
        text += ", or value is not convex," + where + ", so that {w} is a subgradient there"
        self._check_tangent(tangent, text, shown)
        if f.widths is not None:  # other results keep the zeros and ties that a move would break
            shake = _SHAKE * v * noise(f.size, 4)
            z = f("prox", np.array([v + shake, v - shake, v]), np.array([steps, steps, 2 * steps]))
            self._refute(tangent, z, np.array([f.terms.values(row) for row in z]), text, shown)
        return tangent

    def _check_tangent(
        self, tangent: _Tangent, text: str, shown: dict[str, Floats], advice: str = ""
    ) -> None:
        f, x, uphill = self._f, tangent.x, self._direction(tangent.w)
        short = self._short(x)
        z = x + np.array([self._far * uphill, short * uphill, -short * uphill, self._random])
        if f.widths is None:
            z = np.concatenate([z, places(f)])
        else:
            z = np.concatenate([z, x + short * noise(f.size, 2) * _SHARES[:2]])
        self._refute(tangent, z, self._strictly("value", z), text, shown, advice)

    def _refute(
        self,
        tangent: _Tangent,
        z: Floats,
        there: Floats,
        text: str,
        shown: dict[str, Floats],
        advice: str = "",
    ) -> None:
        """Look for a z at which the value, `there`, lies below the tangent."""
        f, (x, level, w, x_error, w_error, uses) = self._f, tangent
        bound = level + f.dot(w, z - x)
        if not (bound - there > self._noise(level)).any():
            return
        distance = f.norm(z - x)
        slope = f.norm(w) + np.abs(there - level) / distance
        excess = bound - there - self._noise(level, there) - w_error * distance - x_error * slope
        if any(use.operation == "gradient" for use in uses):
            excess[there == level] = 0  # the value has no digits left, as sqrt(1 + x²) − 1 near 0
            if (excess > 0).any():
                self.check_gradient()  # its message is the better, if the gradient is the cause
        uses = [u._replace(factor=distance) if u.operation == "gradient" else u for u in uses]
        text += ": value is {there} at {z}, below the {bound} that this implies" + advice
        shown = shown | {"x": x, "w": w, "z": z, "there": there, "bound": bound}
        f.deny(excess, [*uses, Use("value", z)], text, **shown)

    def _check_conjugate(self, tangent: _Tangent) -> None:
        """The inequality of Fenchel and Young is an equality at a subgradient."""
        f, (x, level, w, x_error, w_error, uses) = self._f, tangent
        given, found = f("conjugate", w), f.dot(w, x) - level
        errors = 4 * (w_error * (f.norm(x) + x_error) + x_error * (f.norm(w) + 1))
        excess = np.abs(given - found) - self._noise(level, given) - errors
        uses = [u._replace(factor=f.norm(x)) if u.operation == "gradient" else u for u in uses]
        text = "conjugate is wrong at {w}: it gives {given}, but the supremum is {found}, at {x}"
        f.deny(excess, [*uses, Use("conjugate", w)], text, w=w, given=given, found=found, x=x)

        y = 3 * w + self._direction(w) * np.abs(noise(f.size, 5))  # it may be beyond the domain
        y = f("conjugate_domain", y) if "conjugate_domain" in self._operations else y
        given, z = f("conjugate", y), x + self._far * self._direction(y)
        level, errors = f.dot(y, x) - given, _ERROR * f.norm(y)
        beyond = _Tangent(x, level, y, EPS * f.norm(x), errors, [Use("conjugate", y)])
        text = "conjugate is wrong at {w}, where it gives {given}"
        self._refute(beyond, z, f("value", z), text, {"given": given})

    def _check_lipschitz(self, tangent: _Tangent) -> None:
        f, x, w = self._f, tangent.x, tangent.w
        z = x + self._short(x) * np.array([self._direction(w), noise(f.size, 2)])
        given, change, distance = f("lipschitz", x), f.norm(f("gradient", z) - w), f.norm(z - x)
        excess = change - given * distance * (1 + _QUOTIENT_ERROR) - 2 * tangent.w_error
        excess = np.where(np.isfinite(f("value", z)), excess - self._negligible, 0)
        text = "lipschitz is too small: it is {given}, but from {x} to {z} the gradient changes "
        shown = {"given": given, "x": x, "z": z, "rate": change / distance}
        f.deny(excess, [Use("gradient", x), Use("gradient", z)], text + "by {rate} a unit", **shown)

    def _check_traits(self) -> None:
        f, traits = self._f, self._f.table.traits
        z = self._x + np.array([self._random, *(self._far * noise(f.size, 2) * _SHARES[:2])])
        level = self._strictly("value", z)

        def deny(trait: str, excess: Floats, *others: Floats) -> None:
            uses = [Use("value", point, 4.0) for point in (z, *others)]
            text = f"the trait {trait} is false, as the value {{level}} at {{z}} shows"
            f.deny(excess, uses, text, z=z, level=level)

        def differ(a: Floats, b: Floats) -> Floats:
            """The edge of a domain counts, unless the point is so small that a tolerance may."""
            edge = ((a == np.inf) != (b == np.inf)) & (f.norm(z) > _LEAST_SIZE)
            return np.where(edge, 1.0, np.abs(a - b) - self._noise(a, b))

        if "finite" in traits:
            deny("finite", 1.0 * (level == np.inf))
        if "indicator" in traits:
            deny("indicator", np.where(level == np.inf, 0, np.abs(level)))
        if "nonnegative" in traits:
            deny("nonnegative", -level - self._negligible)
        if "homogeneous" in traits:
            deny("homogeneous", differ(f("value", 4 * z), 4 * level), 4 * z)
        if "radial" in traits:
            turned = -f.root_mean_square(z) * self._direction(z * np.abs(noise(f.size, 4)))
            deny("radial", differ(f("value", turned), level), turned)
        if "quadratic" in traits:  # its second difference depends on no place and on no sign
            move, origin = z - self._x, np.zeros_like(z)
            flipped = np.copysign(move, noise(f.size, 4))
            points = [self._x - move, self._x + origin, flipped, -flipped, origin]
            back, here, up, down, centre = levels = f("value", np.array(points))
            change = level + back - 2 * here - (up + down - 2 * centre)
            deny("quadratic", np.abs(change) - self._noise(level, *levels), *points)

    def check_gradient(self) -> None:
        """Against differences of the value, which needs no convexity."""
        f, move = self._f, self._short(self._x)
        move = move if f.widths is None else move * noise(f.size, 2)
        cause = "gradient is wrong"
        if f.table.one_sided:
            cause = "the gradient derived from value is wrong, so define `gradient` too. It fails"
        self._check_derivative(
            cause,
            "value",
            move,
            function=lambda z: f("value", z),
            derivative=lambda z: f.dot(f("gradient", z), move),
        )

    def _check_curvature(self) -> None:
        f, move = self._f, np.zeros(self._f.size)
        width = np.diff(f.edges)
        entries = f.edges[:-1] + np.arange(f.count) % width  # one of each piece
        move[entries] = self._short(self._x)[entries]
        self._check_derivative(
            "curvature is wrong",
            "gradient",
            move,
            function=lambda z: f.dot(f("gradient", z), move),
            derivative=lambda z: f.dot(f("curvature", z), move * move),
        )

    def _check_hessian_product(self) -> None:
        f, move = self._f, self._short(self._x) * noise(self._f.size, 2)
        self._check_derivative(
            "hessian_product is wrong",
            "gradient",
            move,
            function=lambda z: f.dot(f("gradient", z), move),
            derivative=lambda z: f.dot(f("hessian_product", z, move + 0 * z), move),
        )

    def _check_derivative(
        self,
        cause: str,
        operation: str,
        move: Floats,
        function: Callable[[Floats], Floats],
        derivative: Callable[[Floats], Floats],
    ) -> None:
        """The derivative along the move, of a function that is made of this operation.

        A wrong one is off by the same amount on each side and over each distance. A kink, a jump
        or a narrow bend is not.
        """
        f, x, distance = self._f, self._x, self._f.norm(move)
        z = x + _SHARES * move
        here, given = function(x), derivative(x + _SHARES / 2 * move)
        found = (function(z) - here) / _SHARES
        errors, unit = given - found, 1.0 if operation == "value" else distance
        error = self._noise(here) if operation == "value" else _ERROR * np.abs(here)
        allowed = _QUOTIENT_ERROR * np.abs(found[-1]) + (error + self._negligible) / _SHARES[-1]
        excess = np.abs(errors[-1]) - 4 * np.ptp(errors, axis=0) - allowed
        uses = [Use(operation, point, unit / _SHARES[-1, 0]) for point in (x, z[-1])]
        uses += [Use("gradient", x, distance), Use("value", x, 0.0)]
        text = cause + " at {x}: it gives {given}, where differences give {found}"
        shown = {"given": given[-1] / distance / unit, "found": found[-1] / distance / unit}
        along = " along a random direction" * (f.widths is not None)
        f.deny(
            np.where(self._inside & (found[-1] != 0), excess, 0), uses, text + along, x=x, **shown
        )

    def _check_moreau(self) -> None:
        f, v, steps = self._f, self._x + self._random, self._steps()
        x, y = f("prox", v, steps), v / f.spread(steps)
        given, found = self._strictly("prox_conjugate", y, 1 / steps), y - x / f.spread(steps)
        error = _ERROR * (f.norm(y) + _LEAST_SIZE + (f.norm(x) + _LEAST_SIZE) / steps)
        uses = [Use("prox", v, 0.0, steps), Use("prox_conjugate", y, 0.0, 1 / steps)]
        text = "prox_conjugate is wrong at {y} with step {step}: it gives {given}, and prox {found}"
        shown = {"y": y, "step": 1 / steps, "given": given, "found": found}
        f.deny(f.norm(given - found) - 4 * error, uses, text, **shown)

    def _check_margin(self) -> None:
        """At zero, where pieces are screened. The edge of the ball must be a subgradient."""
        f, y, x = self._f, self._random, np.zeros(self._f.size)
        margin = f("margin", x, y)
        w = y * f.spread(1 + np.where(margin > 0, margin, np.nan) / f.norm(y))
        tangent = _Tangent(x, f("value", x), w, 0 * margin, _ERROR * f.norm(w), [Use("value", x)])
        text = "margin is too large at {x} with y {y}, where it gives {margin}"
        self._check_tangent(tangent, text, {"y": y, "margin": margin})
