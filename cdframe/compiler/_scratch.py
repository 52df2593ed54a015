"""Temporary folders."""

import os
import shutil
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from cdframe.runtime._forks import delaying_forks


@contextmanager
def scratch_folder() -> Iterator[Path]:
    """A `TemporaryDirectory` would also be removed at the exit of a child forked meanwhile."""
    with delaying_forks:  # tempfile's first use takes a lock
        folder, owner = tempfile.mkdtemp(prefix="cdframe-"), os.getpid()
    try:
        yield Path(folder)
    finally:
        if os.getpid() == owner:
            shutil.rmtree(folder, ignore_errors=True)
