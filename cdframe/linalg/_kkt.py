"""The sparse Newton system of the augmented Lagrangian."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import reverse_cuthill_mckee
from scipy.sparse.linalg import splu

from cdframe.base._types import Floats, Indices
from cdframe.linalg._triplets import Triplets
from cdframe.matrix import Matrix
from cdframe.runtime._costs import sparse_factoring_cost


class Kkt:
    """Solves (Q + H + A' W A) d = r through [[Q + H, A'], [W A, -I]], which dense rows of A and
    a singular W do not harm."""

    def __init__(
        self, size: int, Q: Matrix | None, matrices: Sequence[Matrix], groups: Indices
    ) -> None:
        """`groups` numbers the dense diagonal blocks of H and then W, with one entry a line."""
        A = sp.vstack([sp.csr_array(m.data, dtype=np.float64) for m in matrices], format="csr")
        top = sp.csr_array((size, size)) if Q is None else sp.csr_array(Q.data, dtype=np.float64)
        self._size, self._rows = size, A.shape[0]
        self._base: Any = sp.block_array([[top, A.T], [A, None]], format="csr")
        self._groups = groups
        self._order: Indices | None = None
        self.cost = 0.0

    def _pattern(self) -> Any:
        """The places of the system's non-zeros, apart from its diagonal."""
        pattern, groups = abs(self._base), self._groups
        if groups[-1] + 1 == len(groups):
            return pattern
        members = sp.csr_array((np.ones(len(groups)), groups, np.arange(len(groups) + 1)))
        merged = members.T @ pattern @ members + sp.eye_array(members.shape[1])
        return (members @ merged @ members.T).tocsr()

    def flops(self) -> float:
        """A pessimistic estimate, from the profile of a banded ordering with dense lines last."""
        pattern, total = self._pattern(), self._size + self._rows
        light = _light(pattern, 3)
        heavy = total - len(light)
        profile = np.zeros(len(light))
        if len(light):
            pattern = (pattern[light][:, light] + sp.eye_array(len(light))).tocsr()
            order = reverse_cuthill_mckee(pattern, symmetric_mode=True)
            pattern = pattern[order][:, order]
            first = np.minimum.reduceat(pattern.indices, pattern.indptr[:-1])
            profile += np.arange(len(light)) - first
        banded = float(((profile + heavy) ** 2.0).sum()) + heavy**3 / 3
        smaller = min(self._size, self._rows)
        if self._base[: self._size, : self._size].nnz > self._size:
            smaller = self._size
        return min(banded, smaller**3 / 3 + self._base.nnz * smaller / 2)

    def factorise(self, H: Triplets, W: Triplets) -> Callable[[Floats], Floats] | None:
        """The solver, for symmetric positive semidefinite H and W with Q + H definite."""
        n, total = self._size, self._size + self._rows
        if self._order is None:  # ordering costs more than factorising, so it is done once
            self._order = self._minimum_degree()
            self._base = self._base[self._order][:, self._order]
            self._rank = np.argsort(self._order)
        active = np.arange(total) < n
        active[n + W.rows[W.values != 0]] = True
        kept = np.flatnonzero(active[self._order])
        place = np.cumsum(active[self._order])[self._rank] - 1
        inside = active[n + W.rows]
        top, rest = np.arange(n), n + np.flatnonzero(active[n:])
        # The transposed system, in rows, is the system in the columns that SuperLU wants.
        weights = _assemble(
            (total, len(kept)),
            Triplets(np.ones(n), self._rank[top], place[top]),
            Triplets(
                W.values[inside], self._rank[n + W.columns[inside]], place[n + W.rows[inside]]
            ),
        )
        diagonal = _assemble(
            (len(kept), len(kept)),
            Triplets(H.values, place[H.rows], place[H.columns]),
            Triplets(-np.ones(len(rest)), place[rest], place[rest]),
        )
        base = self._base if len(kept) == total else self._base[kept]
        system = (base @ weights + diagonal).T
        try:
            factor = _factorise(system, "NATURAL")
        except RuntimeError:
            return None
        self.cost = sparse_factoring_cost(total, factor.nnz)

        def solve(r: Floats) -> Floats:
            target = np.zeros(len(kept))
            target[place[top]] = r
            solution = factor.solve(target)
            for _ in range(2):
                solution += factor.solve(target - system @ solution)
            step: Floats = solution[place[top]]
            return step

        return solve

    def _minimum_degree(self) -> Indices:
        """Dense lines come last, the sparsest first: they would make the search very slow."""
        pattern = self._pattern()
        light = _light(pattern, 5)
        heavy = np.argsort(np.diff(pattern.indptr), kind="stable")[len(light) :]
        if len(light):
            pattern = (pattern[light][:, light] != 0).astype(np.float64)
            dominant = pattern + sp.diags_array(1 + pattern.sum(axis=1))
            light = light[np.argsort(_factorise(dominant.tocsc(), "MMD_AT_PLUS_A").perm_c)]
        return np.concatenate([light, heavy])


def _light(pattern: Any, factor: float) -> Indices:
    """The lines whose non-zeros are at most about this factor times the root of the size."""
    return np.flatnonzero(np.diff(pattern.indptr) <= max(50, factor * math.sqrt(pattern.shape[0])))


def _factorise(system: Any, ordering: Any) -> Any:
    """A quasi-definite matrix needs no pivoting, which would spoil the ordering."""
    return splu(system, ordering, 0.0, relax=1, panel_size=4, options={"SymmetricMode": True})


def _assemble(shape: tuple[int, int], *parts: Triplets) -> Any:
    values, rows, columns = (np.concatenate(part) for part in zip(*parts, strict=True))
    return sp.csr_array((values, (rows, columns)), shape=shape)
