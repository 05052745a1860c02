"""FLAIR-like phantoms, drawn from the template's tissue maps."""

import numpy as np
from scipy import ndimage

from gmrfseg.anatomy.template import template
from tests.helpers import image


def flair_phantom(seed, lesions=12, radius=(4, 8), voxel_mm=2.5):
    """A `flair`, its `t1` and its `lesion` mask, of a brain 0.9 times the template's size."""
    rng = np.random.default_rng(seed)
    shape = tuple(np.rint(np.array([150, 180, 155]) / voxel_mm).astype(int))
    affine = np.diag([voxel_mm] * 3 + [1.0])
    affine[:3, 3] = -75, -105, -68
    grey, white, brain = (
        template(name).resampled(shape, np.diag([1 / 0.9] * 3 + [1]) @ affine)
        for name in ("gm_template", "wm_template", "brain_mask")
    )
    deep = np.argwhere(ndimage.binary_erosion(white > 0.9))
    places, lesion = np.moveaxis(np.indices(shape), 0, 3), np.zeros(shape, bool)
    for centre in rng.choice(deep, lesions):
        lesion |= np.linalg.norm(places - centre, axis=3) * voxel_mm < rng.uniform(*radius)
    lesion &= white > 0.5
    bias = 1 + 0.3 * (places[..., 1] / shape[1] - 0.5)

    def scan(csf, gm, wm, in_lesion):
        clean = np.where(lesion, in_lesion, csf + (gm - csf) * grey + (wm - csf) * white)
        noisy = np.abs(bias * clean + rng.normal(0, 3, shape))
        return image(np.where(brain > 0.5, noisy, 0).astype(np.float32), affine)

    flair, t1 = scan(8, 120, 100, 165), scan(20, 70, 100, 60)
    return {"flair": flair, "t1": t1, "lesion": image(lesion, affine)}
