"""``gmrfseg train``."""

from pathlib import Path
from typing import Annotated, Any

import typer

import gmrfseg
from gmrfseg.cli.declared import with_options
from gmrfseg.cli.display import messages_and_progress, print_table
from gmrfseg.cli.options import Quiet, Threads, flag
from gmrfseg.inference.mcmc.sampling import Sampling
from gmrfseg.pipelines.lesion.options import TrainingOptions
from gmrfseg.runs.options import GridOptions


@with_options(TrainingOptions.declared() | GridOptions.declared() | Sampling.declared())
def train(
    manifest: Annotated[
        Path,
        typer.Argument(
            help="A table with the columns flair and lesion, and perhaps t1, mask and site.",
            readable=False,
        ),
    ],
    output: Annotated[
        Path, typer.Option("-o", "--output", metavar="MODEL.h5", help="The model file to write.")
    ],
    resume: Annotated[bool, flag("--resume", help="Continue from the checkpoints.")] = False,
    overwrite: Annotated[bool, flag("--overwrite", help="Replace the model file.")] = False,
    quiet: Quiet = False,
    threads: Threads = None,
    **options: Any,
) -> None:
    """Train a lesion classifier on FLAIRs with lesion masks."""
    with messages_and_progress(quiet) as progress:
        mode: dict[str, Any] = {"resume": resume, "overwrite": overwrite, "threads": threads}
        record = gmrfseg.train(manifest, output=output, progress=progress, **mode, **options)
    if options["cross_validate"]:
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
