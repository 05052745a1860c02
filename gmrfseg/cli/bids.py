"""``gmrfseg bids``."""

from pathlib import Path
from typing import Annotated

import typer

import gmrfseg
from gmrfseg.cli.batch import conclude
from gmrfseg.cli.display import messages_and_progress
from gmrfseg.cli.options import Chains, Draws, Jobs, Quiet, Seed, Threads, Warmup, flag
from gmrfseg.errors import InputError
from gmrfseg.settings import BidsLevel, KineticModel, Sampling


def bids(
    dataset: Annotated[Path, typer.Argument(metavar="BIDS_DIR", help="The dataset's root.")],
    output: Annotated[
        Path, typer.Argument(metavar="OUT_DIR", help="The folder of the derivatives.")
    ],
    level: Annotated[BidsLevel, typer.Argument(help="Fit the scans, or gather their results.")],
    more_labels: Annotated[list[str] | None, typer.Argument(hidden=True, metavar="")] = None,
    labels: Annotated[
        list[str] | None,
        typer.Option(
            "--participant-label",
            "--participant_label",
            metavar="LABEL...",
            help="Only these participants.",
            show_default="all",
        ),
    ] = None,
    jobs: Jobs = None,
    overwrite: Annotated[bool, flag("--overwrite", help="Fit finished scans anew.")] = False,
    quiet: Quiet = False,
    model: Annotated[
        Path | None, typer.Option(metavar="FILE", help="For FLAIRs, as in fit.")
    ] = None,
    threshold: Annotated[float | None, typer.Option(metavar="P", help="For FLAIRs.")] = None,
    kinetic_model: Annotated[KineticModel | None, typer.Option(help="For PET, as in fit.")] = None,
    blood_volume: Annotated[bool, flag("--blood-volume", help="For PET.")] = False,
    delay: Annotated[bool, flag("--delay", help="For PET.")] = False,
    chains: Chains = Sampling.chains,
    warmup: Warmup = None,
    draws: Draws = None,
    seed: Seed = Sampling.seed,
    threads: Threads = None,
) -> None:
    """Segment a BIDS dataset's T1w, FLAIR and PET scans into BIDS derivatives."""
    # BIDS Apps list several labels after one flag, and the parser hands those on as arguments.
    if more_labels and not labels:
        raise InputError(f"{more_labels[0]} follows the level; put --participant-label before it.")
    options = {"model": model, "threshold": threshold, "kinetic_model": kinetic_model}
    with messages_and_progress(quiet, bar=False):
        rows = gmrfseg.bids(
            dataset,
            output,
            level,
            participants=[*(labels or ()), *(more_labels or ())],
            options={
                **options,
                "blood_volume": blood_volume,
                "delay": delay,
                "chains": chains,
                "warmup": warmup,
                "draws": draws,
                "seed": seed,
            },
            jobs=jobs,
            threads=threads,
            overwrite=overwrite,
        )
    conclude(rows, output / "index.html" if level == "group" else output, quiet)
