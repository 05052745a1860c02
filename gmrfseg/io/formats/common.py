"""What every reader does: check a header's claim before reading, and build the scan."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import DTypeLike, NDArray

from gmrfseg.base.errors import InputError
from gmrfseg.base.limits import MAX_CHANNELS, MAX_VALUES
from gmrfseg.io.grid import Affine, Grid
from gmrfseg.io.scan import Scan
from gmrfseg.machine.memory import check_memory

#: DICOM and ITK point to the left and the back, where NIfTI points to the right and the front.
LPS_TO_RAS: Affine = np.diag([-1.0, -1, 1, 1])

#: Making a mask takes about this many bytes for each voxel of the grid.
_MASKING_BYTES = 8


@dataclass(frozen=True)
class Origin:
    """An image's file, if it has one, and what messages call it."""

    name: str
    path: Path | None

    def check(self, shape: Sequence[int], dtype: DTypeLike) -> None:
        """Refuse an image of this shape, (x, y, z, ...), and stored type, before it is read."""
        shape, dtype = [int(length) for length in shape], np.dtype(dtype)
        claim, values = "x".join(map(str, shape)), math.prod(shape)
        if (
            sum(length != 1 for length in shape[3:]) > 1
            or min(shape, default=0) < 1
            or values > MAX_VALUES
        ):
            raise InputError(
                f"{self.name} claims the shape {claim}; give an image of at most four dimensions "
                f"and {MAX_VALUES:,} values."
            )
        if dtype.kind not in "biuf":
            raise InputError(
                f"{self.name} holds complex or other unreal voxels; convert it to real numbers."
            )
        needed = values * (4 + dtype.itemsize) + _MASKING_BYTES * math.prod(shape[:3])
        check_memory(needed, f"{self.name}, of the shape {claim},", "crop it")

    def scan(self, data: NDArray[Any], grid: Grid, *, colour: bool = False, **details: Any) -> Scan:
        """`data` has the grid's axes first. `details` are further fields of `Scan`."""
        if not np.isfinite(grid.affine).all() or grid.voxel_ml == 0:
            raise InputError(
                f"{self.name} has a singular affine; repair the geometry in its header."
            )
        with np.errstate(over="ignore", invalid="ignore"):
            data = np.asarray(data, np.float32).reshape((*grid.shape, -1), order="F")
        if colour:
            data = _distinct_colours(data)
        details.setdefault("is_cube", grid.shape[2] == 1 and data.shape[3] > MAX_CHANNELS)
        return Scan(data, grid, self.name, self.path, is_colour=colour, **details)


def _distinct_colours(data: NDArray[np.float32]) -> NDArray[np.float32]:
    """Without alpha, constant channels and repeats: grey is often saved as three equal colours."""
    colours = range(min(data.shape[3], 3))
    kept = [
        c
        for c in colours
        if np.ptp(data[..., c])
        and not any(np.array_equal(data[..., c], data[..., d]) for d in range(c))
    ]
    return data[..., kept or [int(data[0, 0, 0, colours].argmax())]]
