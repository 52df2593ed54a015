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

# The bytes for each entry of a dimension: a solver holds about 16 float64 vectors of that length.
VECTORS = 8 * 16
# The bytes that one entry of a sparse matrix takes while the matrix is assembled from triplets.
TRIPLET = 48
# Of a matrix in memory a fit may hold three copies, beside the matrix itself.
_COPIES = 4
# Up to this many bytes, asking for the limits would cost more than the allocation.
_SMALL = 2**24


def require_room(subject: str, size: int | tuple[int, ...], each: int = 8) -> None:
    """Refuse `size` entries of `each` bytes, unless they fit.

    With a shape, the subject is the array's name. With a count, it is the fact that set the count.
    """
    needed = each * (math.prod(size) if isinstance(size, tuple) else size)
    if needed <= _SMALL:
        return
    room, source = min(_limits())
    if needed > room:
        fact = f"{subject} has shape {size}" if isinstance(size, tuple) else subject
        tenths = 10 * needed >> 30  # too large for a float, at worst
        raise ValueError(
            f"{fact}, which cannot fit in memory: it needs about "
            f"{tenths // 10:,}.{tenths % 10} GiB, and {source} {room / 2**30:,.1f} GiB"
        )


def shape_of(value: object) -> tuple[int, ...]:
    """The shape of an array-like, without making the array, which may be far larger than it."""
    lengths: list[int] = []
    while isinstance(value, (list, tuple)) and value and len(lengths) < 3:
        lengths.append(len(value))
        value = value[0]
    if isinstance(value, range):
        lengths.append(max(0, -((value.start - value.stop) // value.step)))  # len() overflows
    elif isinstance(shape := getattr(value, "shape", None), tuple):
        lengths += [n for n in shape if isinstance(n, int)]  # Dask may not know a length
    return tuple(lengths)


def strains_memory(size: int) -> bool:
    """Whether a matrix of so many bytes is too large to be copied freely."""
    return _COPIES * size > _SMALL and _COPIES * size > min(_limits())[0]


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
