"""What a study knows of each scan, such as the age. It is passed on to the group's table."""

import logging
from collections.abc import Collection
from contextlib import suppress
from pathlib import Path

from gmrfseg.base.errors import InputError
from gmrfseg.io.table import Table, read_table

log = logging.getLogger("gmrfseg")

#: By each column's heading.
Covariates = dict[str, str | None]


def covariates(table: Table, taken: Collection[str | None] = ()) -> list[Covariates]:
    """For each row, the cells of all columns but those `taken`."""
    columns = {table.headings[c]: _cells(table, c) for c in table.columns if c not in taken}
    return [{name: cells[row] for name, cells in columns.items()} for row in range(len(table))]


def participants(dataset: Path) -> dict[str, Covariates]:
    """A BIDS dataset's, by labels such as ``sub-01``."""
    if not (path := dataset / "participants.tsv").exists():
        return {}
    try:
        table = read_table(path, ["participant_id"])
    except InputError as error:
        log.warning("The group's table lacks the participants' columns: %s", error)
        return {}
    return dict(zip(table.columns["participantid"], covariates(table), strict=True))


def _cells(table: Table, column: str) -> list[str | None]:
    """As they were written, but numbers with a decimal point, which every program reads."""
    cells = table.columns[column]
    with suppress(InputError):
        numbers = zip(table.texts(column), table.numbers(column).tolist(), strict=True)
        return [text and _plain(text, number) for text, number in numbers]
    return [cell or None for cell in cells]


def _plain(text: str, number: float) -> str:
    with suppress(ValueError):
        if float(text) == number:
            return text
    return f"{number:.15g}"
