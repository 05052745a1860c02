"""``gmrfseg train``."""

from pathlib import Path
from typing import Annotated, Any

import typer

import gmrfseg
from gmrfseg.cli.display import messages_and_progress, print_table
from gmrfseg.cli.options import Chains, Draws, Quiet, Resample, Seed, Threads, Warmup, flag
from gmrfseg.settings import Sampling


def train(
    manifest: Annotated[
        Path,
        typer.Argument(
            help="A table with the columns flair and lesion, and perhaps t1 and mask.",
            readable=False,
        ),
    ],
    output: Annotated[
        Path, typer.Option("-o", "--output", metavar="MODEL.h5", help="The model file to write.")
    ],
    symmetric: Annotated[
        bool, flag("--symmetric", help="One spatial effect for both hemispheres.")
    ] = False,
    no_spatial: Annotated[bool, flag("--no-spatial", help="Fit no spatial effect.")] = False,
    augment: Annotated[
        int,
        typer.Option(metavar="N", help="Add N copies of each scan, as from other scanners."),
    ] = 0,
    cross_validate: Annotated[
        bool,
        flag("--cross-validate", help="Score each scan under a model that never saw it."),
    ] = False,
    description: Annotated[
        str, typer.Option(metavar="TEXT", help="A sentence on the data, shown in every report.")
    ] = "",
    resample: Resample = False,
    resume: Annotated[bool, flag("--resume", help="Continue from the checkpoints.")] = False,
    overwrite: Annotated[bool, flag("--overwrite", help="Replace the model file.")] = False,
    quiet: Quiet = False,
    chains: Chains = Sampling.chains,
    warmup: Warmup = None,
    draws: Draws = None,
    seed: Seed = Sampling.seed,
    threads: Threads = None,
) -> None:
    """Train a lesion classifier on FLAIRs with lesion masks."""
    with messages_and_progress(quiet) as progress:
        record = gmrfseg.train(
            manifest,
            output=output,
            symmetric=symmetric,
            spatial=not no_spatial,
            augment=augment,
            cross_validate=cross_validate,
            description=description,
            resample=resample,
            chains=chains,
            warmup=warmup,
            draws=draws,
            seed=seed,
            threads=threads,
            resume=resume,
            overwrite=overwrite,
            progress=progress,
        )
    if cross_validate:
        _print_scores(record["cross_validation"])
    if not quiet:
        print(f"Model: {output}")


def _print_scores(scores: list[dict[str, Any]]) -> None:
    columns = {
        "dice": "Dice",
        "lesion_f1": "Lesion F1",
        "true_ml": "True ml",
        "found_ml": "Found ml",
    }
    rows = []
    for spatial in dict.fromkeys(row["spatial"] for row in scores):
        each = [row for row in scores if row["spatial"] == spatial]
        mean = {key: sum(row[key] for row in each) / len(each) for key in columns}
        rows += [
            [row["flair"], "on" if spatial else "off", *(f"{row[key]:.3f}" for key in columns)]
            for row in (*each, mean | {"flair": "mean"})
        ]
    print_table(["Scan left out", "Spatial", *columns.values()], rows)
