"""The one type that every image becomes."""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import Self

import numpy as np
from nibabel import orientations
from numpy.typing import NDArray

from gmrfseg.errors import InputError
from gmrfseg.io.grid import Grid


@dataclass(frozen=True, eq=False)
class Scan:
    """An image with its geometry and origin.

    Attributes
    ----------
    data
        (x, y, z, volumes), float32, with any scaling applied.
    name
        What messages call it: its path as given, or a description.
    path
        The file it came from, if any.
    warnings
        What was odd about the file.
    """

    data: NDArray[np.float32]
    grid: Grid
    name: str
    path: Path | None = None
    warnings: tuple[str, ...] = ()

    def volume(self) -> NDArray[np.float32]:
        """The data of an image that must hold a single volume, (x, y, z)."""
        if self.data.shape[3] != 1:
            raise InputError(f"{self.name} holds {self.data.shape[3]} volumes; give a single one.")
        return self.data[..., 0]

    def on_grid_of(self, reference: "Scan") -> Self:
        """This image with its axes flipped and swapped to match `reference`; never resampled."""
        turn = orientations.io_orientation(
            np.linalg.solve(reference.grid.affine_mm, self.grid.affine_mm)
        )
        data = orientations.apply_orientation(self.data, turn)
        affine = self.grid.affine_mm @ orientations.inv_ornt_aff(turn, self.grid.shape)
        if data.shape[:3] != reference.grid.shape or not reference.grid.places_voxels_as(affine):
            raise InputError(
                f"{self.name} lies on another grid ({self.grid}) than {reference.name} "
                f"({reference.grid}); resample it onto that grid."
            )
        return replace(self, data=data, grid=reference.grid)
