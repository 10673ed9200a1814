"""Count the cores that this process may keep busy.

loky has such a count, but it reads only the root control group. It would miss a limit on a nested
group, which is where SLURM and systemd put theirs, and importing it would slow every command.
"""

import math
import os
from functools import cache
from pathlib import Path

#: Where Linux shows the control groups, and where it lists the groups that this process is in.
_GROUPS = Path("/sys/fs/cgroup")
_OWN_GROUPS = Path("/proc/self/cgroup")


def allotted_cores() -> int:
    """Count the cores that this process may run on. In a container, that is often all of them."""
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def usable_cores() -> int:
    """Count the cores that this process may run on, up to any CPU quota that it has."""
    return math.ceil(min(allotted_cores(), _tightest_quota(_GROUPS, _OWN_GROUPS)))


@cache
def _tightest_quota(groups: Path, membership_file: Path) -> float:
    """Return the lowest quota, in cores, of this process's control groups and those above them."""
    try:
        memberships = [line.split(":", 2) for line in membership_file.read_text().splitlines()]
    except (OSError, ValueError):
        return math.inf

    tightest = math.inf
    for _, controllers, group_name in memberships:
        if not controllers:  # Version 2 of control groups has a single hierarchy.
            root = groups
            file_names = ["cpu.max"]
        elif "cpu" in controllers.split(","):
            root = groups / "cpu"
            file_names = ["cpu.cfs_quota_us", "cpu.cfs_period_us"]
        else:
            continue
        # A container may see its own group as the root, and yet know it by the host's name.
        group = Path(group_name.lstrip("/"))
        for level in (group, *group.parents):
            tightest = min(tightest, _quota_of(root / level, file_names))
    return tightest


def _quota_of(group: Path, file_names: list[str]) -> float:
    """Return one group's quota in cores, from the files that give its CPU time and its period."""
    try:
        text = " ".join((group / name).read_text() for name in file_names)
        time, period = (int(word) for word in text.split())
    except (OSError, ValueError):  # Version 2 writes "max" for no limit.
        return math.inf
    return time / period if time > 0 else math.inf  # Version 1 writes -1.
