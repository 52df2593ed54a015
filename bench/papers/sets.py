"""The data of the experiments: a public set if it is at hand, or else a generated stand-in."""

from __future__ import annotations

from pathlib import Path
from typing import Any, NamedTuple

from bench.data import Floats, Target, generate
from bench.files import DataError, find, load

# For each role: the public set, its target, and the rows, columns and density of its stand-in.
ROLES: dict[str, tuple[str, Target, tuple[int, int, float]]] = {
    "small": ("triazines", "values", (200, 60, 1.0)),
    "wide": ("leukemia", "signs", (72, 7000, 1.0)),
    "narrower": ("colon", "signs", (60, 2000, 1.0)),
    "tall": ("ionosphere", "signs", (350, 34, 1.0)),
    "sparse": ("reuters", "signs", (5000, 20_000, 0.002)),
    "points": ("mnist5k", "signs", (5000, 22, 1.0)),
}


class Set(NamedTuple):
    name: str
    X: Any
    y: Floats


class Sets:
    """`quick` shrinks whatever is generated."""

    def __init__(self, folder: Path | None = None, quick: bool = False) -> None:
        self._files = {} if folder is None else find(folder)
        self._quick = quick
        self._made: dict[str, Set] = {}
        names = [name for name, _, _ in ROLES.values()]
        if folder is not None and self._files.keys().isdisjoint(names):
            raise DataError(f"{folder} holds none of {', '.join(names)}")

    def size(self, full: int) -> int:
        return min(full, max(30, full // 20)) if self._quick else full

    def __getitem__(self, role: str) -> Set:
        if role not in self._made:
            self._made[role] = self._make(role)
        return self._made[role]

    def _make(self, role: str) -> Set:
        name, target, (rows, columns, density) = ROLES[role]
        if name in self._files:
            data = load(self._files[name])
            if target not in data.targets:
                raise DataError(f"{self._files[name]}: y must have two values")
        else:
            shape = self.size(rows), self.size(columns)
            data = generate(*shape, min(1.0, density * rows / shape[0]))
            name = "generated {}×{}".format(*shape)
        return Set(name, data.X, data.targets[target])
