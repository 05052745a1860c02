"""Copies of a FLAIR as other scanners might have made it, to train on beside the original."""

import numpy as np
from scipy import ndimage

from gmrfseg.kernels import Floats
from gmrfseg.pipelines.lesion.anatomy import Anatomy, above_csf
from gmrfseg.pipelines.lesion.tissue import Tissue

#: The ranges of the gains on the contrast of grey matter, and on that of brighter lesions.
_GREY_GAIN, _LESION_GAIN = (0.8, 2.0), (0.8, 2.2)

#: The largest SDs of the blur in mm, and of the noise as a share of white matter.
_MOST_BLUR, _MOST_NOISE = 0.9, 0.15

#: Half of the copies have axial slices of a thickness in this range, in mm.
_THICKNESS = (2.0, 5.0)


def on_another_scanner(
    flair: Floats, anatomy: Anatomy, axial: int, rng: np.random.Generator
) -> Floats:
    """`flair` at the sites, with other contrast, resolution and noise. `axial` is an image axis."""
    lattice, spacing = anatomy.lattice, anatomy.lattice.spacing
    tissue = Tissue.measure(above_csf(flair), anatomy, least_grey=0.8)
    box = lattice.box_of(tissue.values)
    smooth = ndimage.gaussian_filter(box, 0.8 / spacing)
    grey, lesion = (float(np.exp(rng.uniform(*np.log(g)))) for g in (_GREY_GAIN, _LESION_GAIN))
    box += (grey - 1) * (np.clip(smooth, 1, max(tissue.bright_grey, 1)) - 1)
    box += (lesion - 1) * np.maximum(smooth - tissue.bright_grey, 0)
    box += rng.uniform(0, _MOST_NOISE) * rng.standard_normal(box.shape, np.float32)
    box = ndimage.gaussian_filter(box, rng.uniform(0.3, _MOST_BLUR) / spacing)
    slab = round(rng.uniform(*_THICKNESS) / spacing[axial])
    if rng.random() < 0.5 and slab > 1:
        slices = ndimage.uniform_filter1d(box, slab, axial)
        slices = slices.take(range(0, box.shape[axial], slab), axial)
        zoom = np.where(np.arange(3) == axial, 1 / slab, 1)
        box = ndimage.affine_transform(slices, zoom, 0, box.shape, order=1, mode="nearest")
    return np.asarray(box.take(lattice.positions))
