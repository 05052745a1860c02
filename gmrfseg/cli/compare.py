"""``gmrfseg compare``."""

import json
from pathlib import Path
from typing import Annotated, Any

import typer

import gmrfseg
from gmrfseg.base.words import listed, rounded
from gmrfseg.cli.display import messages_and_progress, print_table
from gmrfseg.cli.options import flag

_CAPTION = (
    "Each 95% interval is for its volume alone; the last column allows for their number. Both hold "
    "for one scanner and protocol."
)


def compare(
    first: Annotated[Path, typer.Argument(metavar="DIR", help="The run of the earlier scan.")],
    second: Annotated[Path, typer.Argument(metavar="DIR", help="The run of the later scan.")],
    as_json: Annotated[bool, flag("--json", help="Print the comparison as JSON.")] = False,
) -> None:
    """Tell which volumes changed between two scans by more than rescanning explains."""
    with messages_and_progress(quiet=True):
        comparison = gmrfseg.compare(first, second)
    if as_json:
        print(json.dumps(comparison, indent=2, allow_nan=False))
        return
    rows = comparison["volumes"]
    header = ["Volume", "First (ml)", "Change (ml)", "%", "95% interval", "Changed"]
    print_table(header, [_cells(row) for row in rows], _CAPTION)
    changed = [row["name"] for row in rows if row["changed"]]
    print(f"Changed by more than rescanning explains: {listed(changed) if changed else 'nothing'}.")


def _cells(row: dict[str, Any]) -> list[str]:
    first, change, low, high = (
        rounded(row[key], row["sd"]) for key in ("first_ml", "change_ml", "q025", "q975")
    )
    percent = "" if row["change_percent"] is None else f"{row['change_percent']:+.1f}"
    return [
        row["name"],
        first,
        change,
        percent,
        f"{low} to {high}",
        "yes" if row["changed"] else "",
    ]
