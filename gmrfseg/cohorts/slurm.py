"""A cohort as SLURM job arrays, through submitit."""

import logging
import os
import shutil
import signal
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from gmrfseg.base.errors import InputError, Interrupted
from gmrfseg.cohorts.choices import Slurm
from gmrfseg.cohorts.group import write_group
from gmrfseg.cohorts.task import Task

log = logging.getLogger("gmrfseg")

#: SLURM's default limit on the length of an array.
_LONGEST_ARRAY = 1000

#: A job is warned so many seconds before its time limit, and is requeued at most so many times.
_WARNING_SECONDS, _REQUEUES = 90, 20


@dataclass
class SlurmJob:
    """What a node runs. At the time limit, submitit calls `checkpoint`, and requeues the job."""

    task: Task
    cohort: Sequence[Task]
    output: Path
    threads: int

    def __call__(self) -> None:
        logging.basicConfig(format="%(message)s")
        log.setLevel(logging.INFO)
        try:
            outcome = self.task.run(self.threads)
        except Interrupted as stop:
            # The driver held the signal back to save the chains. Now it is submitit's.
            self.task = replace(self.task, overwrite=self.task.overwrite and not stop.saved)
            signal.raise_signal(stop.signal_number)
            raise
        write_group(self.output, self.cohort)
        if outcome.error:
            raise RuntimeError(outcome.error)

    def checkpoint(self) -> Any:
        from submitit.helpers import DelayedSubmission

        return DelayedSubmission(self)


def submit(jobs: Sequence[SlurmJob], slurm: Slurm, at_once: int | None) -> list[Any]:
    """Submit the jobs, which share an output folder and a number of threads."""
    try:
        import submitit
    except ImportError:
        raise InputError("--slurm needs submitit; install gmrfseg's extra 'slurm'.") from None
    logs, cluster = jobs[0].output / "slurm", os.environ.get("GMRFSEG_SUBMITIT_CLUSTER", "slurm")
    if cluster == "slurm" and not shutil.which("sbatch"):
        raise InputError("--slurm finds no sbatch command; run it on the cluster's login node.")
    if not str(logs).isprintable() or "%" in str(logs):
        raise InputError(f"SLURM cannot keep its logs under {str(logs)!r}; choose a plainer -o.")
    executor = submitit.AutoExecutor(logs, cluster=cluster, slurm_max_num_timeout=_REQUEUES)
    chosen = {"partition": slurm.partition, "account": slurm.account, "array_parallelism": at_once}
    executor.update_parameters(
        name="gmrfseg",
        timeout_min=slurm.minutes,
        cpus_per_task=jobs[0].threads,
        stderr_to_stdout=True,
        slurm_mem=f"{round(slurm.gigabytes * 1024)}M",
        slurm_signal_delay_s=_WARNING_SECONDS,
        **{f"slurm_{name}": value for name, value in chosen.items() if value},
    )
    submitted = []
    try:
        for first in range(0, len(jobs), _LONGEST_ARRAY):
            submitted += executor.submit_array(jobs[first : first + _LONGEST_ARRAY])
    except submitit.core.utils.FailedJobError as error:
        cause = " ".join(str(error).split())
        raise InputError(
            f"SLURM took {len(submitted)} jobs, and refused the rest: {cause}"
        ) from None
    return submitted


def wait_for(submitted: Sequence[Any], tasks: Sequence[Task]) -> None:
    """A job that SLURM ended, for its memory or by a node's failure, has left no word itself."""
    for job, task in zip(submitted, tasks, strict=True):
        job.wait()
        if not (task.summary() or task.error()):
            task.fail(f"Its job {job.job_id} ended without a result; see {job.paths.stdout}.")
