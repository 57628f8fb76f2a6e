"""The cores and the memory that this process may use, from its affinity and its control groups (v1 or v2)."""

import math
import os
from collections.abc import Iterator
from pathlib import Path

_ROOT = Path("/")
_ASSUMED_MEMORY = 2**33


def cores(root: Path = _ROOT) -> int:
    """A quota of part of a core is rounded up, so that all of it can be used."""
    counts = [len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1]
    for group in _groups(root, "cpu"):
        match _numbers(group / "cpu.max") or _numbers(group / "cpu.cfs_quota_us", group / "cpu.cfs_period_us"):
            case [quota, period]:
                counts.append(math.ceil(quota / period))
    return min(counts)


def memory(root: Path = _ROOT) -> int:
    sizes = [os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE") if hasattr(os, "sysconf") else _ASSUMED_MEMORY]
    for group in _groups(root, "memory"):
        sizes += _numbers(group / "memory.max") or _numbers(group / "memory.limit_in_bytes")
    return min(sizes)


def _groups(root: Path, controller: str) -> Iterator[Path]:
    """The process's own group and all above it, since any of them may set the limit."""
    for line in _text(root / "proc/self/cgroup").splitlines():
        _, controllers, path = line.split(":", 2)
        if not controllers or controller in controllers.split(","):
            mount, own = root / "sys/fs/cgroup" / (controllers and controller), Path(path.lstrip("/"))
            yield from (mount / each for each in (own, *own.parents))


def _numbers(*files: Path) -> list[int]:
    """Empty where there is no limit, which is written as `max` or -1."""
    words = " ".join(map(_text, files)).split()
    return [int(word) for word in words] if all(word.isdecimal() for word in words) else []


def _text(file: Path) -> str:
    try:
        return file.read_text()
    except OSError:
        return ""
