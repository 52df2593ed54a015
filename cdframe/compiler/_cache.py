"""The per-user store of built libraries.

An entry is KEY.so with its checksum in KEY.sha256. Readers take no lock: an entry that is half
published or damaged fails the checksum, and counts as absent.
"""

import hashlib
import os
import stat
import tempfile
import warnings
from collections.abc import Callable
from contextlib import ExitStack, suppress
from pathlib import Path

from cdframe.runtime._forks import delaying_forks

# A process that waits this long for another's build does the build itself.
_PATIENCE = 150.0


def cache_folder() -> Path:
    if chosen := os.environ.get("CDFRAME_CACHE_DIR"):
        return Path(os.path.expanduser(chosen)).absolute()
    with delaying_forks:
        import platformdirs

    return platformdirs.user_cache_path("cdframe")


def fetch(key: str, build: Callable[[], bytes]) -> tuple[bytes, Path | None]:
    """The library of this key, built if need be, and its file if the cache could hold it."""
    folder = _usable_folder()
    if folder is None:
        return build(), None
    entry = folder / f"{key}.so"
    if library := _read(entry):
        return library, entry
    with delaying_forks:
        import filelock

    with ExitStack() as stack:
        with suppress(OSError, NotImplementedError):  # the lock only saves repeated work
            stack.enter_context(filelock.FileLock(entry.with_suffix(".lock"), timeout=_PATIENCE))
        if library := _read(entry):
            return library, entry
        library = build()
        try:
            _publish(entry, library)
            _publish(entry.with_suffix(".sha256"), _checksum(library))
        except OSError:
            return library, None
        return library, entry


def _usable_folder() -> Path | None:
    try:
        folder = cache_folder()
        folder.mkdir(0o700, parents=True, exist_ok=True)
        if _private(folder.stat()):
            return folder
    except (OSError, RuntimeError):  # the second, if there is no home folder
        return None
    warnings.warn(
        f"other users can write to {folder}, so compiled atoms are not cached there: "
        "run `chmod go-w` on it, or set CDFRAME_CACHE_DIR to a folder of your own",
        RuntimeWarning,
        stacklevel=5,
    )
    return None


def _private(status: os.stat_result) -> bool:
    shared = status.st_mode & (stat.S_IWGRP | stat.S_IWOTH)
    return status.st_uid in (os.geteuid(), 0) and not shared


def _read(entry: Path) -> bytes | None:
    with suppress(OSError), entry.open("rb") as file:
        if _private(os.fstat(file.fileno())):
            library = file.read()
            if entry.with_suffix(".sha256").read_bytes() == _checksum(library):
                return library
    return None


def _checksum(library: bytes) -> bytes:
    return hashlib.sha256(library).hexdigest().encode()


def _publish(path: Path, content: bytes) -> None:
    descriptor, draft = tempfile.mkstemp(".part", dir=path.parent)
    try:
        with open(descriptor, "wb") as file:
            file.write(content)
        os.replace(draft, path)
    finally:
        Path(draft).unlink(missing_ok=True)
