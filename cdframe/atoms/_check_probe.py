"""Where `check_atom` looks at an atom, and how far it trusts what it sees.

Points are the rows of a matrix. NaN stands for "no verdict": no comparison with it is true.
"""

from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from cdframe.atoms._check_call import call, roundoffs
from cdframe.atoms._scalar import domain_point
from cdframe.atoms._table import Table
from cdframe.base._types import Floats, Mask
from cdframe.runtime._forks import cached_property

# The relative errors that a correct atom may have: in a formula, in a prox (which may iterate),
# and in the position of its domain's edge (a test of membership may have a tolerance).
ROUNDING = 2e-13
ACCURACY = 1e-8
SLACK = 3e-6

_ZOOMS, _SHOWN = 18, 64
_ROUND_NUMBERS = (0, 0.5, 1, 2, 3, 4, 5, 10, 20, 50, 100, 1000)


class Fault(Exception):
    """What is wrong with an atom, and where."""


def refute(excess: ArrayLike, where: Floats, text: str, **shown: Floats) -> None:
    """Raise if any excess is positive. `text` is filled in from that row of each of `shown`."""
    amount = np.asarray(excess, float)
    failed = np.flatnonzero(amount > 0)
    if len(failed):
        # Of the clear failures, the one nearest to unit size is the easiest to follow by hand.
        clear = failed[amount[failed] >= np.median(amount[failed])]
        k = clear[np.argmin(np.abs(np.log(norm(where[clear]) + 1e-3)))]
        raise Fault(text.format(**{name: show(rows[k]) for name, rows in shown.items()}))


def show(row: ArrayLike) -> str:
    numbers = [f"{number + 0.0:.12g}" for number in np.ravel(row)[:_SHOWN]]
    numbers += ["…"] * (np.size(row) > _SHOWN)
    return numbers[0] if len(numbers) == 1 else f"[{', '.join(numbers)}]"


def dot(a: Floats, b: Floats) -> Floats:
    products: Floats = np.einsum("...i,...i->...", a, b)
    return products


def norm(x: Floats) -> Floats:
    return np.sqrt(dot(x, x))


def unit(x: Floats) -> Floats:
    length = norm(x)[..., None]
    return x / np.where(length > 0, length, 1)


class Probe:
    """An atom on blocks of one size, with `params[e]` as the parameters of entry e."""

    def __init__(self, table: Table, params: Floats, seed: int) -> None:
        self.table, self.params, self.n = table, params, len(params)
        self.operations, self.traits = table.operations, table.traits
        self.rng = np.random.default_rng(seed)
        self.count = 1000 if table.elementwise else max(40, min(300, 1600 // self.n))
        sizes = np.unique(np.abs(params))
        self.sizes = sizes[(sizes > 1e-9) & (sizes < 1e9)]

    def __call__(
        self, operation: str, x: Floats, second: Floats | None = None, strict: bool = True
    ) -> Floats:
        """An operation on each row. With `strict`, a NaN that no overflow explains is a fault."""
        out, out_of_range = call(self.table, operation, self.params, x, second)
        out[out_of_range] = np.nan
        if strict and np.isnan(out).any():
            wrong = np.isnan(out).any(1) & ~out_of_range & np.isfinite(norm(x))
            if second is None:
                hint = "; outside its domain it must be INFINITY"
                hint *= operation in ("value", "conjugate")
                refute(wrong, x, f"{operation} is NaN at {{x}}{hint}", x=x)
            else:
                name = "y" if operation == "margin" else "step"
                refute(wrong, x, f"{operation} is NaN at {{x}} with {name} {{s}}", x=x, s=second)
        return out

    def roundoff(self, operation: str, x: Floats) -> Floats:
        return roundoffs(self.table, operation, self.params, x)

    def scales(self, count: int) -> Floats:
        """Sizes near 1, over many orders of magnitude, and near those that the parameters set."""
        rng = self.rng
        kinds = [10 ** rng.uniform(-1, 1.3, count), 10 ** rng.uniform(-4, 3.3, count)]
        if len(self.sizes):
            typical = rng.choice(self.sizes, count) ** rng.choice([1, 1, -1], count)
            kinds.append(typical * 10 ** rng.uniform(-1, 1, count))
        return self.mix(kinds)

    def mix(self, kinds: list[Floats]) -> Floats:
        """Take each row from one of the kinds."""
        count = len(kinds[0])
        rows: Floats = np.array(kinds)[self.rng.integers(len(kinds), size=count), np.arange(count)]
        return rows

    def draw(self, rows: Floats, count: int) -> Floats:
        return rows[self.rng.integers(len(rows), size=count)]

    def points(self, count: int) -> Floats:
        """Random points, and those where formulas break: zeros, ties and the parameters."""
        rng, n = self.rng, self.n
        marks = np.concatenate([_ROUND_NUMBERS, self.sizes[:: 1 + len(self.sizes) // 8]])
        marks = np.concatenate([marks, -marks, domain_point(self.table, self.params[0])])
        own = np.where(np.abs(self.params.T) < 1e9, self.params.T, 0)
        between = ((own + np.roll(own, 1, 0)) / 2).reshape(-1, n)
        special = [marks[:, None] + np.zeros(n), own, between, np.full((1, n), 1 / n)]
        x = rng.choice([-1.0, 1.0], (count, n))
        if n > 1:
            dense = rng.normal(size=(count, n))
            sparse = dense * (rng.random((count, n)) < 0.5)
            uneven = dense * 10 ** rng.uniform(-2, 0, (count, n))
            x = self.mix([x, dense, dense, sparse, uneven, np.abs(dense), -np.abs(dense)])
            special += [rng.choice([-1.0, 0, 0, 1, 2], (12, n)), rng.dirichlet(np.ones(n), 8)]
        return np.concatenate([x * self.scales(count)[:, None], *special])

    def zoom(self, function: Callable[[Floats], Floats], a: Floats, b: Floats) -> Floats:
        """Close in on a kink, a jump or a domain's edge in each segment from a to b.

        `function` gets five successive rows for each segment. The result holds triples of evenly
        spaced points, in the shape (halvings · segments, 3, n).
        """
        triples, rows = [], np.arange(len(a))[:, None]
        along = np.linspace(0, 1, 5)[:, None]
        for _ in range(_ZOOMS):
            x = a[:, None] + along * (b - a)[:, None]
            y = function(x.reshape(-1, self.n)).reshape(len(a), 5, -1).clip(-1e150, 1e150)
            bend = np.fmax(np.abs(y[:, :-2] - 2 * y[:, 1:-1] + y[:, 2:]).sum(2), 0)
            triples.append(x[rows, bend.argmax(1)[:, None] + np.arange(3)])
            a, b = triples[-1][:, 0], triples[-1][:, 2]
        return np.concatenate(triples)

    def segments(self, starts: Floats) -> tuple[Floats, Floats]:
        """Segments to zoom into, each about as long as its start is far from zero."""
        a = self.draw(starts, self.count // 12)
        length = np.where(norm(a) > 0, norm(a), 1) * self.rng.uniform(0.3, 3, len(a))
        return a, a + length[:, None] * unit(self.rng.normal(size=a.shape))

    def near_breaks(self, triples: Floats) -> Floats:
        """Some of the points that a zoom met."""
        x = self.draw(triples.reshape(-1, self.n), self.count // 2)
        return x[norm(x) > 1e-7]  # textbook formulas have no digits left below this


class Function:
    """An atom's value or its conjugate, with known points of its domain."""

    def __init__(self, probe: Probe, operation: str, candidates: Floats) -> None:
        self.probe, self.operation = probe, operation
        inside = candidates[np.isfinite(self(candidates))]
        if not len(inside):
            text = f"{operation} is infinite, or overflows, at every point tried, such as "
            raise Fault(text + show(candidates[0]))
        # Where the domain is small, few of the candidates lie well inside it.
        a, b = (probe.draw(inside, probe.count // 8) for _ in range(2))
        self.triples = np.concatenate(
            [np.stack([a, (a + b) / 2, b], 1), probe.zoom(self, *probe.segments(inside))]
        )
        more = np.concatenate([(a + b) / 2, probe.near_breaks(self.triples)])
        self.inside = np.concatenate([inside, more[np.isfinite(self(more))]])

    def __call__(self, x: Floats) -> Floats:
        rows = x.reshape(-1, self.probe.n)
        levels = self.probe(self.operation, rows)[:, 0]
        refute(levels == -np.inf, rows, f"{self.operation} is -inf at {{x}}", x=rows)
        return levels.reshape(x.shape[:-1])

    @cached_property
    def floor(self) -> float:
        """The size of the terms that may cancel where the function is small.

        It is at least 1, as in sqrt(1 + x²) − 1. High differences show when it is more.
        """
        x = self.inside[np.argsort(np.abs(np.log(norm(self.inside))))[:48]]
        line = x[:, None] * (1 + 1e-3 * np.arange(7)[:, None])
        levels = self(line)
        size = np.abs(levels[:, 0]) + np.abs(np.diff(levels, 6)[:, 0]) / 2e-15
        size = size[np.isfinite(size)]
        return 1 + float(np.quantile(size, 0.3)) if len(size) else 1.0

    def noise(self, x: Floats, levels: Floats) -> Floats:
        """How far rounding may have moved the values at x."""
        size = norm(x)
        terms: Floats = np.abs(levels) + self.floor * (1 + size) + size * size
        return ROUNDING * terms

    def around(self, x: Floats, reach: Floats, count: int) -> Floats:
        """For each row, `count` points within `reach`: half of them towards the domain."""
        probe, shape = self.probe, (len(x), count, self.probe.n)
        targets = probe.draw(self.inside, 2 * len(x) * count).reshape(2, *shape).mean(0)
        moves = targets - x[:, None]
        moves[:, ::2] = probe.rng.normal(size=moves[:, ::2].shape)
        length = reach[:, None] * probe.rng.uniform(0.2, 1, shape[:2])
        length[:, 1::2] = np.minimum(length, norm(moves))[:, 1::2]
        points: Floats = x[:, None] + length[..., None] * unit(moves)
        return points

    @cached_property
    def normals(self) -> Floats:
        """The equalities that hold on the domain: ⟨a, x⟩ + b = 0 for each row (a, b)."""
        rows = unit(np.column_stack([self.inside, np.ones(len(self.inside))]))
        _, sizes, axes = np.linalg.svd(np.linalg.qr(rows, "r"))
        return np.array(axes[(sizes > 1e-9).sum() :])

    def flatten(self, x: Floats) -> Floats:
        """Project onto the domain's affine hull, which no random move would hit."""
        a, b = self.normals[:, :-1], self.normals[:, -1]
        return x - (x @ a.T + b) @ np.linalg.pinv(a).T if len(a) else x

    @cached_property
    def fussy(self) -> bool:
        """Whether the domain has an equality that is tested exactly, and so holds only by luck."""
        a, b = (self.probe.draw(self.inside, 400) for _ in range(2))
        between = a + self.probe.rng.random((400, 1)) * (b - a)
        finite = np.isfinite(self(np.stack([between, self.flatten(between)])))[:, (a != b).any(1)]
        return bool(len(self.normals) and finite.any() and not finite.all())

    def nearby(self, x: Floats, reach: Floats) -> tuple[Floats, Floats]:
        """x and its values, with points just outside the domain moved in by about `reach`."""
        x, levels = x.copy(), self(x)
        if not (levels == np.inf).any():
            return x, levels
        flat = self.flatten(x)
        on_hull = norm(flat - x) <= reach
        starts = np.where(on_hull[:, None], flat, x)
        for _ in range(12):
            lost = np.flatnonzero(levels == np.inf)
            if not len(lost):
                break
            count = max(8, self.probe.count * 4 // len(lost))
            tries = self.around(starts[lost], reach[lost], count)
            there = self(tries)
            best = np.arange(len(lost)), (there != np.inf).argmax(1)
            found = there[best] != np.inf
            if not found.any():
                signs = (self.inside < 0).any() | (x.min(1) >= -reach)
                unlucky = (levels == np.inf) & on_hull & signs & self.fussy
                return x, np.where(unlucky, np.nan, levels)
            x[lost[found]], levels[lost[found]] = tries[best][found], there[best][found]
        return x, np.where(levels == np.inf, np.nan, levels)

    def vary(self, x: Floats, reach: Floats) -> tuple[Floats, Mask]:
        """The largest finite change within `reach` of each row, and whether the domain ends."""
        change = np.abs(self(self.around(x, reach, 24)) - self(x)[:, None])
        finite = np.isfinite(change)
        return np.where(finite, change, 0).max(1), np.logical_not(finite.all(1))

    def at_edge(self, x: Floats) -> Mask:
        return self.vary(x, SLACK * (1 + norm(x)))[1]

    def doubt(self, x: Floats, reach: Floats | float = 0.0, slope: Floats | float = 0.0) -> Floats:
        """How much f(x) − ⟨w, x⟩ may change if x is off by `reach`; `slope` is ‖w‖."""
        reach = reach + ROUNDING * norm(x) + self.at_edge(x) * SLACK * (1 + norm(x))
        doubt: Floats = 4 * self.vary(x, reach)[0] + slope * reach
        return doubt + self.probe.roundoff(self.operation, x)


def confirmed(excess: Floats, allowance: Callable[..., Floats]) -> Floats:
    """The positive excesses, less an allowance that is too dear to work out for every row."""
    suspects = np.flatnonzero(excess > 0)
    suspects = suspects[:: 1 + len(suspects) // 400]
    result = np.zeros(len(excess))
    if len(suspects):
        result[suspects] = excess[suspects] - allowance(suspects)
    return result
