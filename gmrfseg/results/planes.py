"""The slices that the report shows, turned to face the reader."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from nibabel import orientations
from numpy.typing import NDArray

from gmrfseg.kernels import Floats
from gmrfseg.mcmc.posterior import Study

_VIEWS = (("sagittal", "P", "A"), ("coronal", "L", "R"), ("axial", "L", "R"))

#: The slice is shown this far around the mask, as a share of the mask's length.
_SURROUND = 0.07


@dataclass(frozen=True, eq=False)
class Plane:
    """One slice, with rows running upwards (or forwards), and columns from `left` to `right`.

    Attributes
    ----------
    scan
        The intensities, outside the mask too.
    sites
        The site at each pixel, or -1.
    size_mm
        The width and the height.
    """

    name: str
    left: str
    right: str
    scan: Floats
    sites: NDArray[np.int64]
    size_mm: tuple[float, float]

    def show(self, values: NDArray[Any]) -> NDArray[np.float64]:
        """The slice of a map given at the sites; NaN outside the mask."""
        return np.where(self.sites >= 0, values[self.sites], np.nan)


def planes(study: Study) -> list[Plane]:
    """Three planes, or the one that holds a 2D mask."""
    grid = study.grid
    turn = orientations.io_orientation(grid.affine)
    spacing = grid.spacing[np.argsort(turn[:, 0])]
    found = []
    for axis in np.argsort(-turn[:, 0]):
        stride, length = np.prod(grid.shape[:axis], dtype=np.uint32), np.uint32(grid.shape[axis])
        inside = np.flatnonzero(
            study.voxels // stride % length == study.constants["slice_indices"][axis]
        )
        scan = np.expand_dims(study.constants[f"slice{axis}"], axis)
        where = list(np.unravel_index(study.voxels[inside], grid.shape, order="F"))
        where[axis] = np.zeros_like(inside)
        sites = np.full(scan.shape, -1)
        sites[tuple(where)] = inside
        across = int(turn[axis, 0])
        scan, sites = (
            orientations.apply_orientation(a, turn).squeeze(across) for a in (scan, sites)
        )
        pixel = np.delete(spacing, across)
        crop = _around(sites >= 0, pixel)
        width, height = sites[crop].shape * pixel
        names = _VIEWS[across] if study.inputs.get("placed", True) else ("x across, y up", "", "")
        found.append(Plane(*names, scan[crop].T, sites[crop].T, (width, height)))
        if len(inside) == len(study.voxels):
            return found[-1:]
    return found


def _around(mask: NDArray[np.bool_], pixel: NDArray[np.float64]) -> tuple[slice, ...]:
    margins = np.ceil(_SURROUND * (np.ptp(np.nonzero(mask), axis=1) * pixel).max() / pixel).astype(
        int
    )
    return tuple(
        slice(max(index.min() - margin, 0), index.max() + margin + 1)
        for index, margin in zip(np.nonzero(mask), margins, strict=True)
    )
