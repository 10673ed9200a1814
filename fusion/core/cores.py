"""How many cores this process may keep busy."""

import math
import os
from contextlib import suppress
from functools import cache
from pathlib import Path

_GROUPS, _OWN_GROUPS = Path("/sys/fs/cgroup"), Path("/proc/self/cgroup")


def allotted_cores() -> int:
    """Those that it may run on. In a container, they are often all of the host's."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def usable_cores() -> int:
    return math.ceil(min(allotted_cores(), _quota(_GROUPS, _OWN_GROUPS)))


@cache
def _quota(groups: Path, own_groups: Path) -> float:
    """In cores, the tightest limit on this process's control group or on one above it."""
    try:
        entries = [line.split(":", 2) for line in own_groups.read_text().splitlines()]
    except (OSError, ValueError):
        return math.inf
    quotas = [math.inf]
    for _, controllers, name in entries:
        if not controllers:  # version 2
            root, files = groups, ["cpu.max"]
        elif "cpu" in controllers.split(","):
            root, files = groups / "cpu", ["cpu.cfs_quota_us", "cpu.cfs_period_us"]
        else:
            continue
        # A container may see its own group as the root, and yet know it by the host's name.
        for group in (own := Path(name.lstrip("/")), *own.parents):
            with suppress(OSError, ValueError):  # no limit is "max", or -1
                time, period = " ".join((root / group / file).read_text() for file in files).split()
                if int(time) > 0:
                    quotas.append(int(time) / int(period))
    return min(quotas)
