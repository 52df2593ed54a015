"""Cases: a kind of problem on a data set, named like `lasso-wide`."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from fnmatch import fnmatchcase
from functools import partial
from pathlib import Path
from typing import NamedTuple

from bench import files
from bench.data import GENERATED, Data, generated
from bench.kinds import KINDS, Kind


class Case(NamedTuple):
    kind: type[Kind]
    data: str
    load: Callable[[], Data]
    divisor: float | None = None

    @property
    def name(self) -> str:
        suffix = "" if self.divisor is None else f"@{self.divisor:g}"
        return f"{self.kind.name}-{self.data}{suffix}"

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
        for name in GENERATED
        for kind in KINDS
        if name in kind.generated
    ]


def select(cases: Sequence[Case], requests: Sequence[str]) -> list[Case]:
    """The cases that match, in their own order. A request is a pattern, or `pattern@divisor`."""
    wanted = []
    for request in requests or ["*"]:
        pattern, divisor = _split(request)
        if not any(case.matches(pattern) for case in cases):
            raise ValueError(f"no case matches {pattern!r}; --list names them")
        wanted.append((pattern, divisor))
    return [
        case._replace(divisor=divisor)
        for case in cases
        for divisor in dict.fromkeys(d for pattern, d in wanted if case.matches(pattern))
    ]


def _split(request: str) -> tuple[str, float | None]:
    pattern, at, number = request.partition("@")
    if not at:
        return pattern, None
    with suppress(ValueError):
        if 0 < float(number) < math.inf:
            return pattern, float(number)
    raise ValueError(f"in {request!r}, a positive number must follow the @")


def problems(cases: Sequence[Case]) -> Iterator[tuple[str, Kind]]:
    """Build the cases whose data have the target that they need, one data set at a time."""
    loaded = None
    for case in cases:
        if case.data != loaded:
            loaded, data = case.data, case.load()
        if case.kind.target in data.targets:
            yield case.name, case.kind(data.X, data.targets[case.kind.target], case.divisor)
