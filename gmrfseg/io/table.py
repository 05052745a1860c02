"""The one reader of tables: manifests, blood samples and frame times, as spreadsheets save them."""

import codecs
import os
import re
import unicodedata
from collections.abc import Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from difflib import SequenceMatcher
from functools import cached_property
from pathlib import Path
from typing import Self

import numpy as np

from gmrfseg.base.errors import InputError
from gmrfseg.base.findings import Finding, warning
from gmrfseg.io.table_layout import lay_out
from gmrfseg.machine.kernels import Array

MAX_TABLE_BYTES = 50 * 10**6

_MISSING = {"", "n/a", "na", "nan", "#n/a", "null", "none", "-"}
_HEADING = re.compile(r"(.*?)\s*(?:[\[(]\s*(.*?)\s*[\])])?", re.DOTALL)
_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)(e[+-]?\d+)?", re.IGNORECASE)

#: 1,234 or 1.234: a decimal fraction, or thousands.
_EITHER = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")


@dataclass(frozen=True, eq=False)
class Table:
    """Cells as text, under headings in the form of `key`.

    Attributes
    ----------
    units
        What stood in brackets after a heading, as in ``time (min)``.
    headings
        Each heading as it was written.
    lines
        Each row's line in the file.
    encoding
        The first that could decode it.
    """

    path: Path
    columns: dict[str, list[str]]
    units: dict[str, str]
    headings: dict[str, str]
    lines: list[int]
    encoding: str
    separator: str
    _rows: Sequence[int] = ()

    def __len__(self) -> int:
        return len(self.lines)

    def place(self, row: int) -> str:
        number = 1 + (self._rows[row] if self._rows else row)
        return f"{self.path}, row {number} (line {self.lines[row]})"

    def subset(self, rows: Sequence[int]) -> Self:
        """Of a whole table. Each row keeps its `place`."""
        columns = {name: [cells[row] for row in rows] for name, cells in self.columns.items()}
        return replace(self, columns=columns, lines=[self.lines[row] for row in rows], _rows=rows)

    def find(self, *names: str) -> str | None:
        """The first of `names` that heads a column."""
        return next((key(name) for name in names if key(name) in self.columns), None)

    def require(self, *columns: str) -> None:
        for column in columns:
            if column not in self.columns:
                raise InputError(f"{self.path} has no column named {column}; add one.")

    def require_files(self, row: int, paths: Iterable[Path | None]) -> None:
        for path in filter(None, paths):
            if not os.path.exists(path):
                raise InputError(
                    f"{self.place(row)}: {path} does not exist; paths start from the manifest."
                )

    def paths(self, column: str) -> list[Path | None]:
        """`texts` as paths, relative to the table."""
        return [self.path_of(cell) if cell else None for cell in self.texts(column)]

    def texts(self, column: str) -> list[str | None]:
        """None for an empty cell, or an absent column."""
        cells = self.columns.get(column, [""] * len(self))
        return [None if cell.lower() in _MISSING else cell for cell in cells]

    def numbers(self, column: str) -> Array:
        """NaN for an empty cell or ``n/a``."""
        return np.array([self.number(column, row) for row in range(len(self))])

    def indices(self, column: str) -> list[int]:
        """Whole numbers, of which no two rows share one."""
        rows: dict[int, int] = {}
        for row, number in enumerate(self.numbers(column)):
            cell = f"{self.place(row)}: {self.headings[column]} is {self.columns[column][row]!r}"
            if not number.is_integer():
                raise InputError(f"{cell}; give a whole number.")
            if (first := rows.setdefault(int(number), row)) != row:
                raise InputError(f"{cell}, as on line {self.lines[first]}; give each its own.")
        return list(rows)

    def near_misses(self, *wanted: Sequence[str]) -> list[Finding]:
        """Columns that are ignored, but look like one that is absent. Each has several names."""
        known = {key(name) for names in wanted for name in names}
        absent = {key(name): name for names in wanted if not self.find(*names) for name in names}
        findings = []
        for column in (
            column for column in self.columns if column.rstrip("0123456789") not in known
        ):
            if meant := [name for name in absent if _is_near(column, name)]:
                name = absent[max(meant, key=lambda name: _likeness(column, name))]
                message = (
                    f"The column {self.headings[column]} of {self.path} is ignored; if it is meant "
                    f"as {name}, rename it."
                )
                findings.append(warning("column_ignored", message))
        return findings

    def is_number(self, column: str, row: int) -> bool:
        text = _without_spaces(self.columns[column][row])
        return any(_NUMBER.fullmatch(_with_point(text, mark)) for mark in ".,")

    def path_of(self, cell: str) -> Path:
        """A name as typed, else with Windows's slashes turned, or its accents composed anew."""
        turned = cell.replace("\\", "/")
        forms = [cell, unicodedata.normalize("NFC", turned), unicodedata.normalize("NFD", turned)]
        paths = [self.path.parent / os.path.expanduser(form) for form in forms]
        return next(filter(os.path.exists, paths), paths[0])

    def number(self, column: str, row: int) -> float:
        cell, heading = self.columns[column][row], self.headings[column]
        if cell.lower() in _MISSING:
            return np.nan
        text = _without_spaces(cell)
        marks = self._decimal_marks[column]
        unsure = len(marks) == 2 or (not marks and ("," in text or self._has_decimal_commas))
        if _EITHER.fullmatch(text) and unsure:
            raise InputError(
                f"{self.place(row)}: {heading} is {cell!r}, which may be a fraction or "
                "thousands; write all numbers with a decimal point and no other mark, with tabs or "
                "commas between them."
            )
        mark = _own_mark(text) or next(iter(marks), ".")
        text = _with_point(text, mark)
        if not _NUMBER.fullmatch(text) or not np.isfinite(float(text)):
            raise InputError(f"{self.place(row)}: {heading} is {cell!r}; give a number.")
        return float(text)

    @cached_property
    def _has_decimal_commas(self) -> bool:
        """By the other columns, or else by the semicolons that spreadsheets then put between."""
        marks = set[str]().union(*self._decimal_marks.values())
        return "," in marks or (self.separator == ";" and not marks)

    @cached_property
    def _decimal_marks(self) -> dict[str, set[str]]:
        """Those that each column's numbers show beyond doubt."""
        return {
            name: {mark for cell in cells if (mark := _own_mark(_without_spaces(cell)))}
            for name, cells in self.columns.items()
        }


def key(heading: str) -> str:
    """A heading without regard to case, spaces or punctuation: "Frame Start" is ``framestart``."""
    return re.sub(r"[\W_]+", "", heading.casefold())


def heading_key(heading: str) -> str:
    """The `key` of a column with this heading, which may end in a unit."""
    return _heading(heading)[0]


def read_table(path: Path, expected: Sequence[str], or_else: Sequence[str] = ()) -> Table:
    """Read a table whose header holds at least one of the `expected` headings, `or_else` these."""
    text, encoding = _read_text(path)
    wanted = set(map(key, [*expected, *or_else]))
    found = lay_out(text, path, lambda cells: len(wanted & {_heading(cell)[0] for cell in cells}))
    if not found:
        raise InputError(
            f"{path} has no header with a column named {' or '.join(expected[:2])}; add one."
        )
    if not found.rows:
        raise InputError(f"{path} has a header but no rows; add some.")
    headings = [_heading(cell) for cell in found.header]
    names = [name for name, _ in headings]
    if twice := [name for name in names if name and names.count(name) > 1]:
        raise InputError(f"{path} has two columns named {twice[0]}; keep one.")
    columns = {
        name: [row[i] for row in found.rows.values()] for i, name in enumerate(names) if name
    }
    units = {name: unit for name, unit in headings if unit}
    written = dict(zip(names, found.header, strict=True))
    return Table(path, columns, units, written, list(found.rows), encoding, found.separator)


def _read_text(path: Path) -> tuple[str, str]:
    try:
        with path.open("rb") as file:
            raw = file.read(MAX_TABLE_BYTES + 1)
    except OSError as error:
        raise InputError(f"{path} cannot be read ({error.strerror}); check the path.") from None
    if len(raw) > MAX_TABLE_BYTES:
        raise InputError(f"{path} is over {MAX_TABLE_BYTES // 10**6} MB; give a smaller table.")
    for encoding in _encodings(raw):
        with suppress(UnicodeError):
            text = raw.decode(encoding).lstrip("\ufeff").rstrip("\x1a")
            if not re.search(r"[\0-\x08]", text):
                return text, encoding
    raise InputError(f"{path} is no text table; save it as tab-separated text or CSV.")


def _encodings(raw: bytes) -> tuple[str, ...]:
    if raw.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        return ("utf-32",)
    if raw.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return ("utf-16",)
    if 0 in raw[:2]:
        return ("utf-16-be" if raw[0] == 0 else "utf-16-le",)
    return "utf-8", "cp1252", "latin-1"


def _is_near(column: str, name: str) -> bool:
    """Misspelled, cut short, or with an ending such as a plural's."""
    ending = column.removeprefix(name) if column.startswith(name) else None
    cut = len(column) > 4 and name.startswith(column) and 2 * len(column) > len(name)
    misspelled = len(name) > 3 and _likeness(column, name) > 0.8
    return (
        ending in ("s", "file", "path", "image")
        or cut
        or misspelled
        or sorted(column) == sorted(name)
    )


def _likeness(first: str, second: str) -> float:
    return SequenceMatcher(None, first, second).ratio()


def _heading(cell: str) -> tuple[str, str | None]:
    match = _HEADING.fullmatch(cell)
    assert match
    return key(match[1]), match[2]


def _without_spaces(cell: str) -> str:
    """With no spaces or apostrophes between thousands, and a plain minus."""
    return re.sub(r"(?<=\d)[\s'\u2019](?=\d{3}(\D|$))", "", cell).replace("\u2212", "-")


def _with_point(text: str, mark: str) -> str:
    other = re.escape("," if mark == "." else ".")
    return re.sub(rf"(?<=\d){other}(?=\d{{3}}(\D|$))", "", text).replace(mark, ".")


def _own_mark(text: str) -> str | None:
    """The decimal mark, if the cell is a number that can have only one."""
    fitting = [mark for mark in ".," if _NUMBER.fullmatch(_with_point(text, mark))]
    if not re.search("[.,]", text) or _EITHER.fullmatch(text) or not fitting:
        return None
    return next(
        (mark for mark in fitting if text.rfind(mark) == max(map(text.rfind, ".,"))), fitting[0]
    )
