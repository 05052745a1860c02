"""Brain extraction, and the intracranial volume: both from the network's labels."""

import numpy as np
from scipy import ndimage

from gmrfseg.anatomy.foreground import Mask, fill_holes
from gmrfseg.anatomy.network.labelling import Labelling
from gmrfseg.base.errors import InputError
from gmrfseg.inference.lattice import bounding_box
from gmrfseg.io.scan import Scan
from gmrfseg.io.volume import Volume
from gmrfseg.machine.kernels import Floats

#: Under a blur of this SD in blocks, this share lies about 1.5 mm beyond an edge.
_BLUR, _BEYOND = 0.7, 0.18


def brain_mask(scan: Scan, outline: Mask, labelling: Labelling) -> Mask:
    """The brain with a rim of CSF, and all else in the skull but for the dura that lines it.

    The network also guesses at what the scan does not show, which lies outside its `outline`.
    """
    solid, cavity = (ndimage.gaussian_filter(a, _BLUR) for a in (labelling.solid, labelling.cavity))
    depth = np.maximum(solid - _BEYOND, cavity - (1 - _BEYOND))
    pieces, count = ndimage.label(depth > 0)
    if count:
        brain = fill_holes(pieces == 1 + np.bincount(pieces.ravel())[1:].argmax())
        depth = Volume(np.where(brain, np.abs(depth), -np.abs(depth)), labelling.affine)
        mask = depth.resampled(scan.grid.shape, scan.grid.affine_mm) > 0
    if not (count and mask.any()):
        raise InputError(
            f"No brain was found in {scan.name}; check its orientation, or give --mask."
        )
    box = bounding_box(mask)
    mask[box] &= fill_holes(outline[box] & mask[box])
    return np.asarray(mask)


def intracranial_ml(labelling: Labelling, points: Floats, voxel_ml: float) -> float:
    """The mask, whose voxels lie at `points`, and what the skull's cavity holds beyond it."""
    some = points[:: len(points) // 200_000 + 1]
    within = Volume(labelling.cavity, labelling.affine).at(some.T, extend=False).mean(dtype=float)
    mask_ml, cavity_ml = (
        len(points) * voxel_ml,
        labelling.cavity.sum(dtype=float) * labelling.block_ml,
    )
    return float(mask_ml + max(cavity_ml - within * mask_ml, 0))
