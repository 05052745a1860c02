"""``gmrfseg smooth``."""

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
from gmrfseg.settings import Sampling


def smooth(
    scan: Annotated[
        Path, typer.Argument(help="An image file, or a folder of DICOM files.", readable=False)
    ],
    output: Output = None,
    mask: Annotated[
        Path | None,
        typer.Option(
            metavar="FILE",
            help="Smooth and fill the voxels that are non-zero here.",
            show_default="all but a constant background",
        ),
    ] = None,
    noise: Annotated[
        float | None,
        typer.Option(metavar="SD", help="The noise's SD, if known.", show_default="estimated"),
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
    """Denoise a scan and fill in its NaN voxels, with an SD for each voxel."""
    run_and_show(gmrfseg.smooth, scan, dict(locals()))
