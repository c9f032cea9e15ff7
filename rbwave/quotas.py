"""Read the limits that Linux control groups, of version 1 or 2, put on a container or a batch job."""

import math
from collections.abc import Iterator
from contextlib import suppress
from functools import cache
from pathlib import Path, PurePosixPath


def _folders(process: Path, controller: str) -> Iterator[Path]:
    """Yield the process's own group, and each group above it that is visible. All of their limits hold."""
    with suppress(OSError, ValueError):
        groups = [line.split(":", 2) for line in (process / "cgroup").read_text().splitlines()]
        for line in (process / "mountinfo").read_text().splitlines():
            _, _, _, root, mount, *_, kind, _, options = line.split(" ")
            wanted = "" if kind == "cgroup2" else controller
            if kind == "cgroup2" or (kind == "cgroup" and controller in options.split(",")):
                for group in (PurePosixPath(path) for _, names, path in groups if wanted in names.split(",")):
                    below = group.relative_to(root) if group.is_relative_to(root) else PurePosixPath()
                    yield from (Path(mount, folder) for folder in (below, *below.parents))


def _numbers(folder: Path, *names: str) -> list[int]:
    """Return the numbers in these files, or none where they set no limit."""
    with suppress(OSError, ValueError):
        numbers = [int(word) for name in names for word in (folder / name).read_text().split()]
        if min(numbers) > 0:
            return numbers
    return []


@cache
def core_quotas(process: Path) -> list[int]:
    """Return the limits in cores, rounded up. ``process`` is the process's folder in /proc."""
    limits = []
    for folder in _folders(process, "cpu"):
        match _numbers(folder, "cpu.max") or _numbers(folder, "cpu.cfs_quota_us", "cpu.cfs_period_us"):
            case [quota, period]:
                limits.append(math.ceil(quota / period))
    return limits


def memory_quotas(process: Path) -> list[int]:
    """Return the limits in bytes."""
    names = "memory.max", "memory.limit_in_bytes"
    return [limit for folder in _folders(process, "memory") for name in names for limit in _numbers(folder, name)]
