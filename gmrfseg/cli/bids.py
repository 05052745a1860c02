"""``gmrfseg bids``."""

from pathlib import Path
from typing import Annotated, Any

import typer

import gmrfseg
from gmrfseg.base.errors import InputError
from gmrfseg.cli.batch import conclude
from gmrfseg.cli.declared import with_options
from gmrfseg.cli.display import messages_and_progress
from gmrfseg.cli.options import Jobs, Quiet, Strict, Threads, flag
from gmrfseg.cohorts.choices import BidsLevel
from gmrfseg.pipelines.registry import bids_options


@with_options(bids_options())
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
    sessions: Annotated[
        list[str] | None,
        typer.Option(
            "--session-label",
            metavar="LABEL",
            help="Only this session; repeatable.",
            show_default="all",
        ),
    ] = None,
    modalities: Annotated[
        list[str] | None,
        typer.Option(
            "--modality",
            metavar="T1w|FLAIR|pet",
            help="Only these scans; repeatable.",
            show_default="all",
        ),
    ] = None,
    filter_file: Annotated[
        Path | None,
        typer.Option(
            "--bids-filter-file",
            metavar="FILE",
            help="Choose scans by their entities, as in fMRIPrep.",
        ),
    ] = None,
    unfilled: Annotated[
        bool, flag("--no-lesion-filling", help="Segment each T1 with no regard to a FLAIR.")
    ] = False,
    jobs: Jobs = None,
    overwrite: Annotated[bool, flag("--overwrite", help="Fit finished scans anew.")] = False,
    strict: Strict = False,
    quiet: Quiet = False,
    threads: Threads = None,
    **options: Any,
) -> None:
    """Segment a BIDS dataset's T1w, FLAIR and PET scans into BIDS derivatives."""
    # BIDS Apps list several labels after one flag, and the parser hands those on as arguments.
    if more_labels and not labels:
        raise InputError(f"{more_labels[0]} follows the level; put --participant-label before it.")
    with messages_and_progress(quiet, bar=False):
        rows = gmrfseg.bids(
            dataset,
            output,
            level,
            participants=[*(labels or ()), *(more_labels or ())],
            sessions=sessions or (),
            modalities=modalities or (),
            filter_file=filter_file,
            fill_lesions=not unfilled,
            options=options,
            jobs=jobs,
            threads=threads,
            overwrite=overwrite,
        )
    conclude(rows, output / "index.html" if level == "group" else output, quiet, strict)
