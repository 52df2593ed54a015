"""What the commands share: `--data`, `--quick`, and the choice of data sets by name."""

from __future__ import annotations

import argparse
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from functools import partial
from pathlib import Path

from bench.data import SHAPES, Data, Target, generated
from bench.files import DataError, find, load

_NEEDS: dict[Target, str] = {"values": "y", "signs": "y with two values"}


def add_data_options(parser: argparse.ArgumentParser, quick: str) -> None:
    """`quick` says what that option does."""
    parser.add_argument(
        "--data", type=Path, metavar="DIR", help="use the .npz and LIBSVM files in this folder"
    )
    parser.add_argument("--quick", action="store_true", help=quick)


@contextmanager
def refusing(parser: argparse.ArgumentParser, also: type[Exception] = DataError) -> Iterator[None]:
    """Bad data, or that other error, ends the command with its message and status 2."""
    try:
        yield
    except (DataError, also) as error:
        parser.exit(2, f"error: {error}\n")


def available_sets(folder: Path | None, quick: bool) -> dict[str, Callable[[], Data]]:
    """How to get each set: the files of the folder, or else the generated ones."""
    if folder is None:
        return {name: partial(generated, name, quick) for name in SHAPES}
    return {name: partial(load, path) for name, path in find(folder).items()}


def chosen_sets(
    names: Sequence[str], available: Mapping[str, Callable[[], Data]], target: Target = "values"
) -> Iterator[tuple[str, Data]]:
    """The named data sets, or all that have the target."""
    if unknown := [name for name in names if name not in available]:
        raise DataError(f"no data set is named {unknown[0]!r}; choose from {', '.join(available)}")
    for name in names or available:
        if target in (data := available[name]()).targets:
            yield name, data
        elif names:
            raise DataError(f"{name} has no {_NEEDS[target]}")
