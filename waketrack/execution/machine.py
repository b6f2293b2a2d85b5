"""How many worker processes this machine, job or container has room for."""

import math
import os
from pathlib import Path

_BYTES_PER_PROCESS = 1 << 30


def usable_workers(control_group: Path = Path("/sys/fs/cgroup")) -> int:
    """One for each core and gigabyte that this process may use.

    A batch system narrows the cores that a process sees. A container shows all those of its host, and
    states its limits in its control group.
    """
    limits: list[float] = [
        len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    ]
    if len(quota := _numbers(control_group / "cpu.max")) == 2:
        limits.append(math.ceil(quota[0] / quota[1]))
    limits += [memory / _BYTES_PER_PROCESS for memory in _numbers(control_group / "memory.max")]
    if "SC_PHYS_PAGES" in getattr(os, "sysconf_names", ()):
        limits.append(os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE") / _BYTES_PER_PROCESS)
    return max(int(min(limits)), 1)


def _numbers(path: Path) -> list[int]:
    try:
        return [int(word) for word in path.read_text("ascii").split()]
    except (OSError, ValueError):  # "max" stands for no limit.
        return []
