"""``gmrfseg atlas``."""

from pathlib import Path
from typing import Annotated, Any

import typer

import gmrfseg
from gmrfseg.cli.declared import with_options
from gmrfseg.cli.display import messages_and_progress
from gmrfseg.cli.options import Quiet, Threads, flag
from gmrfseg.runs.options import GridOptions


@with_options(GridOptions.declared())
def atlas(
    manifest: Annotated[
        Path,
        typer.Argument(
            help="A table with the columns image and labels, and perhaps mask.", readable=False
        ),
    ],
    names: Annotated[
        Path, typer.Option(metavar="TABLE", help="Each label's index, name and tissue.")
    ],
    output: Annotated[
        Path, typer.Option("-o", "--output", metavar="ATLAS.h5", help="The atlas file to write.")
    ],
    overwrite: Annotated[bool, flag("--overwrite", help="Replace the atlas file.")] = False,
    quiet: Quiet = False,
    threads: Threads = None,
    **options: Any,
) -> None:
    """Learn an atlas from labelled scans: your own protocol, age group or species."""
    with messages_and_progress(quiet) as progress:
        mode: dict[str, Any] = {"overwrite": overwrite, "threads": threads, "progress": progress}
        gmrfseg.atlas(manifest, names=names, output=output, **mode, **options)
    if not quiet:
        print(f"Atlas: {output}. Use it with gmrfseg fit SCAN --atlas {output}")
