"""A reference region's curve, as a table with a row for each frame."""

from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from gmrfseg.base.errors import InputError
from gmrfseg.io.table import read_table
from gmrfseg.machine.kernels import Array

_HEADINGS = (
    "reference",
    "ref",
    "reference_curve",
    "reference_region",
    "cerebellum",
    "activity",
    "tac",
)
_OF_TIME = ("time", "start", "end", "stop", "duration", "frame", "onset", "length", "weight")


def read_reference_curve(path: Path, kept: NDArray[np.bool_]) -> Array:
    """Its value in each `kept` frame, in the scan's units and with the scan's corrections."""
    table = read_table(path, (*_HEADINGS, *_OF_TIME, "frame_start"))
    others = [name for name in table.columns if not any(word in name for word in _OF_TIME)]
    if not (column := table.find(*_HEADINGS) or (others[0] if len(others) == 1 else None)):
        raise InputError(f"{path} has several curves or none; name the column 'reference'.")
    if len(table) != len(kept):
        raise InputError(
            f"{path} has {len(table)} rows, and the scan {len(kept)} frames; give a row for each."
        )
    values = table.numbers(column)
    if (missing := np.flatnonzero(~np.isfinite(values) & kept)).size:
        raise InputError(f"{table.place(missing[0])} has no value; add it, or use --drop-frame.")
    if values[kept].sum() <= 0:
        raise InputError(f"{path} has no activity under {table.headings[column]}; check it.")
    return values[kept]
