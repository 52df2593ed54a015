"""Where `check_atom` looks at an atom, and where it finds the atom's domain.

Points are the rows of a matrix. NaN stands for "no verdict": no comparison with it is true.
"""

import math
from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from cdframe.atoms._check_call import SPARE, call
from cdframe.atoms._check_cases import failure, show
from cdframe.atoms._check_survey import Survey
from cdframe.atoms._layout import bare
from cdframe.atoms._scalar import domain_point
from cdframe.atoms._table import Table
from cdframe.atoms._terms import Terms
from cdframe.base._types import Floats, Indices, Mask
from cdframe.runtime._clock import WorkClock
from cdframe.runtime._forks import cached_property

_ZOOMS = 18
_UNIT = 10  # of the survey, which then forgives a prox at least the error of a point of size 0.1
_ROUND_NUMBERS = (0, 0.5, 1, 2, 3, 4, 5, 10, 20, 50, 100, 1000)


def norm(x: Floats) -> Floats:
    squares: Floats = np.einsum("...i,...i->...", x, x)
    return np.sqrt(squares)


def _simplest_first(x: Floats) -> Indices:
    """The order of the rows. A failure near unit size is the easiest to follow by hand."""
    return np.argsort(np.abs(np.log(norm(x) + 1e-3)))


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
                self.refute(wrong, f"{operation} is NaN at {{x}}{hint}", x=x)
            else:
                name = "y" if operation == "margin" else "step"
                self.refute(wrong, f"{operation} is NaN at {{x}} with {name} {{s}}", x=x, s=second)
        return out

    def refute(self, wrong: ArrayLike, text: str, x: Floats, **shown: Floats) -> None:
        """Raise if any row is wrong. `text` is filled in from that row of x and of `shown`."""
        if len(rows := np.flatnonzero(wrong)):
            k = rows[_simplest_first(x[rows])[0]]
            filled = text.format(x=show(x[k]), **{name: show(v[k]) for name, v in shown.items()})
            raise failure(self.table, self.params, filled)

    def terms(self, x: Floats) -> Terms:
        """Each row is a piece."""
        edges = None if self.table.elementwise else np.arange(0, x.size + 1, self.n)
        params = np.tile(self.params, (len(x) + SPARE // self.n + 1, 1))
        return bare(self.table, params, x.size, edges)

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


class Domain:
    """Known points at which an atom's value, or its conjugate, is finite. A call gives values."""

    def __init__(self, probe: Probe, operation: str, candidates: Floats) -> None:
        self.probe, self.operation = probe, operation
        inside = candidates[np.isfinite(self(candidates))]
        if not len(inside):
            text = f"{operation} is infinite, or overflows, at every point tried, such as "
            raise failure(probe.table, probe.params, text + show(candidates[0]))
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
        self.probe.refute(levels == -np.inf, f"{self.operation} is -inf at {{x}}", x=rows)
        return levels.reshape(x.shape[:-1])

    @cached_property
    def floor(self) -> float:
        """The size of the terms that may cancel where the function is small.

        It is at least 1, as in sqrt(1 + x²) − 1. High differences show when it is more.
        """
        x = self.inside[np.argsort(np.abs(np.log(norm(self.inside))))[:48]]
        levels = self(x[:, None] * (1 + 1e-3 * np.arange(7)[:, None]))
        size = np.abs(levels[:, 0]) + np.abs(np.diff(levels, 6)[:, 0]) / 2e-15
        size = size[np.isfinite(size)]
        return 1 + float(np.quantile(size, 0.3)) if len(size) else 1.0

    def survey(
        self, rule: str, x: Floats, moves: list[Floats], second: Floats | None = None
    ) -> None:
        """Try one of the survey's rules at each row of x, with each of the moves."""
        table, terms, clock = self.probe.table, self.probe.terms(x), WorkClock(math.inf)
        survey = Survey(table, terms, clock, any_scale=True, unit=_UNIT, floor=self.floor)
        order = _simplest_first(x)
        seconds = np.append((x if second is None else second)[order], np.zeros(SPARE))
        for move in moves:
            survey.at_points(rule, x[order].ravel(), move[order].ravel(), seconds)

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

    def misses(self, x: Floats, reach: Floats) -> Mask:
        """Which rows lie outside the domain by more than about `reach`."""
        lost: Mask = self(x) == np.inf
        if not lost.any():
            return lost
        flat = self.flatten(x)
        on_hull = norm(flat - x) <= reach
        starts = np.where(on_hull[:, None], flat, x)
        for _ in range(12):
            count = max(8, self.probe.count * 4 // int(lost.sum()))
            found = (self(self.around(starts[lost], reach[lost], count)) != np.inf).any(1)
            if not found.any():
                signs = (self.inside < 0).any() | (x.min(1) >= -reach)
                unlucky: Mask = on_hull & signs & self.fussy
                return lost & ~unlucky
            if found.all():
                break
            lost[lost] = ~found
        return np.zeros(len(x), bool)

    def moves(self, x: Floats) -> list[Floats]:
        """From each row: at random, to the domain, within its non-zeros, and along an axis or x."""
        probe = self.probe
        size = 2 * np.where(norm(x) > 0, norm(x), probe.scales(len(x)))[:, None]
        dense = probe.rng.normal(size=x.shape)
        axis = np.eye(probe.n)[probe.rng.integers(probe.n, size=len(x))]
        lines = [dense, dense * (x != 0), axis, x] if probe.n > 1 else [dense]
        moves = [size * probe.rng.uniform(0.5, 1, size.shape) * unit(line) for line in lines]
        return [*moves, probe.draw(self.inside, len(x)) - x]
