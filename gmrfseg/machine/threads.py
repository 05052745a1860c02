"""The thread budget, and a team of threads to spend it."""

import os
from collections.abc import Callable, Iterable
from concurrent.futures import Future, ThreadPoolExecutor
from itertools import pairwise
from pathlib import Path
from typing import Self, TypeVar

from gmrfseg.machine.job import CGROUPS, cpu_limits

Item = TypeVar("Item")
Output = TypeVar("Output")

#: Sums over sites are taken in chunks of this many, whatever the number of threads.
CHUNK = 2**17

_FEW_SITES = 2**15


def chunks(count: int) -> list[slice]:
    """``range(count)`` in pieces of `CHUNK`."""
    return [slice(start, start + CHUNK) for start in range(0, count, CHUNK)]


def available_threads(cgroup: Path = CGROUPS) -> int:
    """The least of the CPU affinity, the cgroups' quotas and what the scheduler has granted."""
    own = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return min([own or 1, *cpu_limits(cgroup)])


class Team:
    """Threads that share out work. A team of one works in the calling thread.

    The size of the team must never change a result: give each item its own output, and add
    outputs up in the order of the items.
    """

    def __init__(self, size: int = 1) -> None:
        self.size = size
        self._pool = ThreadPoolExecutor(size) if size > 1 else None

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        if self._pool:
            self._pool.shutdown(cancel_futures=True)

    def on(self, sites: int) -> "Team":
        """The team for a pass over so many sites. Waking threads takes longer than a small one."""
        return self if sites > _FEW_SITES else _ALONE

    def map(self, function: Callable[[Item], Output], items: Iterable[Item]) -> list[Output]:
        """`function` of each item, in order."""
        return list(self._pool.map(function, items) if self._pool else map(function, items))

    def start(self, job: Callable[[], Output]) -> Future[Output]:
        """Run `job`, which must not use this team, beside the caller; or now, if there is none."""
        if self._pool:
            return self._pool.submit(job)
        done = Future[Output]()
        done.set_result(job())
        return done

    def split(self, work: Callable[..., None], count: int, *arguments: object) -> None:
        """Call ``work(first, last, *arguments)`` on ranges that together make ``range(count)``."""
        parts = min(self.size, count)
        if parts <= 1 or not self._pool:
            work(0, count, *arguments)
            return
        # The caller takes a share. If it only waited, two woken helpers could land on one core.
        own, *others = pairwise(count * part // parts for part in range(parts + 1))
        helpers = [self._pool.submit(work, *span, *arguments) for span in others]
        work(*own, *arguments)
        for helper in helpers:
            helper.result()


_ALONE = Team()
