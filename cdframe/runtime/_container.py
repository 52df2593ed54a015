"""The limits that Linux's control groups, of version 2 or 1, set on this process."""

import os
from collections.abc import Iterator
from pathlib import Path

_MEMBERSHIP, _GROUPS = Path("/proc/self/cgroup"), Path("/sys/fs/cgroup")


def memory_limit() -> int | None:
    """The bytes that the process may use."""
    found = _settings("memory", ["memory.max"], ["memory.limit_in_bytes"])
    return min((size for (size,) in found), default=None)


def core_limit() -> int | None:
    """The cores' worth of time that the process may use, rounded up."""
    found = _settings("cpu", ["cpu.max"], ["cpu.cfs_quota_us", "cpu.cfs_period_us"])
    return min((-(-quota // period) for quota, period in found), default=None)


def _settings(controller: str, version_2: list[str], version_1: list[str]) -> Iterator[list[int]]:
    """The numbers in these files, for the process's group and each above it that sets a limit."""
    for line in read_text(_MEMBERSHIP).splitlines():
        _, controllers, path = line.split(":", 2)
        if controllers and controller not in controllers.split(","):
            continue
        root, files = (_GROUPS / controller, version_1) if controllers else (_GROUPS, version_2)
        group = Path(path.lstrip("/"))
        for folder in (group, *group.parents):
            texts = [read_text(root / folder / file) for file in files]
            words = " ".join(texts).split()
            if all(texts) and all(map(str.isdecimal, words)):  # no limit is "max" or -1
                yield list(map(int, words))


def read_text(path: Path) -> str:
    """One of the kernel's files, or nothing where the system lacks it."""
    try:
        return os.fsdecode(path.read_bytes())
    except OSError:
        return ""
