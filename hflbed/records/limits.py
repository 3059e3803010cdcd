"""The cores and the memory that this process may use. Slurm and containers grant only a part."""

import math
import os
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path, PurePosixPath

import psutil

ROOT = Path("/")


def usable_cores(root: Path = ROOT) -> int:
    cores = (
        len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    )
    for group in _control_groups("cpu", root):
        limit = _numbers(group, "cpu.max") or _numbers(
            group, "cpu.cfs_quota_us", "cpu.cfs_period_us"
        )
        if len(limit) == 2 and limit[0] > 0:
            cores = min(cores, max(1, math.floor(limit[0] / limit[1])))
    return cores


def usable_memory_bytes(root: Path = ROOT) -> tuple[int, int]:
    """Return the whole, and what is free of it."""
    memory = psutil.virtual_memory()
    total, free = memory.total, memory.available
    for group in _control_groups("memory", root):
        if found := _numbers(group, "memory.max", "memory.current") or _numbers(
            group, "memory.limit_in_bytes", "memory.usage_in_bytes"
        ):
            limit, used = found
            total, free = min(total, limit), min(free, max(0, limit - used + _cached_bytes(group)))
    return total, free


def _control_groups(controller: str, root: Path) -> Iterator[Path]:
    """Yield this process's group and those above it, in either version of cgroups."""
    with suppress(OSError):
        for line in (root / "proc/self/cgroup").read_text().splitlines():
            _, controllers, path = line.split(":", 2)
            if not controllers or controller in controllers.split(","):
                own = PurePosixPath(path.lstrip("/"))
                yield from (root / "sys/fs/cgroup" / controllers / at for at in (own, *own.parents))


def _numbers(group: Path, *files: str) -> list[int]:
    """Empty if a file is missing, or says `max`."""
    try:
        return [int(word) for file in files for word in (group / file).read_text().split()]
    except (OSError, ValueError):
        return []


def _cached_bytes(group: Path) -> int:
    """The files' pages, which count as used but make way."""
    with suppress(OSError):
        stat = dict(line.split() for line in (group / "memory.stat").read_text().splitlines())
        kinds = ("active_file", "inactive_file")
        return sum(int(stat.get(f"total_{kind}", stat.get(kind, 0))) for kind in kinds)
    return 0
