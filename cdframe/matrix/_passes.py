"""Full passes over a matrix's lines, in parts that threads can share."""

from __future__ import annotations

from collections import deque
from collections.abc import Callable
from itertools import pairwise
from typing import Any, TypeAlias

import numpy as np

from cdframe.base._types import Floats
from cdframe.engine._columns import Columns
from cdframe.runtime._threads import in_order, total

# A method of `Columns` that takes a vector, the output, and a range of lines.
Kernel: TypeAlias = Callable[[Any, Floats, int, int], object]

# A part of a sum has its own vector, and needs so many entries for each of that vector's: at least,
# and unless that leaves too few parts for two threads.
_ENTRIES_PER_SUMMAND, _FEW_PARTS = (8, 64), 4
ONE_PART = 1 << 19  # no pass over fewer entries is split


def _part_entries(lines: Columns) -> int:
    """About half a millisecond of work."""
    return ONE_PART // 2 if lines.sparse else ONE_PART


def along(lines: Columns, kernel: Kernel, vector: Floats | None, width: int = 1) -> Floats:
    """So many numbers from each line."""
    out = np.empty(lines.count * width)
    if lines.nnz < 2 * (entries := _part_entries(lines)):
        kernel(vector, out, 0, lines.count)
    else:
        parts = list(pairwise(lines.split(entries, None)))
        deque(in_order(lambda part: kernel(vector, out, *part), parts), 0)
    return out


def across(
    lines: Columns, kernel: Kernel, factors: Floats | None, width: int = 1, sparse: bool = False
) -> Floats:
    """A sum over the lines. With `sparse`, the parts leave out those with a factor of zero."""

    def summand(part: tuple[int, int]) -> Floats:
        out = np.zeros(lines.rows * width)
        kernel(factors, out, *part)
        return out

    return summed(lines, summand, factors if sparse and width == 1 else None)


def summed(
    lines: Columns, summand: Callable[[tuple[int, int]], Floats], factors: Floats | None
) -> Floats:
    """Of the new vectors that ranges of lines give."""
    least, ample = (share * lines.rows for share in _ENTRIES_PER_SUMMAND)
    entries = max(_part_entries(lines), least, min(ample, lines.nnz // _FEW_PARTS))
    if lines.nnz < 2 * entries:
        return summand((0, lines.count))
    return total(summand, list(pairwise(lines.split(entries, factors))))
