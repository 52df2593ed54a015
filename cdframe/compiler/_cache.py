"""The per-user store of built libraries.

An entry is KEY.json, which names its library CHECKSUM.so and lists the files that it was made
from. Readers take no lock: an entry that is half published, damaged or outdated counts as absent.
"""

import hashlib
import json
import os
import stat
import tempfile
import warnings
from collections.abc import Callable, Mapping
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import NamedTuple

from cdframe.base._errors import depth_in_package
from cdframe.compiler._recipe import Headers
from cdframe.runtime._forks import delaying_forks

# A process that waits this long for another's build does the build itself.
_PATIENCE = 150.0


class Built(NamedTuple):
    library: bytes
    inputs: Mapping[str, str | None]  # the `state_of` each path that a search read or passed over
    headers: Headers
    not_derived: str  # why `value` could not be differentiated
    refusal: str  # why `compile_atom` refuses the source, which a pickle may hold all the same
    # The rest is for exports, and is not cached.
    sources: Mapping[str, str] = {}  # all its C, less the headers
    large_stack: bool = False  # it links cdframe_stack.c
    dialect: tuple[str, ...] = ()  # the flag that it needs, if it is C23

    def is_current(self) -> bool:
        try:
            return all(state_of(Path(path)) == state for path, state in self.inputs.items())
        except OSError:
            return False


def state_of(path: Path) -> str:
    return (
        digest_of(path) if os.path.isfile(path) else "other" if os.path.exists(path) else "absent"
    )


def digest_of(content: Path | bytes) -> str:
    return hashlib.sha256(
        content.read_bytes() if isinstance(content, Path) else content
    ).hexdigest()


def cache_folder() -> Path:
    if chosen := os.environ.get("CDFRAME_CACHE_DIR"):
        return Path(os.path.expanduser(chosen)).absolute()
    with delaying_forks:
        import platformdirs

    return platformdirs.user_cache_path("cdframe")


def fetch(key: str, build: Callable[[], Built]) -> tuple[Built, Path | None]:
    """The build of this key, made if need be, and its library's file if the cache could hold it."""
    folder = _usable_folder()
    if folder is None:
        return build(), None
    entry = folder / f"{key}.json"
    if found := _read(entry):
        return found
    with delaying_forks:
        import filelock

    with ExitStack() as stack:
        with suppress(OSError, NotImplementedError):  # the lock only saves repeated work
            stack.enter_context(filelock.FileLock(entry.with_suffix(".lock"), timeout=_PATIENCE))
        if found := _read(entry):
            return found
        built = build()
        library = folder / f"{digest_of(built.library)}.so"
        fields = [library.stem, built.inputs, built.headers, built.not_derived, built.refusal]
        try:
            _publish(library, built.library)
            _publish(entry, json.dumps(fields).encode())
        except OSError:
            return built, None
        return built, library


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
        stacklevel=depth_in_package(),
    )
    return None


def _private(status: os.stat_result) -> bool:
    shared = status.st_mode & (stat.S_IWGRP | stat.S_IWOTH)
    return status.st_uid in (os.geteuid(), 0) and not shared


def _read(entry: Path) -> tuple[Built, Path] | None:
    with suppress(OSError, TypeError, ValueError):
        checksum, inputs, headers, not_derived, refusal = json.loads(_private_bytes(entry))
        path = entry.with_name(f"{checksum}.so")
        built = Built(_private_bytes(path), inputs, Headers.read(*headers), not_derived, refusal)
        if digest_of(built.library) == checksum and built.is_current():
            return built, path
    return None


def _private_bytes(path: Path) -> bytes:
    with path.open("rb") as file:
        if not _private(os.fstat(file.fileno())):
            raise PermissionError(f"other users can write to {path}")
        return file.read()


def _publish(path: Path, content: bytes) -> None:
    descriptor, draft = tempfile.mkstemp(".part", dir=path.parent)
    try:
        with open(descriptor, "wb") as file:
            file.write(content)
        os.replace(draft, path)
    finally:
        Path(draft).unlink(missing_ok=True)
