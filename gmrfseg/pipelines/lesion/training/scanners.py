"""Copies of a FLAIR as other scanners might have made it, to train on beside the original."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from gmrfseg.inference.lattice import Lattice, Scalar
from gmrfseg.io.grid import Grid
from gmrfseg.machine.kernels import Floats
from gmrfseg.pipelines.lesion.neighbourhoods import Neighbourhoods
from gmrfseg.pipelines.lesion.placement import Placement, above_csf
from gmrfseg.pipelines.lesion.tissue import Tissue

#: How far bright cortex lies above white matter, as a share of it.
_CORTEX = (0.16, 0.4)

#: How far a typical lesion does: as a multiple of the cortex's contrast, and within these bounds.
_LESION_RATIO, _LESION = (1.15, 2.8), (0.28, 0.95)

#: The range of the blur's SD in mm, and the largest SD of the noise as a share of white matter.
_BLUR, _MOST_NOISE = (0.2, 0.7), 0.08

#: The thickness of a thickened copy's slices, in mm.
_THICKNESS = (2.5, 7.5)

#: A thick voxel is lesion if this share of it is.
_LESION_SHARE = 0.45

#: The brightness of artefacts, as multiples of white matter.
_ARTEFACT = (1.4, 2.4)


@dataclass(frozen=True, eq=False)
class Labelled:
    """A FLAIR and perhaps a T1 at the sites of a brain, with the raters' lesions."""

    channels: Floats
    truth: NDArray[np.bool_]
    placement: Placement
    grid: Grid


def on_another_scanner(scan: Labelled, rng: np.random.Generator) -> Labelled:
    """With other contrasts, noise and blur, and half of the time with artefacts."""
    placement, lattice = scan.placement, scan.placement.lattice
    values = Tissue.measure(above_csf(scan.channels[0]), placement).values
    box = lattice.box_of(_with_other_contrast(values, scan, rng))
    if rng.random() < 0.5:
        box = np.maximum(box, _artefacts(values, placement, rng))
    box += rng.uniform(0, _MOST_NOISE) * rng.standard_normal(box.shape, np.float32)
    box = ndimage.gaussian_filter(box, rng.uniform(*_BLUR) / lattice.spacing)
    return replace(scan, channels=np.vstack([box.take(lattice.positions), scan.channels[1:]]))


def with_thick_slices(scan: Labelled, rng: np.random.Generator) -> Labelled:
    """On a grid of fewer slices, each an average of several. A thick scan stays as it is."""
    placement, fine, axis = scan.placement, scan.placement.lattice, scan.placement.across
    slab = round(rng.uniform(*_THICKNESS) / fine.spacing[axis])
    if slab < 2:
        return scan
    kept = range(int(rng.integers(slab)), fine.box[axis], slab)
    spacing = fine.spacing * np.where(np.arange(3) == axis, slab, 1)
    lattice = Lattice.from_mask(fine.box_of(np.ones(fine.size, bool)).take(kept, axis), spacing)

    def picked(values: NDArray[Scalar]) -> NDArray[Scalar]:
        return lattice.gather(fine.box_of(values).take(kept, axis))

    def averaged(values: Floats) -> Floats:
        # Thick slices have gaps between them.
        box = ndimage.uniform_filter1d(fine.box_of(values), slab - (slab > 3), axis)
        return lattice.gather(box.take(kept, axis))

    positions = np.array([picked(along) for along in placement.positions])
    regions = {name: picked(values) for name, values in placement.regions.items()}
    to_fine = np.diag([*spacing / fine.spacing, 1])
    to_fine[:3, 3] = to_fine[:3, :3] @ lattice.corner + kept.start * (np.arange(3) == axis)
    placement = replace(placement, box_to_template=placement.box_to_template @ to_fine)
    return Labelled(
        np.array([averaged(above_csf(channel)) for channel in scan.channels]),
        averaged(scan.truth.astype(np.float32)) > _LESION_SHARE,
        replace(placement, lattice=lattice, positions=positions, regions=regions),
        Grid.from_affine(lattice.shape, np.diag([*spacing, 1])),
    )


def _with_other_contrast(values: Floats, scan: Labelled, rng: np.random.Generator) -> Floats:
    """The ventricles' lining gains as lesions do, for both are bright with water."""
    near, regions = Neighbourhoods(scan.placement), scan.placement.regions
    smooth = near.mean(values, 0.6)
    cortex, ratio = np.exp([rng.uniform(*np.log(span)) for span in (_CORTEX, _LESION_RATIO)])
    grey_gain = lesion_gain = cortex / max(
        Tissue.measure(smooth, scan.placement).bright_grey - 1, 0.05
    )
    if scan.truth.any():
        own = max(np.median(smooth[scan.truth]) - 1, 0.1)
        lesion_gain = np.clip(cortex * ratio, *_LESION) / own
    wet = np.maximum(
        np.minimum(3 * near.mean(scan.truth.astype(np.float32), 1.5), 1),
        np.minimum(4 * near.mean(regions["ventricles"], 2), 1) * (1 - regions["grey"]),
    )
    gain = grey_gain + (lesion_gain - grey_gain) * wet
    return np.asarray(values + (gain - 1) * np.maximum(smooth - 1, 0), np.float32)


def _artefacts(values: Floats, placement: Placement, rng: np.random.Generator) -> Floats:
    """Bright patches in the box: CSF that flowed near the brainstem, and scalp in the mask."""
    lattice, (x, _, z) = placement.lattice, placement.positions
    flowing = (values < 0.6) & (np.abs(x) < np.where(z < -10, 22, 6)) & (z < 12)
    inside = lattice.box_of(np.ones(lattice.size, bool))
    places = lattice.box_of(flowing) | (inside & ~ndimage.binary_erosion(inside, iterations=2))
    patches = ndimage.gaussian_filter(
        rng.standard_normal(inside.shape, np.float32), 3 / lattice.spacing
    )
    strength = np.clip(patches / patches.std() - np.where(lattice.box_of(flowing), 0, 2.0), 0, 1)
    return np.asarray(places * strength * rng.uniform(*_ARTEFACT), np.float32)
