"""Brains painted from the built-in atlas, bent and shaded, whose true structures are known."""

from functools import cache

import numpy as np
from scipy import ndimage

from gmrfseg.anatomy.atlases.atlas import built_in_atlas
from tests.helpers import image

DEEP = (10, 49, 13, 52)

#: The intensities of CSF, GM and WM, and of the thalamus and pallidum, which look nearly white.
CONTRASTS = {
    "t1": (25, 70, 105, 97),
    "t2": (220, 95, 70, 74),
    "pd": (112, 100, 80, 85),
    "flair": (15, 115, 92, 97),
    "pet": (10, 100, 35, 90),
}


@cache
def anatomy(seed=0, voxel_mm=3.0):
    """The structures, and the tissues from 1, of a brain 0.9 times the atlas's size."""
    atlas, rng = built_in_atlas(), np.random.default_rng(seed)
    shape = tuple(np.rint(np.array([165, 195, 170]) / voxel_mm).astype(int))
    affine = np.diag([voxel_mm] * 3 + [1.0])
    affine[:3, 3] = -81, -114, -78
    places = (np.indices(shape).T * voxel_mm + affine[:3, 3]).T / 0.9
    bends = ndimage.gaussian_filter(rng.normal(size=(3, *shape)), 18 / voxel_mm, axes=(1, 2, 3))
    voxels = ((places + 2 * bends / bends.std()).T - atlas.affine[:3, 3]).T / atlas.voxel_mm
    parts, weights = (
        ndimage.map_coordinates(each, voxels, order=0)
        for each in (atlas.parts[..., 0], atlas.weights.sum(axis=3))
    )
    inside = weights > 127
    return atlas.label_of[parts] * inside, (atlas.tissue_of[parts] + 1) * inside, affine


def painted(contrast="t1", seed=0, change=None, voxel_mm=3.0):
    """A `scan` with its `structures` and `tissues`. `change` may edit those two beforehand."""
    structures, tissues, affine = (each.copy() for each in anatomy(seed, voxel_mm))
    if change:
        change(structures, tissues)
    *levels, deep = CONTRASTS[contrast]
    clean = np.where(np.isin(structures, DEEP), deep, np.array([0.0, *levels])[tissues])
    shading = 1 + 0.2 * (np.indices(clean.shape)[1] / clean.shape[1] - 0.5)
    noisy = np.abs(shading * clean + np.random.default_rng(seed).normal(0, 3, clean.shape))
    images = {
        "scan": (noisy * (tissues > 0)).astype("f4"),
        "structures": structures,
        "tissues": tissues,
    }
    return {name: image(each, affine) for name, each in images.items()}


def write_names(path):
    rows = [f"{s.index}\t{s.name}\t{s.tissue or 'n/a'}\n" for s in built_in_atlas().structures]
    path.write_text("".join(["index\tname\ttissue\n", *rows]))
    return path
