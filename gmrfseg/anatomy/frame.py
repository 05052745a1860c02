"""A head in a frame of its own, which is the same however its file was padded or ordered."""

from typing import NamedTuple, Self

import numpy as np
from nibabel import orientations

from gmrfseg.anatomy.foreground import Mask
from gmrfseg.inference.lattice import bounding_box
from gmrfseg.io.grid import Affine
from gmrfseg.io.scan import Scan
from gmrfseg.machine.kernels import Floats

#: Tissue is brighter than this share of its own mean, and air is not.
_AIR = 0.25

#: The head begins at a plane with the first share of the tissue of its fullest plane. With the
#: second share at once, it was cut there by the field of view.
_BEGINS, _CUT = 0.005, 0.25

#: Beyond an end that is not cut lie so many mm of background, which show that the head ends.
_MARGIN_MM = 10


class Frame(NamedTuple):
    """Its axes run to the right, the front and the top. `affine` leads to the scan's mm."""

    values: Floats
    mask: Mask
    affine: Affine

    @classmethod
    def of(cls, scan: Scan, mask: Mask, unit: float = 1.0) -> Self:
        """The first channel, within `mask`. The length `unit` stands for 1 mm of a human brain."""
        turn = orientations.io_orientation(scan.grid.affine_mm)
        affine = scan.grid.affine_mm @ orientations.inv_ornt_aff(turn, mask.shape)
        values, mask = (orientations.apply_orientation(a, turn) for a in (scan.data[..., 0], mask))
        margins = np.ceil(unit * _MARGIN_MM / np.linalg.norm(affine[:3, :3], axis=0) - 1e-3).astype(
            int
        )
        tissue, extent = _tissue(values, mask), bounding_box(mask)
        box, padding = [], []
        for axis, (margin, masked) in enumerate(zip(margins.tolist(), extent, strict=True)):
            areas = tissue.sum(axis=tuple({0, 1, 2} - {axis}))
            ends = np.flatnonzero(areas >= _BEGINS * areas.max())[[0, -1]]
            box.append(slice(max(ends[0], masked.start), min(ends[1] + 1, masked.stop)))
            padding.append(margin * (areas[ends] < _CUT * areas.max()))
            affine[:3, 3] += affine[:3, axis] * (box[-1].start - padding[-1][0])
        values, mask = (np.asfortranarray(np.pad(a[tuple(box)], padding)) for a in (values, mask))
        return cls(values, mask, affine)


def _tissue(values: Floats, mask: Mask) -> Mask:
    """The mean weighs each voxel by its brightness, so that the amount of air does not matter."""
    inside = values[mask]
    low, high = np.quantile(inside[:: len(inside) // 200_000 + 1], [0.01, 0.99])
    heights = (np.clip(inside, low, high) - low) / (high - low or 1)
    mean = np.square(heights).sum(dtype=float) / (heights.sum(dtype=float) or 1)
    return np.asarray(mask & (values >= low + _AIR * mean * (high - low)))
