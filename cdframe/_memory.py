"""Refuse sizes that cannot fit in memory, before anything of that size is allocated."""

from __future__ import annotations

import math
import os

# About how many float64 vectors of each dimension's length a solver holds.
_WORK_VECTORS = 16


def _physical_memory() -> int:
    try:
        size = os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")
    except (AttributeError, ValueError, OSError):
        size = -1
    return size if size > 0 else 2**42


_MEMORY = _physical_memory()


def require_room_for_vectors(length: int, *origin: object) -> None:
    """Refuse a dimension too long to solve with; the words of `origin` say what set it."""
    if (needed := 8 * _WORK_VECTORS * length) > _MEMORY:
        raise _too_large(needed, " ".join(map(str, origin)))


def require_room_for_copy(name: str, shape: tuple[int, ...]) -> None:
    """Refuse an array, such as a broadcast view, whose float64 copy would not fit."""
    if (needed := 8 * math.prod(shape)) > _MEMORY:
        raise _too_large(needed, f"{name} has shape {shape}")


def _too_large(needed: int, origin: str) -> ValueError:
    return ValueError(
        f"{origin}, which cannot fit in memory: it needs about {needed >> 30:,} GiB, "
        f"and this machine has {_MEMORY / 2**30:,.1f} GiB"
    )
