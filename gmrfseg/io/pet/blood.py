"""Tables of blood samples: manual or from an autosampler, PET-BIDS or plain."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from gmrfseg.base.errors import InputError
from gmrfseg.base.findings import Finding
from gmrfseg.io.pet.sidecar import Sidecar
from gmrfseg.io.pet.units import seconds_in
from gmrfseg.io.table import Table, key, read_table
from gmrfseg.machine.kernels import Array

_TIMES = ("time", "times", "t", "sample_time")

#: The headings of each quantity: those of PET-BIDS, plain ones, and kinfitr's.
_HEADINGS = {
    "plasma": ("plasma_radioactivity", "plasma", "input", "aif", "cp", "Cpl_metabcorr"),
    "whole_blood": ("whole_blood_radioactivity", "whole_blood", "blood", "cb", "Cbl_dispcorr"),
    "parent": ("metabolite_parent_fraction", "parent_fraction", "parent"),
}


@dataclass(frozen=True, eq=False)
class Samples:
    """One column of a table, without its missing cells."""

    quantity: str
    times: Array
    values: Array
    unit: str | None
    path: Path


def read_blood(path: Path) -> tuple[list[Samples], list[Finding]]:
    table, sidecar = read_table(path, _TIMES), Sidecar.beside(path)
    units = table.units | {
        key(name): str(column["Units"])
        for name, column in sidecar.fields.items()
        if isinstance(column, dict) and "Units" in column and key(name) not in table.units
    }
    time = table.find(*_TIMES)
    assert time
    times = table.numbers(time) * seconds_in(units.get(time, "s"), path)
    known = np.flatnonzero(~np.isnan(times))
    if (back := known[1:][np.diff(times[known]) < 0]).size:
        raise InputError(
            f"{table.place(back[0])} goes back in time; give one scan's samples, in order."
        )
    found = []
    for quantity, column in _columns(table, time).items():
        values = table.numbers(column)
        present = ~np.isnan(values)
        if (timeless := np.flatnonzero(present & np.isnan(times))).size:
            raise InputError(f"{table.place(timeless[0])} has a sample but no time; add it.")
        if present.any():
            found.append(
                Samples(quantity, times[present], values[present], units.get(column), path)
            )
    if not found:
        raise InputError(
            f"{path} has no samples under plasma, whole_blood or parent_fraction; name its columns."
        )
    return found, table.near_misses(*_HEADINGS.values()) if len(table.columns) > 2 else []


def _columns(table: Table, time: str) -> dict[str, str]:
    columns = {q: column for q, names in _HEADINGS.items() if (column := table.find(*names))}
    if not columns and len(table.columns) == 2 and not table.near_misses(_HEADINGS["parent"]):
        return {"plasma": next(column for column in table.columns if column != time)}
    return columns
