import os

import pytest

from gmrfseg.machine import job
from gmrfseg.machine.memory import free_memory
from gmrfseg.machine.threads import available_threads

V1 = "4:memory:/slurm/job7/step0\n3:cpu,cpuacct:/slurm/job7/step0\n0::/\n"


@pytest.fixture(autouse=True)
def _large_node(monkeypatch):
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: set(range(96)), raising=False)
    for name in [name for name in os.environ if name.startswith("SLURM")]:
        monkeypatch.delenv(name)


@pytest.mark.parametrize(
    ("membership", "files"),
    [
        (
            "0::/slurm/job7/step0\n",
            {
                "slurm/job7/cpu.max": "100000 100000",
                "slurm/job7/memory.max": "9000000000",
                "slurm/job7/step0/cpu.max": "max 100000",
                "slurm/job7/step0/memory.max": "max",
                "slurm/job8/memory.max": "5",
            },
        ),
        (
            V1,
            {
                "cpu,cpuacct/slurm/job7/step0/cpu.cfs_quota_us": "100000",
                "cpu,cpuacct/slurm/job7/step0/cpu.cfs_period_us": "100000",
                "memory/slurm/job7/step0/memory.limit_in_bytes": "9000000000",
            },
        ),
        ("0::/docker/abc\n", {"cpu.max": "50000 100000", "memory.max": "9000000000"}),
    ],
)
def test_a_nested_cgroup_sets_the_limits(membership, files, tmp_path, monkeypatch):
    for name, text in (files | {"own": membership}).items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text)
    monkeypatch.setattr(job, "MEMBERSHIP", tmp_path / "own")
    assert available_threads(tmp_path) == 1
    assert list(job.memory_limits(tmp_path))[:1] == [9 * 10**9]
    assert 0 < free_memory(tmp_path) < 9e9


def test_slurms_memory_for_each_cpu_counts_for_all_that_it_granted(tmp_path, monkeypatch):
    monkeypatch.setenv("SLURM_MEM_PER_CPU", "1000")
    monkeypatch.setenv("SLURM_CPUS_ON_NODE", "3")
    assert (available_threads(tmp_path), [*job.memory_limits(tmp_path)]) == (3, [3000 * 2**20])
