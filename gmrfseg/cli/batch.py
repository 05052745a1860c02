"""``gmrfseg batch``."""

import inspect
import math
import re
from collections.abc import Sequence
from pathlib import Path
from typing import Annotated, Any

import typer

import gmrfseg
from gmrfseg.cli.display import messages_and_progress
from gmrfseg.cli.fit import fit, fit_arguments
from gmrfseg.cli.options import NO_VALUE, Jobs, Quiet, Threads, flag, panel
from gmrfseg.errors import InputError
from gmrfseg.settings import Slurm

_slurm = panel("SLURM")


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
            options=fit_arguments(options),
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
        conclude(rows, output / "index.html", quiet)


def conclude(rows: Sequence[dict[str, Any]], place: Path, quiet: bool) -> None:
    """Count the scans, and exit with 1 if any failed."""
    statuses = [row["status"] for row in rows]
    counts = ", ".join(f"{statuses.count(status)} {status}" for status in sorted(set(statuses)))
    if not quiet:
        print(f"Scans: {counts}. See {place}")
    if "failed" in statuses:
        raise typer.Exit(1)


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


def _with_the_options_of_fit() -> inspect.Signature:
    *own, _ = inspect.signature(batch).parameters.values()
    taken = {"scan", *(parameter.name for parameter in own)}
    shared = [p for p in inspect.signature(fit).parameters.values() if p.name not in taken]
    batch.__annotations__ |= {parameter.name: parameter.annotation for parameter in shared}
    return inspect.Signature([*own, *shared])


vars(batch)["__signature__"] = _with_the_options_of_fit()
