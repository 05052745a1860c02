import io
import json
import os
import pickle
import re
import signal
import subprocess
import time
from pathlib import Path

import numpy as np
import pytest

import gmrfseg
from gmrfseg.cli.batch import _gigabytes, _minutes
from gmrfseg.cohorts import slurm
from gmrfseg.cohorts.manifest import tasks_of
from gmrfseg.cohorts.task import Task
from gmrfseg.runs import store
from tests.helpers import data, quick_fit


def test_times_and_memory_in_slurms_forms():
    assert [_minutes(t) for t in ("90", "10:30", "2:00:00", "1-12", "1-0:30")] == [
        90,
        11,
        120,
        2160,
        1470,
    ]
    assert [_gigabytes(m) for m in ("4", "1.5G", "2048M", "8gb")] == [4, 1.5, 2, 8]


def test_a_dry_run_says_what_it_would_submit_and_writes_nothing(scans, command, tmp_path):
    run = command(
        "batch",
        *scans,
        "-o",
        "out",
        "--slurm",
        "--dry-run",
        "--partition",
        "short",
        "--time",
        "1:30:00",
    )
    assert run.exit_code == 0
    assert "3 jobs to the partition short, each of 2 threads, 4 GB and 90 minutes" in run.stderr
    assert not (tmp_path / "out").exists()


def test_the_job_script_asks_for_the_resources_and_holds_no_scans_name(
    scans, command, tmp_path, monkeypatch
):
    for name in ("sbatch", "srun"):
        (tmp_path / name).write_text('#!/bin/sh\ncp "$1" script\necho Submitted batch job 77\n')
        (tmp_path / name).chmod(0o755)
    monkeypatch.setenv("PATH", f"{tmp_path}:{os.environ['PATH']}")
    options = ["--partition", "short", "--time", 45, "--memory", 3, "--threads", 4, "--jobs", 2]
    run = command("batch", *scans, "-o", "my $(out)", "--slurm", *options)
    assert "3 scans as job 77" in run.stderr
    script = (tmp_path / "script").read_text()
    for line in (
        "array=0-2%2",
        "partition=short",
        "time=45",
        "mem=3072M",
        "cpus-per-task=4",
        "signal=USR2@90",
    ):
        assert f"#SBATCH --{line}\n" in script
    assert "--cpus-per-task=4" in script.partition("srun")[2]
    assert "odd" not in script
    assert script.count("$(out)") == script.count(f"'{tmp_path}/my $(out)")


@pytest.fixture
def _stand_in(tmp_path, monkeypatch):
    """A scheduler that only takes note of what is submitted."""
    stand_ins = {
        "sbatch": 'cat "$1" >>scripts; echo Submitted batch job $(grep -c job-name scripts)',
        "scontrol": "echo 'MaxArraySize            = 100'",
        "srun": "",
    }
    for name, script in stand_ins.items():
        (tmp_path / name).write_text(f"#!/bin/sh\n{script}\n")
        (tmp_path / name).chmod(0o755)
    monkeypatch.setenv("PATH", f"{tmp_path}:{os.environ['PATH']}")
    monkeypatch.chdir(tmp_path)


@pytest.mark.slow
@pytest.mark.usefixtures("_stand_in")
def test_a_job_of_5000_opens_and_weighs_as_one_of_500(scans, group, tmp_path, monkeypatch):
    """Each fit is stood in for by the summary of one real run. The last job writes the table."""
    summary, opened, costs = json.dumps(quick_fit(scans[0]).summary), [], []

    def fit(task, threads):
        task.folder.mkdir()
        (task.folder / "summary.json").write_text(summary)

    monkeypatch.setattr(Task, "_fit", fit)
    monkeypatch.setattr(os, "fsync", lambda _: None)
    real = io.open
    monkeypatch.setattr(io, "open", lambda *a, **k: opened.append(a[0]) or real(*a, **k))
    for count, out in ((500, "a"), (5000, "b")):
        gmrfseg.batch([f"{n:04}.nii" for n in range(count)], output=out, slurm=gmrfseg.Slurm())
        jobs, files = list(tmp_path.glob(f"{out}/slurm/*_submitted.pkl")), []
        for job in jobs:
            opened.clear()
            pickle.loads(job.read_bytes()).result()
            files.append(len(opened))
            folders = {Path(each).parent.name for each in opened if not isinstance(each, int)}
            assert job == jobs[-1] or sum(map(str.isdigit, folders)) == 1
        costs.append((max(job.stat().st_size for job in jobs), max(files[:-1])))
        assert [row["status"] for row in group(tmp_path / out).values()] == ["done"] * count
    # A pickle may hold a repeated name once or twice.
    assert costs[1] == (pytest.approx(costs[0][0], abs=10), costs[0][1])


@pytest.mark.usefixtures("_stand_in")
def test_arrays_keep_to_the_clusters_limit_and_follow_each_other(tmp_path, monkeypatch):
    monkeypatch.setattr(Task, "_fit", lambda *_: 1 / 0)
    sizes, writes = [], []
    monkeypatch.setattr(slurm, "write_group", lambda _, cohort: writes.append(len(cohort)))
    for count, out in ((60, "a"), (250, "b")):
        gmrfseg.batch(
            [f"{n:03}.nii" for n in range(count)], output=out, slurm=gmrfseg.Slurm(), jobs=10
        )
        jobs = list(tmp_path.glob(f"{out}/slurm/*_submitted.pkl"))
        sizes.append(max(job.stat().st_size for job in jobs))
        for job in jobs:
            with pytest.raises(RuntimeError, match="division by zero"):
                pickle.loads(job.read_bytes()).result()
    assert sizes[0] == sizes[1]
    assert writes == [60, 250]
    asked = re.findall(r"--(?:array|dependency)=(.*)", (tmp_path / "scripts").read_text())
    assert asked == ["0-59%10", "0-99%10", "0-99%10", "afterany:2", "0-49%10", "afterany:3"]


@pytest.mark.slow
def test_a_job_that_is_warned_is_requeued_and_resumes(scans, group, tmp_path, monkeypatch):
    monkeypatch.setenv("GMRFSEG_SUBMITIT_CLUSTER", "local")
    out, options = tmp_path / "out", {"warmup": 10, "draws": 800}
    tasks = tasks_of([scans[0], tmp_path / "absent.nii"], out, options, overwrite=True)
    shared = slurm.Submission.begin(out, tasks, tasks)
    jobs = slurm.submit([slurm.SlurmJob(task, shared, 1) for task in tasks], gmrfseg.Slurm(), None)
    deadline = time.monotonic() + 120
    while not (out / "t1" / store.FILE_NAME).exists():
        assert time.monotonic() < deadline
        time.sleep(0.01)
    subprocess.run(["pkill", f"-{signal.SIGUSR2:d}", "-P", jobs[0].job_id], check=True)
    slurm.wait_for(jobs, tasks)
    assert "Resuming after step" in jobs[0].stdout()
    assert np.array_equal(
        data(out / "t1/probseg.nii.gz"), data(gmrfseg.fit(scans[0], **options).probseg)
    )
    assert [row["status"] for row in group(out).values()] == ["done", "failed"]


@pytest.mark.slurm
def test_a_cohort_through_slurm_with_a_job_that_reaches_its_time_limit(
    scans, command, group, tmp_path
):
    """SLURM warns 30 to 90 s into a job of 3 minutes, and the first scan needs about 2."""
    gmrfseg.simulate("brain", output=tmp_path / "large", shape=(96, 110, 90))
    large, options = tmp_path / "large/scan.nii.gz", {"warmup": 10, "draws": 7000}
    words = ["--warmup", 10, "--draws", 7000, "--threads", 1, "--memory", 2, "--partition", "test"]
    run = command("batch", large, *scans, "-o", "out dir", "--slurm", "--time", 3, "--wait", *words)
    out = tmp_path / "out dir"
    logs = "".join(path.read_text() for path in out.glob("slurm/*_log.out"))
    assert run.exit_code == 0, run.stderr + logs
    assert [row["status"] for row in group(out).values()] == ["done"] * 4
    assert all(
        words in logs for words in ("this job is timed-out", "Requeued job", "Resuming after step")
    )
    assert json.loads((out / "scan/summary.json").read_text())["settings"]["threads"] == 1
    assert np.array_equal(
        data(out / "scan/probseg.nii.gz"), data(gmrfseg.fit(large, **options).probseg)
    )
