"""Write an export over an earlier one, without losing anything of the author's."""

import json
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path, PurePosixPath

from cdframe.compiler._cache import digest_of

CONFIG = "pyproject.toml"  # the author's own, once it has been written
_RECORD = "exported.json"  # the digest of each other file, as the last export wrote it


class ExportFolder:
    def __init__(self, root: Path) -> None:
        self._root = root
        self._written: dict[str, str] = {}
        if (root / _RECORD).is_file():
            self._written = json.loads((root / _RECORD).read_bytes())
        elif root.exists() and (not root.is_dir() or any(root.iterdir())):
            raise FileExistsError(
                f"folder must be new or empty, or have the {_RECORD} of an earlier export to tell "
                f"which files are yours, and {root} does not"
            )
        for path in map(PurePosixPath, self._written):
            if path.is_absolute() or ".." in path.parts:
                raise ValueError(f"{root / _RECORD} is damaged: it lists {path}")

    def differs(self, files: Mapping[str, bytes]) -> bool:
        return _digests(files) != self._written

    def write(self, files: Mapping[str, bytes], config: bytes) -> None:
        """A file that the author has edited stays, as long as the export would not change it."""
        new, old = _digests(files), self._written
        present = {
            name: digest_of(self._root / name)
            for name in new.keys() | old.keys()
            if (self._root / name).exists()
        }
        due = [name for name in new | old if new.get(name) != old.get(name) or name not in present]
        if own := [n for n in due if present.get(n) not in (None, old.get(n), new.get(n))]:
            raise FileExistsError(
                f"the export would overwrite your own work in {', '.join(own)}, in the folder "
                f"{self._root}: move it away, or export to another folder"
            )
        for name in due:
            if name in files:
                self._put(name, files[name])
            else:
                self._remove(name)
        self._put(CONFIG, config)
        self._put(_RECORD, json.dumps(new, indent=2).encode())

    def _put(self, name: str, content: bytes) -> None:
        (self._root / name).parent.mkdir(parents=True, exist_ok=True)
        (self._root / name).write_bytes(content)

    def _remove(self, name: str) -> None:
        (self._root / name).unlink(missing_ok=True)
        with suppress(OSError):  # at the first folder that still holds something
            for folder in PurePosixPath(name).parents[:-1]:
                (self._root / folder).rmdir()


def _digests(files: Mapping[str, bytes]) -> dict[str, str]:
    return {name: digest_of(files[name]) for name in sorted(files)}
