"""The columns of a manifest that set options of ``fit``. Each has one, under its own name."""

import logging
import re
from contextlib import suppress
from typing import Any, get_args

from gmrfseg.base.errors import InputError
from gmrfseg.base.kinds import Choice, File, Files, NamedFiles, Number, Switch, Wholes
from gmrfseg.base.options import Option
from gmrfseg.base.words import listed
from gmrfseg.io.table import Table, key
from gmrfseg.pipelines.registry import FIT_OPTIONS

log = logging.getLogger("gmrfseg")

_YES_OR_NO = dict.fromkeys(("yes", "y", "true", "on", "1"), True)
_YES_OR_NO |= dict.fromkeys(("no", "n", "false", "off", "0"), False)

#: Whatever these columns hold, they are never taken for a user's own.
_ALWAYS_OPTIONS = ("pipeline", "contrast")


def row_options(table: Table) -> tuple[list[dict[str, Any]], list[str]]:
    """For each row, the options that its cells set; and the columns that they are in.

    A bad cell is left for its `fit` to refuse.
    """
    rows: list[dict[str, Any]] = [{} for _ in range(len(table))]
    taken = []
    for name, option in FIT_OPTIONS.items():
        for column in _columns(table, option):
            values = {
                row: _value(table, column, row, option) for row in _filled(table, column, option)
            }
            if _is_the_users_own(option, list(values.values())):
                log.warning(
                    "The column %s of %s holds no values of %s, and is ignored.",
                    *(table.headings[column], table.path, option.flag),
                )
                continue
            taken.append(column)
            for row, value in values.items():
                rows[row][name] = _joined(rows[row].get(name), value)
    if taken:
        headings = [table.headings[column] for column in taken]
        log.info("These columns of the manifest set options: %s.", listed(headings))
    return rows, taken


def column_names() -> list[str]:
    """The usual heading of each option."""
    several = Files | NamedFiles
    return [
        each.flag.lstrip("-") if isinstance(each.kind, several) else name
        for name, each in FIT_OPTIONS.items()
    ]


def _columns(table: Table, option: Option) -> list[str]:
    """An option of several files may have several: channel, channel2, and so on."""
    if not isinstance(option.kind, Files | NamedFiles):
        return [column for column in table.columns if column == key(option.name)]
    pattern = rf"({key(option.name)}|{key(option.flag)})\d*"
    return [column for column in table.columns if re.fullmatch(pattern, column)]


def _filled(table: Table, column: str, option: Option) -> list[int]:
    """The rows with a value. "none" is one only where it is among the choices."""
    choices = get_args(option.kind.choices) if isinstance(option.kind, Choice) else ()
    cells = zip(table.columns[column], table.texts(column), strict=True)
    return [row for row, (cell, text) in enumerate(cells) if text or cell.lower() in choices]


def _value(table: Table, column: str, row: int, option: Option) -> Any:
    """A cell as `fit` takes it, or its text if it is not of the option's kind."""
    cell = table.columns[column][row]
    with suppress(InputError):
        match option.kind:
            case NamedFiles():
                name, file = NamedFiles.split(option.flag, cell)
                return {name: table.path_of(file)}
            case Files():
                return [table.path_of(cell)]
            case File():
                return table.path_of(cell)
            case Switch():
                return _YES_OR_NO.get(cell.lower(), cell)
            case Choice():
                return cell.lower()
            case Wholes() if re.fullmatch(r"[\d ,;]+", cell):
                return [int(number) for number in re.findall(r"\d+", cell)]
            case Number():
                number = table.number(column, row)
                return int(number) if number.is_integer() else number
    return cell


def _is_the_users_own(option: Option, values: list[Any]) -> bool:
    """Whether most of a column is no value of its option, as 3T under ``field`` is not."""
    refused = 0
    for value in values:
        try:
            option.kind.checked(option.flag, value)
        except InputError:
            refused += 1
    return 2 * refused > len(values) and option.name not in _ALWAYS_OPTIONS


def _joined(earlier: Any, value: Any) -> Any:
    """The values of an option's several columns as one. Bad text stands, and so is refused."""
    if isinstance(earlier, list):
        return earlier + value
    if isinstance(earlier, dict) and isinstance(value, dict):
        return earlier | value
    return earlier if isinstance(earlier, str) else value
