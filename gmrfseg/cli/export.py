"""``gmrfseg export``."""

from pathlib import Path
from typing import Annotated

import typer

import gmrfseg
from gmrfseg.cli.display import exit_on_doubt, messages_and_progress, print_result
from gmrfseg.cli.options import Strict, flag
from gmrfseg.runs.options import Layout


def export(
    posterior: Annotated[Path, typer.Argument(help="The posterior.h5 of a run.", readable=False)],
    output: Annotated[
        Path | None,
        typer.Option(
            "-o",
            "--output",
            metavar="DIR",
            help="The output folder.",
            show_default="the posterior's own",
        ),
    ] = None,
    overwrite: Annotated[
        bool, flag("--overwrite", help="Replace results in another folder.")
    ] = False,
    layout: Annotated[
        Layout, typer.Option(help="fast writes the 3D maps of FSL FAST, under its names.")
    ] = "gmrfseg",
    basename: Annotated[
        str | None,
        typer.Option(
            metavar="NAME", help="What those names start with.", show_default="the scan's"
        ),
    ] = None,
    strict: Strict = False,
) -> None:
    """Rebuild a run's maps, tables and report from its posterior.h5."""
    with messages_and_progress(quiet=True):
        result = gmrfseg.export(
            posterior, output=output, overwrite=overwrite, layout=layout, basename=basename
        )
    folder = output or posterior.parent
    print_result(result, folder, where=f"Maps: {folder}" if layout == "fast" else None)
    exit_on_doubt([result.summary["quality"]], strict)
