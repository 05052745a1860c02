"""``gmrfseg export``."""

import sys
from pathlib import Path
from typing import Annotated

import typer

import gmrfseg
from gmrfseg.cli.display import print_result
from gmrfseg.cli.options import flag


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
) -> None:
    """Rebuild a run's maps, tables and report from its posterior.h5."""
    result = gmrfseg.export(posterior, output=output, overwrite=overwrite)
    for warning in result.summary["warnings"]:
        print(f"Warning: {warning}", file=sys.stderr)
    print_result(result, output or posterior.parent)
