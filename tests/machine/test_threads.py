import os

import numpy as np
import pytest

from gmrfseg.machine.threads import Team, available_threads


@pytest.mark.parametrize(
    ("files", "slurm", "expected"),
    [
        ({}, "", 96),
        ({}, "1", 1),
        ({"cpu.max": "max 100000\n"}, "", 96),
        ({"cpu.max": "250000 100000\n"}, "8", 3),
        ({"cpu/cpu.cfs_quota_us": "400000\n", "cpu/cpu.cfs_period_us": "100000\n"}, "", 4),
        ({"cpu/cpu.cfs_quota_us": "-1\n", "cpu/cpu.cfs_period_us": "100000\n"}, "200", 96),
    ],
)
def test_the_budget_is_the_least_limit(files, slurm, expected, tmp_path, monkeypatch):
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: set(range(96)), raising=False)
    monkeypatch.setenv("SLURM_CPUS_PER_TASK", slurm)
    (tmp_path / "cpu").mkdir()
    for name, text in files.items():
        (tmp_path / name).write_text(text)
    assert available_threads(tmp_path) == expected


@pytest.mark.parametrize("size", [1, 3, 20])
def test_split_covers_each_index_once(size):
    def visit(first, last, visits):
        visits[first:last] += 1

    visits = np.zeros(10)
    with Team(size) as team:
        team.split(visit, 10, visits)
    assert (visits == 1).all()
