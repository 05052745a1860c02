"""A regression's manifest: its images, its covariates, and the order of repeated scans."""

import os
import unicodedata
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from difflib import get_close_matches
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from gmrfseg.base.errors import InputError
from gmrfseg.base.findings import Finding, warning
from gmrfseg.io.table import Table, key
from gmrfseg.machine.kernels import Array

#: Scans count as evenly spaced in time if no gap is more than this many times another.
_EVEN_GAPS = 1.5

#: A message lists at most so many columns.
_LISTED = 20


def find_column(table: Table, name: str) -> str:
    """By its heading, with or without the unit in brackets."""
    whole = {key(heading): column for column, heading in table.headings.items() if column}
    if column := table.find(name) or whole.get(key(name)):
        return column
    known = [table.headings[column] for column in table.columns]
    remedy = f"its columns are {', '.join(known)}"
    if key(name).endswith("map") and table.find("status"):
        remedy = "for gm_map, wm_map or lesion_map, run the batch with --template-space"
    elif len(known) > _LISTED:
        remedy = f"the nearest are {', '.join(get_close_matches(name, known, 5, 0))}"
    raise InputError(f"{table.path} has no column named {name}; {remedy}.")


def image_paths(table: Table, name: str) -> list[Path]:
    paths = table.paths(find_column(table, name))
    for row, path in enumerate(paths):
        if path is None:
            raise _missing(table, row, name)
        if not os.path.exists(path):
            raise InputError(
                f"{table.place(row)}: {name} is {path}, which does not exist; give the path of an "
                "image, starting from the manifest."
            )
    return list(filter(None, paths))


def covariate(table: Table, name: str, as_factor: bool = False) -> Array | pd.Categorical:
    """Numbers if most cells are, so that a typing error is refused; otherwise sorted levels."""
    column = find_column(table, name)
    cells = table.columns[column]
    numeric = 2 * sum(table.is_number(column, row) for row in range(len(table))) > len(table)
    words = ("none", "-") if "+" in cells else ("none",)
    for row, text in enumerate(table.texts(column)):
        # "none" can be a treatment, and "-" the opposite of "+".
        if text is None and (numeric or cells[row].lower() not in words):
            raise _missing(table, row, name)
    if numeric and not as_factor:
        return table.numbers(column)
    if numeric:
        with suppress(InputError):
            return pd.Categorical([int(x) if x == int(x) else x for x in table.numbers(column)])
    spellings = {_folded(cell): cell for cell in reversed(cells)}
    levels = [spellings[level] for level in sorted(spellings)]
    if len(levels) == len(cells) > 2 and not as_factor:
        raise InputError(
            f"{name} has other text in each row of {table.path}, so it is no covariate; leave it "
            f"out, or if it names images, write s({name})."
        )
    return pd.Categorical([spellings[_folded(cell)] for cell in cells], levels)


def level_named(text: str, columns: Sequence[Any]) -> Any:
    """The level among these `columns` that `text` names, whatever its case; else `text`."""
    levels = (cell for column in columns if column.dtype == "category" for cell in column)
    return next((level for level in levels if _folded(str(level)) == _folded(text)), text)


def odd_levels(table: Table, name: str, factor: pd.Categorical) -> Iterator[Finding]:
    """Warnings of levels that may be typing errors, or misread."""
    counts = Counter(factor)
    for row, level in enumerate(factor):
        if counts[level] == 1:
            yield warning(
                "lone_level",
                f"Only {table.place(row)} has {str(level)!r} for {name}; check its spelling.",
            )
    foreign = [level for level in counts if not str(level).isascii()]
    if foreign and not table.encoding.startswith("utf"):
        yield warning(
            "table_encoding",
            f"{table.path} is not in Unicode, and a level of {name} was read as {foreign[0]!r}; "
            "if that is wrong, save the table as UTF-8.",
        )


@dataclass(frozen=True, eq=False)
class Visits:
    """The rows in order of subject and time, and which of those follow a scan of their subject."""

    order: NDArray[np.intp]
    follows: NDArray[np.bool_]
    findings: tuple[Finding, ...] = ()


def find_visits(table: Table, time: str | None, subject: str | None) -> Visits:
    if time is None:
        return Visits(np.arange(len(table)), np.zeros(len(table), bool))
    times = table.numbers(find_column(table, time))
    if np.isnan(times).any():
        raise _missing(table, int(np.isnan(times).argmax()), time)
    subjects = pd.factorize(covariate(table, subject, as_factor=True))[0] if subject else 0 * times
    order = np.lexsort((times, subjects))
    follows = np.r_[False, np.diff(subjects[order]) == 0]
    gaps = np.diff(times[order])[follows[1:]]
    if not len(gaps):
        raise InputError(f"No {subject or 'subject'} has two scans; leave out --time.")
    if not gaps.all():
        remedy = "correct it" if subject else "name the column of subjects with --subject"
        row = order[follows][gaps.argmin()]
        raise InputError(f"{table.place(row)} repeats another row's {time}; {remedy}.")
    uneven = warning(
        "uneven_gaps",
        f"The gaps in {time} run from {gaps.min():g} to {gaps.max():g}, but the errors of "
        "successive scans are taken as equally correlated.",
    )
    return Visits(order, follows, (uneven,) if gaps.max() > _EVEN_GAPS * gaps.min() else ())


def repeats(table: Table, paths: list[Path]) -> Iterator[Finding]:
    """A warning if rows share an image."""
    path, count = Counter(path.resolve() for path in paths).most_common(1)[0]
    if count > 1:
        yield warning(
            "repeated_image",
            f"{count} rows of {table.path} name {path}, and count as separate scans.",
        )


def _folded(level: str) -> str:
    """Without regard to case, to the width of letters, or to how accents are composed."""
    return unicodedata.normalize("NFKC", level).casefold()


def _missing(table: Table, row: int, name: str) -> InputError:
    return InputError(f"{table.place(row)} has no value for {name}; give one, or remove the row.")
