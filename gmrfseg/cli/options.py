"""The options that several commands take."""

from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Annotated, Any

import typer

from gmrfseg.settings import AUTO_DRAWS, AUTO_WARMUP

# The metavar of a flag. Some versions of Typer would show ``<bool>``, as if it took a value.
NO_VALUE = ""


def flag(*names: str, **details: Any) -> Any:
    """An option without a value."""
    return typer.Option(*names, metavar=NO_VALUE, **details)


def panel(title: str, **shared: Any) -> Callable[..., Any]:
    """A maker of options that the help lists under this title."""
    return partial(typer.Option, rich_help_panel=title, **shared)


_sampling = panel("Sampling", metavar="N")

Quiet = Annotated[bool, flag("-q", "--quiet", help="Print only warnings and errors.")]
Output = Annotated[
    Path | None,
    typer.Option(
        "-o", "--output", metavar="DIR", help="The output folder.", show_default="INPUT_gmrfseg"
    ),
]
Resume = Annotated[bool, flag("--resume", help="Continue the run in the output folder.")]
Overwrite = Annotated[bool, flag("--overwrite", help="Replace results in the output folder.")]
Chains = Annotated[int, _sampling(help="The number of chains.")]
Warmup = Annotated[
    int | None,
    _sampling(
        help="Steps that each chain discards.",
        show_default=f"{AUTO_WARMUP}, or more while the chains drift",
    ),
]
Draws = Annotated[
    int | None,
    _sampling(
        help="Steps that each chain keeps.",
        show_default=f"{AUTO_DRAWS[0]}, or up to {AUTO_DRAWS[-1]} until converged",
    ),
]
Seed = Annotated[int, _sampling(help="The seed of all random numbers.")]
Threads = Annotated[
    int | None, _sampling(help="It never changes the result.", show_default="all available")
]
Resample = Annotated[
    bool, flag("--resample", help="Resample images that lie on another grid than the scan.")
]
Jobs = Annotated[
    int | None,
    typer.Option(metavar="N", help="Scans at a time; they share the threads.", show_default="1"),
]
