"""``gmrfseg regress``."""

from pathlib import Path
from typing import Annotated

import typer

import gmrfseg
from gmrfseg.cli.display import run_and_show
from gmrfseg.cli.options import (
    Chains,
    Draws,
    Output,
    Overwrite,
    Quiet,
    Resample,
    Resume,
    Seed,
    Threads,
    Warmup,
)
from gmrfseg.settings import Family, Sampling


def regress(
    manifest: Annotated[
        Path, typer.Argument(help="A table with a row for each image.", readable=False)
    ],
    formula: Annotated[
        str, typer.Option(metavar="F", help='In the columns: "image ~ age + group + age:group".')
    ],
    output: Output = None,
    family: Annotated[
        Family, typer.Option(help="For measurements, for masks, or for counts.")
    ] = "gaussian",
    mask: Annotated[
        Path | None,
        typer.Option(
            metavar="FILE",
            help="Analyse the voxels that are non-zero here.",
            show_default="where images vary, or events lie",
        ),
    ] = None,
    time: Annotated[
        str | None,
        typer.Option(metavar="COLUMN", help="Orders repeated scans, whose errors are then AR(1)."),
    ] = None,
    subject: Annotated[
        str | None, typer.Option(metavar="COLUMN", help="With --time, whose scan each row is.")
    ] = None,
    resample: Resample = False,
    resume: Resume = False,
    overwrite: Overwrite = False,
    quiet: Quiet = False,
    chains: Chains = Sampling.chains,
    warmup: Warmup = None,
    draws: Draws = None,
    seed: Seed = Sampling.seed,
    threads: Threads = None,
) -> None:
    """Map where a cohort's images vary with age, group or other covariates."""
    run_and_show(gmrfseg.regress, manifest, dict(locals()))
