"""The limits that a scheduler or a container has set on this process."""

import math
import os
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path, PurePosixPath

CGROUPS, MEMBERSHIP = Path("/sys/fs/cgroup"), Path("/proc/self/cgroup")

#: The CPUs that SLURM, Grid Engine, Torque and LSF have granted.
_GRANTED_CPUS = (
    "SLURM_CPUS_PER_TASK",
    "SLURM_CPUS_ON_NODE",
    "NSLOTS",
    "PBS_NUM_PPN",
    "LSB_DJOB_NUMPROC",
)


def cpu_limits(root: Path) -> Iterator[int]:
    yield from filter(None, map(_number_in, _GRANTED_CPUS))
    for group in _groups(root, "cpu"):
        for names in (["cpu.max"], ["cpu.cfs_quota_us", "cpu.cfs_period_us"]):
            with suppress(OSError, ValueError):  # The other cgroup version, or "max" for no quota.
                quota, period = map(int, " ".join((group / n).read_text() for n in names).split())
                if quota > 0:
                    yield math.ceil(quota / period)


def memory_limits(root: Path) -> Iterator[int]:
    """In bytes. To SLURM, 0 means the whole node."""
    cpus = _number_in("SLURM_CPUS_ON_NODE") or _number_in("SLURM_CPUS_PER_TASK") or 1
    megabytes = _number_in("SLURM_MEM_PER_NODE"), cpus * _number_in("SLURM_MEM_PER_CPU")
    yield from (each * 2**20 for each in megabytes if each)
    for group in _groups(root, "memory"):
        for name in ("memory.max", "memory.limit_in_bytes"):
            with suppress(OSError, ValueError):
                yield int((group / name).read_text())


def _groups(root: Path, controller: str) -> Iterator[Path]:
    """The process's own cgroup and all above it, since each one's limit binds.

    Version 1 has a tree for each controller. A container may see only the end of its path.
    """
    places = {root: "/", root / controller: "/"}
    with suppress(OSError, ValueError):
        for line in MEMBERSHIP.read_text().splitlines():
            _, controllers, place = line.split(":", 2)
            if not controllers:
                places[root] = place
            elif controller in controllers.split(","):
                places[root / controller] = places[root / controllers] = place
    for tree, place in places.items():
        parts = PurePosixPath(place).parts[1:]
        for first in range(len(parts) + 1):
            if tree.joinpath(*parts[first:]).is_dir():
                yield from (tree.joinpath(*parts[first:n]) for n in range(first, len(parts) + 1))
                break


def _number_in(variable: str) -> int:
    text = os.environ.get(variable, "")
    return int(text) if text.isdecimal() else 0
