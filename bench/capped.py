"""Runs work in a child process, because compiled code cannot be interrupted in this one."""

from __future__ import annotations

import multiprocessing
import os
from collections.abc import Callable, Iterable, Iterator
from typing import TypeVar

_T = TypeVar("_T")


def capped(work: Callable[[], Iterable[_T]], seconds: float) -> Iterator[_T]:
    """Yield what `work` yields.

    Raises TimeoutError if an item takes more than `seconds`, and ChildProcessError on a failure.
    """
    # A fork shares the data, and what the peers have already compiled.
    context = multiprocessing.get_context("fork")
    reader, writer = context.Pipe(duplex=False)

    def serve() -> None:
        for stream in (1, 2):  # some peers print from C
            os.dup2(os.open(os.devnull, os.O_WRONLY), stream)
        try:
            for item in work():
                writer.send(item)
        except Exception as error:
            writer.send(ChildProcessError(f"{type(error).__name__}: {error}"))

    child = context.Process(target=serve, daemon=True)
    child.start()
    writer.close()
    try:
        while reader.poll(seconds):
            try:
                item = reader.recv()
            except EOFError:
                child.join()
                if child.exitcode:
                    raise ChildProcessError(f"crashed with exit code {child.exitcode}") from None
                return
            if isinstance(item, ChildProcessError):
                raise item
            yield item
        raise TimeoutError
    finally:
        child.kill()
        child.join()
        reader.close()
