"""The slices that the report shows, turned to face the reader."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from nibabel import orientations
from numpy.typing import NDArray

from gmrfseg.inference.lattice import scatter
from gmrfseg.machine.kernels import Floats
from gmrfseg.runs.record import Preview, RunRecord

VIEWS = (("sagittal", "P", "A"), ("coronal", "L", "R"), ("axial", "L", "R"))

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


def planes(record: RunRecord) -> list[Plane]:
    """Three planes, or the one that holds a 2D mask."""
    found, preview = [], Preview.read(record.constants)
    slices = preview.slice0, preview.slice1, preview.slice2
    for axis in np.argsort(-orientations.io_orientation(record.grid.affine)[:, 0]):
        found.append(plane(record, axis, preview.slice_indices[axis], slices[axis]))
        if np.count_nonzero(found[-1].sites >= 0) == len(record.voxels):
            return found[-1:]
    return found


def turn_of(record: RunRecord) -> NDArray[np.float64]:
    """The orientation that makes the image's axes run right, forward and up."""
    turn = np.asarray(orientations.io_orientation(record.grid.affine))
    if not record.files.placed:
        # A picture's first axis runs to the reader's right.
        turn[0, 1] = 1
    return turn


def slice_of(record: RunRecord, axis: int) -> NDArray[np.uint32]:
    """Each site's index along an axis of the image."""
    shape = record.grid.shape
    return np.asarray(
        record.voxels // np.prod(shape[:axis], dtype=np.uint32) % np.uint32(shape[axis])
    )


def plane(record: RunRecord, axis: int, index: int, scan: Floats | None = None) -> Plane:
    """A slice that cuts the mask. Without its whole `scan`, it is dark outside the mask."""
    grid = record.grid
    turn, placed = turn_of(record), record.files.placed
    inside = np.flatnonzero(slice_of(record, axis) == index)
    where = list(np.unravel_index(record.voxels[inside], grid.shape, order="F"))
    where[axis] = np.zeros_like(inside)
    sites = np.full(np.where(np.arange(3) == axis, 1, grid.shape), -1)
    sites[tuple(where)] = inside
    # Slices of the mask alone share the frame of the whole mask, and so one scale.
    frame = sites >= 0
    if scan is None:
        scan = np.where(frame, record.values[0][sites], np.nan)
        frame = np.asarray(
            scatter(np.ones(len(record.voxels), bool), record.voxels, grid.shape).any(axis)
        )
    across = int(turn[axis, 0])
    scan, sites, frame = (
        orientations.apply_orientation(a.reshape(sites.shape), turn).squeeze(across)
        for a in (scan, sites, frame)
    )
    pixel = np.delete(grid.spacing[np.argsort(turn[:, 0])], across)
    crop = _around(frame, pixel)
    width, height = sites[crop].shape * pixel
    names = VIEWS[across] if placed else ("as stored", "", "")
    return Plane(*names, scan[crop].T, sites[crop].T, (width, height))


def _around(mask: NDArray[np.bool_], pixel: NDArray[np.float64]) -> tuple[slice, ...]:
    margins = np.ceil(_SURROUND * (np.ptp(np.nonzero(mask), axis=1) * pixel).max() / pixel).astype(
        int
    )
    return tuple(
        slice(max(index.min() - margin, 0), index.max() + margin + 1)
        for index, margin in zip(np.nonzero(mask), margins, strict=True)
    )


def axial_views(record: RunRecord, lesions: NDArray[np.uint8], count: int = 5) -> list[Plane]:
    """The middle slice of each equal part of the `lesions`, or of the mask if there are none."""
    turn = orientations.io_orientation(record.grid.affine)
    axis = int(np.argmax(turn[:, 0]))
    loads = np.bincount(slice_of(record, axis), lesions + 1e-9)
    shares = (np.arange(count) + 0.5) / count
    indices = np.unique(np.searchsorted(np.cumsum(loads), shares * loads.sum())).tolist()
    return [plane(record, axis, index) for index in indices[:: int(turn[axis, 1])]]
