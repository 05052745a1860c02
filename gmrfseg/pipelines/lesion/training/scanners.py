"""Copies of a FLAIR as other scanners might have made it, to train on beside the original."""

import numpy as np
from scipy import ndimage

from gmrfseg.machine.kernels import Floats
from gmrfseg.pipelines.lesion.placement import Anatomy, above_csf
from gmrfseg.pipelines.lesion.tissue import Tissue

#: The ranges of the gains on the contrast of grey matter, and on that of brighter lesions.
_GREY_GAIN, _LESION_GAIN = (0.8, 2.0), (0.8, 2.6)

#: The largest SDs of the blur in mm, and of the noise as a share of white matter.
_MOST_BLUR, _MOST_NOISE = 0.9, 0.15

#: Half of the copies have axial slices of a thickness in this range, in mm.
_THICKNESS = (2.0, 5.0)

#: The brightness of artefacts, as multiples of white matter.
_ARTEFACT = (1.4, 2.4)


def on_another_scanner(
    flair: Floats, anatomy: Anatomy, axial: int, rng: np.random.Generator
) -> Floats:
    """`flair` at the sites, with other contrast, artefacts, noise and slices across `axial`."""
    lattice, spacing = anatomy.lattice, anatomy.lattice.spacing
    tissue = Tissue.measure(above_csf(flair), anatomy)
    box = lattice.box_of(tissue.values)
    smooth = ndimage.gaussian_filter(box, 0.8 / spacing)
    grey, lesion = (float(np.exp(rng.uniform(*np.log(g)))) for g in (_GREY_GAIN, _LESION_GAIN))
    box += (grey - 1) * (np.clip(smooth, 1, max(tissue.bright_grey, 1)) - 1)
    box += (lesion - 1) * np.maximum(smooth - tissue.bright_grey, 0)
    box = np.maximum(box, _artefacts(tissue.values, anatomy, rng))
    box += rng.uniform(0, _MOST_NOISE) * rng.standard_normal(box.shape, np.float32)
    box = ndimage.gaussian_filter(box, rng.uniform(0.3, _MOST_BLUR) / spacing)
    slab = round(rng.uniform(*_THICKNESS) / spacing[axial])
    if rng.random() < 0.5 and slab > 1:
        slices = ndimage.uniform_filter1d(box, slab, axial)
        slices = slices.take(range(0, box.shape[axial], slab), axial)
        zoom = np.where(np.arange(3) == axial, 1 / slab, 1)
        box = ndimage.affine_transform(slices, zoom, 0, box.shape, order=1, mode="nearest")
    return np.asarray(box.take(lattice.positions))


def _artefacts(values: Floats, anatomy: Anatomy, rng: np.random.Generator) -> Floats:
    """Bright patches in the box: CSF that flowed near the brainstem, and scalp in the mask."""
    lattice, (x, _, z) = anatomy.lattice, anatomy.positions
    flowing = (values < 0.6) & (np.abs(x) < np.where(z < -10, 22, 6)) & (z < 12)
    inside = lattice.box_of(np.ones(lattice.size, bool))
    places = lattice.box_of(flowing) | (inside & ~ndimage.binary_erosion(inside, iterations=2))
    patches = ndimage.gaussian_filter(
        rng.standard_normal(inside.shape, np.float32), 3 / lattice.spacing
    )
    strength = np.clip(patches / patches.std() - np.where(lattice.box_of(flowing), 0, 2.0), 0, 1)
    return np.asarray(places * strength * rng.uniform(*_ARTEFACT), np.float32)
