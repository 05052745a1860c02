"""What each line of a table's text is: empty, a title, the header, or part of a row.

A line that could be either of two is refused by its number, so that no row is lost in silence.
"""

import csv
import re
from collections.abc import Callable, Iterator
from itertools import islice
from pathlib import Path
from typing import NamedTuple

from gmrfseg.base.errors import InputError

#: The header is among this many first lines that are not empty; any above it are a title.
_TITLE_LINES = 50

#: A quoted cell may hold so many line breaks.
_MOST_BREAKS = 30

_NUMBER = re.compile(r"[+-]?[\d.,]*\d[.,]?(e[+-]?\d+)?", re.IGNORECASE)
_EXTENSION = re.compile(r".\.([a-z]\w{0,4})(\.gz)?$", re.IGNORECASE)


class Layout(NamedTuple):
    """`rows` are by their first line, from 1, and as long as the `header`."""

    separator: str
    header: list[str]
    rows: dict[int, list[str]]


class _Record(NamedTuple):
    """The `cells` of the lines from `line` on. A `stray` quote makes their number unsure."""

    line: int
    cells: list[str]
    stray: bool = False
    lines: int = 1

    @property
    def filled(self) -> int:
        return sum(map(bool, self.cells))


def lay_out(text: str, path: Path, headings_in: Callable[[list[str]], int]) -> Layout | None:
    """`headings_in` counts the expected headings among some cells. None if no line has any."""
    lines, candidates = re.split(r"\r\n|\r|\n", text), []
    for separator in "\t;,| ":
        first = list(islice(_records(lines, separator), 2 * _TITLE_LINES))
        for index, record in enumerate(first[:_TITLE_LINES]):
            if found := headings_in(record.cells):
                # Spaces part columns only if nothing else does: they also part a title's words.
                is_row = _is_like(record, first[index + 1 :] or first[1:index])
                rank = separator != " ", not is_row, found, record.filled, -index
                candidates.append((rank, separator, index))
    if not candidates:
        return None
    _, separator, index = max(candidates, key=lambda candidate: candidate[0])
    records = list(_records(lines, separator))
    header, body = records[index], records[index + 1 :]
    for title in records[:index]:
        same_width = headings_in(title.cells) and title.filled >= header.filled
        if same_width or _is_like(title, body):
            raise InputError(
                f"{path}, line {title.line} looks like a row or a header, but the header is on "
                f"line {header.line}; put one header above all rows."
            )
    width = len(header.cells)
    for record in (header, *body):
        _check(record, width, separator, path)
    rows = {record.line: (record.cells + [""] * width)[:width] for record in body}
    return Layout(separator, header.cells, rows)


def _check(record: _Record, width: int, separator: str, path: Path) -> None:
    count = len(record.cells)
    # Two ditto marks make one cell of all between them, and leave the row short.
    merged = count < width and separator != " " and any(separator in c for c in record.cells)
    if record.stray or merged or (record.lines > 1 and (count != width or width == 1)):
        raise InputError(
            f'{path}, line {record.line} has a quotation mark (") that may take in other cells or '
            "rows; remove it, or any line break within a cell."
        )
    if any(record.cells[width:]):
        raise InputError(
            f"{path}, line {record.line} has {count} cells under {width} headings; "
            "quote any cell that holds the separator, or save the table with tabs."
        )


def _records(lines: list[str], separator: str) -> Iterator[_Record]:
    """Those that are not empty."""
    start = 0
    while start < len(lines):
        record = _record_at(lines, start, separator)
        if record.filled or record.stray or record.lines > 1:
            yield record
        start += record.lines


def _record_at(lines: list[str], start: int, separator: str) -> _Record:
    """A cell may go on over a line break, as a spreadsheet's notes do. One that also holds the
    separator, or starts with the break, may instead run from one stray quote to the next."""
    source = (f"{line}\n" for line in [*lines[start : start + _MOST_BREAKS], ""])
    reader = csv.reader(source, delimiter=separator, skipinitialspace=separator != "\t")
    try:
        cells = next(reader)
    except csv.Error:
        return _Record(start + 1, [], stray=True)
    broken = [cell for cell in cells if "\n" in cell]
    unclosed = reader.line_num > min(len(lines) - start, _MOST_BREAKS)
    if unclosed or any(separator in cell or not cell.partition("\n")[0].strip() for cell in broken):
        plain = [cell.strip(' "') for cell in lines[start].split(separator)]
        return _Record(start + 1, plain, stray=True)
    return _Record(start + 1, [cell.strip() for cell in cells], lines=reader.line_num)


def _is_like(record: _Record, rows: list[_Record]) -> bool:
    """Whether it has numbers and file names wherever these rows mostly do."""
    alike = []
    for column in range(max((len(row.cells) for row in rows), default=0)):
        kinds = [_kind(row.cells[column]) for row in rows if any(row.cells[column : column + 1])]
        usual = max(("number", "file"), key=kinds.count)
        if 2 * kinds.count(usual) > len(kinds):
            cell = "".join(record.cells[column : column + 1])
            alike += [_kind(cell) == usual] if cell and cell.lower() not in ("n/a", "na") else []
    widths = {len(row.cells) for row in rows}
    return bool(alike) and all(alike) and record.filled >= min(*widths, 2)


def _kind(cell: str) -> str | None:
    if _NUMBER.fullmatch(cell):
        return "number"
    return "file" if _EXTENSION.search(cell) or re.fullmatch(r"\S+/\S+", cell) else None
