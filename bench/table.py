"""Tables in Markdown, so that they can be pasted into the manual."""

from __future__ import annotations

from collections.abc import Sequence


class Table:
    """Prints each row as soon as it is measured.

    With `widths`, the least ones of the first columns, all columns are aligned.
    """

    def __init__(self, titles: Sequence[str], widths: Sequence[int] = ()) -> None:
        self._widths = [len(title) if widths else 0 for title in titles]
        self._widths[: len(widths)] = map(max, self._widths, widths)
        self.row(*titles)
        self.row(*("---".ljust(width, "-") for width in self._widths))

    def row(self, *cells: str) -> None:
        padded = (cell.ljust(width) for cell, width in zip(cells, self._widths, strict=True))
        print(f"| {' | '.join(padded)} |", flush=True)
