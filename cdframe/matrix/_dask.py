"""A Dask array as a matrix: workers make the passes, and only vectors and a few columns return.

Every pass is a task graph that holds its own input, so Dask can repeat what a lost worker did.
"""

from __future__ import annotations

import math
import os
import sys
from itertools import pairwise
from typing import Any

import dask
import numpy as np
from dask.base import get_scheduler
from dask.delayed import delayed

from cdframe.base._types import Floats, Indices
from cdframe.base._validate import require_real_dtype
from cdframe.matrix import _chunks
from cdframe.matrix._implicit import ImplicitMatrix
from cdframe.matrix._interface import Matrix, room_beside
from cdframe.matrix._lines import by_column
from cdframe.matrix._range import TINY, overflow_error, refuse_faint
from cdframe.matrix._storable import storable
from cdframe.runtime._forks import PROCESS_LOCK
from cdframe.runtime._memory import VECTORS, require_room

_FAN_IN = 8  # of the trees that add up the chunks' results
_OVERRIDES: list[Any] = []  # of Dask's configuration, one for each pass under way


class DaskMatrix(ImplicitMatrix):
    """`array` may be cut into chunks along either axis or both; each is dense or sparse."""

    distributed = True

    def __init__(self, array: Any, name: str) -> None:
        """Check the user's array, in one pass that also finds the norms of its columns."""
        if array.ndim != 2:
            raise ValueError(f"{name} must be a matrix, but has shape {array.shape}")
        if array.dtype != object:
            require_real_dtype(name, array.dtype)
        self._recipe, array = array, _kept(array)
        if math.isnan(sum(array.shape)):
            array = array.copy().compute_chunk_sizes()
        if not array.size:
            raise ValueError(f"{name} is a Dask array without entries, of shape {array.shape}")
        require_room(f"{name} has shape {array.shape}", max(array.shape), VECTORS)
        self.shape = (int(array.shape[0]), int(array.shape[1]))
        self.dtype = np.dtype(np.float32 if array.dtype == np.float32 else np.float64)
        self._edges = [np.unique(np.cumsum([0, *sizes])) for sizes in array.chunks]
        self._filled = np.ix_(*map(np.flatnonzero, array.chunks))
        self._use(array)
        heights, widths = (np.diff(edges).tolist() for edges in self._edges)
        reports = _sums(
            [
                delayed(_chunks.inspect)(block, name, (height, width))
                for block, height in zip(stack, heights, strict=True)
            ]
            for stack, width in zip(self._blocks.T, widths, strict=True)
        )
        self._squares, self._counts, faint, sparse, convert = np.concatenate(reports).T.copy()
        if not self._squares.max() < np.inf:
            raise overflow_error(name)
        refuse_faint(name, np.flatnonzero((faint > 0) & (self._squares < TINY)))
        if convert.any():
            self._recipe, array = (
                each.map_blocks(_chunks.converted, name, meta=np.empty((0, 0)))
                for each in (self._recipe, array)
            )
            self._use(_kept(array))
        self.nnz, self.sparse = int(self._counts.sum()), bool(sparse.any())
        self.room = room_beside(self.nnz)

    def _use(self, array: Any) -> None:
        # A persisted array has nothing to optimise, and Dask 2024.12 would lose its futures.
        cluster = _cluster()
        blocks = array.to_delayed(optimize_graph=not cluster)[self._filled]
        self.array, self._placed = array, (cluster, blocks)

    @property
    def _blocks(self) -> Any:
        """A task for each chunk with entries. A client may have started, restarted or closed."""
        if self._placed[0] != (cluster := _cluster()) or (cluster and _dropped(self.array)):
            self._use(_kept(self._recipe))
        return self._placed[1]

    def _pass(self, method: str, vector: Floats, axis: int) -> Floats:
        """Sum along `axis`, which is the vector's."""
        if not vector.any():
            return np.zeros(self.shape[1 - axis])
        parts = [vector[first:last] for first, last in pairwise(self._edges[axis])]
        inputs = {k: delayed(part, traverse=False) for k, part in enumerate(parts) if part.any()}
        return np.concatenate(
            _sums(
                [delayed(_chunks.product)(line[k], method, part) for k, part in inputs.items()]
                for line in (self._blocks if axis else self._blocks.T)
            )
        )

    def transposed(self) -> Matrix:
        return DaskMatrix(self.array.T, "the transposed matrix")

    def matvec(self, x: Floats) -> Floats:
        return self._pass("matvec", x, 1)

    def rmatvec(self, r: Floats) -> Floats:
        return self._pass("rmatvec", r, 0)

    def squares(self, weights: Floats | None = None) -> Floats:
        return self._squares if weights is None else self._pass("squares", weights, 0)

    def row_squares(self, factors: Floats) -> Floats:
        return self._pass("row_squares", factors, 1)

    def entries(self, chosen: Indices) -> float:
        return float(self._counts[chosen].sum())

    def _selections(self, band: int, chosen: Indices, rows: slice) -> list[Any]:
        """Tasks for the chosen columns of one band of chunks, in some of its rows."""
        edges = self._edges[1]
        groups = np.split(chosen, chosen.searchsorted(edges[1:-1]))
        return [
            delayed(_chunks.select)(block, group - left, rows)
            for block, group, left in zip(self._blocks[band], groups, edges, strict=False)
            if len(group)
        ]

    def _write_out(self, chosen: Indices) -> Any:
        if not len(chosen):
            return np.zeros((self.shape[0], 0), order="F")
        heights = np.diff(self._edges[0]).tolist()
        grid = [self._selections(k, chosen, slice(0, height)) for k, height in enumerate(heights)]
        # A piece that needs no joining comes as the network left it, which may be unaligned.
        return by_column(storable("a chunk", _chunks.joined(_computed(grid))))

    def _gram_of(self, chosen: Indices, weights: Floats | None, single: bool) -> Floats:
        # A band's pieces meet on one worker, in slabs no larger than an average chunk.
        slabs = math.ceil(self.entries(chosen) / (self.nnz or 1) * self._blocks.shape[1]) or 1
        tasks = []
        for band, (top, bottom) in enumerate(pairwise(self._edges[0].tolist())):
            for first, last in pairwise(
                sorted({(bottom - top) * k // slabs for k in range(slabs + 1)})
            ):
                part = None if weights is None else weights[top + first : top + last]
                pieces = self._selections(band, chosen, slice(first, last))
                tasks.append(delayed(_chunks.gram)(part, *pieces))
        return np.array(_sums([tasks])[0])


def _cluster() -> str | None:
    """The id of the client that `dask.compute` would use now, if any."""
    owner: Any = getattr(get_scheduler(), "__self__", None)  # the scheduler is then `Client.get`
    return str(owner.id) if hasattr(owner, "scheduler") else None


def _kept(array: Any) -> Any:
    """Held by the workers, if there is a cluster. Without one, that would be this process."""
    return array.persist() if _cluster() else array


def _dropped(array: Any) -> bool:
    """Whether the cluster has forgotten chunks that it held, as it does on a restart."""
    futures = sys.modules["distributed"].futures_of(array)
    return any(future.cancelled() for future in futures)


def _sums(groups: Any) -> list[Floats]:
    """The sum of each group of tasks, in an order that does not depend on the workers."""
    roots = []
    for terms in groups:
        while len(terms) > 1:
            starts = range(0, len(terms), _FAN_IN)
            terms = [delayed(_chunks.added)(*terms[k : k + _FAN_IN]) for k in starts]
        roots.append(terms[0])
    return _computed(roots)


def _computed(tasks: list[Any]) -> list[Any]:
    # The graph is meant to be large: a scattered vector would be lost with its worker.
    with PROCESS_LOCK:
        _OVERRIDES.append(
            dask.config.set({"distributed.admin.large-graph-warning-threshold": "1 PB"})
        )
    try:
        return list(dask.compute(*tasks, optimize_graph=False))
    finally:
        with PROCESS_LOCK:  # threads share the configuration, so the last change is undone first
            _undo(1)


def _undo(count: int | None = None) -> None:
    """So many overrides, or all."""
    for _ in _OVERRIDES[:count]:
        _OVERRIDES.pop().__exit__(None, None, None)


os.register_at_fork(after_in_child=_undo)  # other threads' passes never end in the child
