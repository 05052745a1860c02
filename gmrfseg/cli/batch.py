"""``gmrfseg batch``."""

import math
import re
import sys
from collections.abc import Sequence
from pathlib import Path
from typing import Annotated, Any

import typer

import gmrfseg
from gmrfseg.base.errors import InputError
from gmrfseg.base.words import counted
from gmrfseg.cli.declared import with_options
from gmrfseg.cli.display import exit_on_doubt, messages_and_progress
from gmrfseg.cli.options import NO_VALUE, Jobs, Quiet, Strict, Threads, flag, panel
from gmrfseg.cohorts.choices import Slurm
from gmrfseg.pipelines.registry import FIT_OPTIONS

_slurm = panel("SLURM")

_MOST_NAMED = 10


@with_options(FIT_OPTIONS)
def batch(
    scans: Annotated[
        list[Path],
        typer.Argument(help="Scans, or one manifest with a column scan.", readable=False),
    ],
    output: Annotated[
        Path, typer.Option("-o", "--output", metavar="DIR", help="It gets a folder for each scan.")
    ],
    jobs: Jobs = None,
    task: Annotated[
        int | None, typer.Option(metavar="I", help="Run only this row, from 1, as in a job array.")
    ] = None,
    dry_run: Annotated[bool, flag("--dry-run", help="Only say what would run.")] = False,
    overwrite: Annotated[bool, flag("--overwrite", help="Fit finished scans anew.")] = False,
    resume: Annotated[bool, flag("--resume", hidden=True)] = False,
    strict: Strict = False,
    quiet: Quiet = False,
    threads: Threads = None,
    slurm: Annotated[
        bool, _slurm("--slurm", metavar=NO_VALUE, help="Submit a job for each scan.")
    ] = False,
    partition: Annotated[str | None, _slurm(metavar="NAME", help="The jobs' partition.")] = None,
    account: Annotated[str | None, _slurm(metavar="NAME", help="The account to charge.")] = None,
    time: Annotated[
        str | None,
        _slurm(
            metavar="MINUTES",
            help="Or H:MM:SS. A job that needs more is requeued.",
            show_default=str(Slurm.minutes),
        ),
    ] = None,
    memory: Annotated[
        str | None,
        _slurm(
            "--memory",
            "--mem",
            metavar="GB",
            help="For each job; or as 4000M.",
            show_default=f"{Slurm.gigabytes:g}",
        ),
    ] = None,
    wait: Annotated[
        bool, _slurm("--wait", metavar=NO_VALUE, help="Return when the jobs have ended.")
    ] = False,
    **options: Any,
) -> None:
    """Segment many scans, with the options of fit: a group table, and an index of the reports."""
    given = {
        "partition": partition,
        "account": account,
        "time": time,
        "memory": memory,
        "wait": wait,
    }
    if not slurm and (flags := [name for name, value in given.items() if value]):
        raise InputError(f"--{flags[0]} is for SLURM's jobs; add --slurm, or leave it out.")
    if resume and overwrite:
        raise InputError("--overwrite starts every scan anew; leave out --resume.")
    with messages_and_progress(quiet and not dry_run, bar=False):
        rows = gmrfseg.batch(
            scans,
            output=output,
            options=options,
            jobs=jobs,
            threads=threads,
            task=task,
            slurm=Slurm(partition, account, _minutes(time), _gigabytes(memory), wait)
            if slurm
            else None,
            dry_run=dry_run,
            overwrite=overwrite,
        )
    if not dry_run:
        conclude(rows, output / "index.html", quiet, strict)


def conclude(rows: Sequence[dict[str, Any]], place: Path, quiet: bool, strict: bool) -> None:
    """Count the scans, and exit with 1 if any failed, or under `strict` with 3 for a doubt."""
    statuses = [row["status"] for row in rows]
    counts = ", ".join(f"{statuses.count(status)} {status}" for status in sorted(set(statuses)))
    if doubtful := [row["name"] for row in rows if row.get("quality") == "doubtful"]:
        more = ", ..." if len(doubtful) > _MOST_NAMED else ""
        names = ", ".join(doubtful[:_MOST_NAMED]) + more
        print(f"Warning: DOUBT about {counted(len(doubtful), 'scan')}: {names}", file=sys.stderr)
    if not quiet:
        print(f"Scans: {counts}. See {place}")
    if "failed" in statuses:
        raise typer.Exit(1)
    exit_on_doubt([row.get("quality") for row in rows], strict)


def _minutes(text: str | None) -> int:
    """In SLURM's own forms, where 10:30 is minutes and seconds, and 1-12 days and hours."""
    if text is None:
        return Slurm.minutes
    if not (match := re.fullmatch(r"(?:(\d+)-)?(\d+(?::\d+){0,2})", text)):
        raise InputError(f"--time is {text!r}; give minutes, or H:MM:SS.")
    parts = [int(part) for part in match[2].split(":")]
    units = (60, 1, 1 / 60) if match[1] or len(parts) == 3 else (1, 1 / 60)
    return 1440 * int(match[1] or 0) + math.ceil(
        sum(p * u for p, u in zip(parts, units, strict=False))
    )


def _gigabytes(text: str | None) -> float:
    if text is None:
        return Slurm.gigabytes
    if not (match := re.fullmatch(r"(\d+(?:\.\d+)?) ?([MGT]?)B?", text.upper())):
        raise InputError(f"--memory is {text!r}; give gigabytes, such as 4, 4G or 4000M.")
    return float(match[1]) * {"M": 1 / 1024, "T": 1024}.get(match[2], 1)
