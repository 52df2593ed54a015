"""Refuse sizes that cannot fit in memory, before anything of that size is allocated."""

from __future__ import annotations

import math
import mmap
import os
import resource
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

from cdframe.runtime._container import memory_limit, read_text

# About how many float64 vectors of each dimension's length a solver holds.
_WORK_VECTORS = 16
# The bytes that one entry of a sparse matrix takes while the matrix is assembled from triplets.
_SPARSE_ENTRY = 48
# Of a matrix in memory a fit may hold three copies, beside the matrix itself.
_COPIES = 4
# One against the rest holds the signs, the offsets, the scores and a temporary of that size.
_SCORE_ARRAYS = 4
# Up to this many bytes, asking for the limits would cost more than the allocation.
_SMALL = 2**24


def require_room_for_vectors(length: int, *origin: object) -> None:
    """Refuse a dimension too long to solve with; the words of `origin` say what set it."""
    _require(8 * _WORK_VECTORS * length, *origin)


def require_room_for_copy(name: str, shape: tuple[int, ...]) -> None:
    """Refuse an array, such as a broadcast view, whose float64 copy would not fit."""
    _require(8 * math.prod(shape), name, "has shape", shape)


def require_room_for_values(name: str, value: object) -> None:
    """The same for any array-like: a range, or a list that repeats one row, is small itself."""
    lengths: list[int] = []
    while isinstance(value, (list, tuple)) and value and len(lengths) < 3:
        lengths.append(len(value))
        value = value[0]
    if isinstance(value, range):
        lengths.append(max(0, -((value.start - value.stop) // value.step)))  # len() overflows
    elif isinstance(shape := getattr(value, "shape", None), tuple):
        lengths += [n for n in shape if isinstance(n, int)]  # Dask may not know a length
    require_room_for_copy(name, tuple(lengths))


def require_room_for_sparse(name: str, entries: int) -> None:
    """Refuse a sparse matrix with too many entries to assemble."""
    if (needed := _SPARSE_ENTRY * entries) > _SMALL:
        _require(needed, f"{name} has up to {entries:,} non-zeros")


def require_room_for_classes(count: int, unit: str, classes: int, together: bool) -> None:
    """Refuse a number for each class and each sample or feature. They may be fitted `together`."""
    arrays = _WORK_VECTORS if together else _SCORE_ARRAYS
    _require(8 * arrays * count * classes, "y has", classes, "classes for", count, unit)


def strains_memory(size: int) -> bool:
    """Whether a matrix of so many bytes is too large to be copied freely."""
    return _COPIES * size > _SMALL and _COPIES * size > min(_limits())[0]


def _require(needed: int, *origin: object) -> None:
    if needed <= _SMALL:
        return
    room, source = min(_limits())
    if needed > room:
        tenths = 10 * needed >> 30  # too large for a float, at worst
        raise ValueError(
            f"{' '.join(map(str, origin))}, which cannot fit in memory: it needs about "
            f"{tenths // 10:,}.{tenths % 10} GiB, and {source} {room / 2**30:,.1f} GiB"
        )


def _limits() -> Iterator[tuple[int, str]]:
    """Each bound on the memory of this process. They are read afresh, as they can change."""
    physical = -1
    with suppress(ValueError, OSError):
        physical = os.sysconf("SC_PHYS_PAGES") * mmap.PAGESIZE
    yield physical if physical > 0 else 2**42, "this machine has"
    if (size := memory_limit()) is not None:
        yield size, "this container allows"
    for name, field in (("RLIMIT_AS", 0), ("RLIMIT_DATA", 5)):
        limit, _ = resource.getrlimit(getattr(resource, name))
        if limit != resource.RLIM_INFINITY:
            used = read_text(Path("/proc/self/statm")).split()
            yield (
                max(0, limit - (int(used[field]) * mmap.PAGESIZE if used else 0)),
                f"{name} leaves",
            )
