"""Cases: a kind of problem on a data set, named like `lasso-wide`."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from fnmatch import fnmatchcase
from functools import partial
from pathlib import Path
from typing import NamedTuple

from bench import files
from bench.data import SHAPES, Data, generated
from bench.kinds import KINDS, Kind


class Case(NamedTuple):
    kind: type[Kind]
    data: str
    load: Callable[[], Data]

    @property
    def name(self) -> str:
        return f"{self.kind.name}-{self.data}"

    def matches(self, pattern: str) -> bool:
        return pattern in (self.name, self.kind.name, self.data) or fnmatchcase(self.name, pattern)


def all_cases(folder: Path | None, quick: bool) -> list[Case]:
    if folder is not None:
        found = files.find(folder).items()
        return [
            Case(kind, name, partial(files.load, path)) for name, path in found for kind in KINDS
        ]
    return [
        Case(kind, name, partial(generated, name, quick))
        for name in SHAPES
        for kind in KINDS
        if name in kind.generated
    ]


def problems(cases: Sequence[Case]) -> Iterator[tuple[str, Kind]]:
    """Build the cases whose data have the target that they need, one data set at a time."""
    loaded = None
    for case in cases:
        if case.data != loaded:
            loaded, data = case.data, case.load()
        if case.kind.target in data.targets:
            yield case.name, case.kind(data.X, data.targets[case.kind.target])
