"""How much of the brain, and of each structure, lies outside the mask or the field of view."""

from collections.abc import Iterator

import numpy as np
from scipy import ndimage

from gmrfseg.anatomy.atlases.atlas import Atlas
from gmrfseg.anatomy.foreground import fill_holes
from gmrfseg.anatomy.priors.source import Case
from gmrfseg.anatomy.transform import Transform
from gmrfseg.base.findings import Finding, doubt, warning
from gmrfseg.inference.lattice import bounding_box
from gmrfseg.io.grid import Affine, transformed
from gmrfseg.io.volume import Volume
from gmrfseg.machine.kernels import Array

#: Shares of the brain that lie outside the mask: for a warning, and for a doubt. A clinical FLAIR
#: often leaves out the top or the base, where lesions are few, so those have the third.
_SOME_MISSING, _MOST_MISSING, _MOST_MISSING_FOR_LESIONS = 0.05, 0.1, 0.3

#: A structure lies where it has this weight, out of 255.
_SURE = 180

#: An atlas may miss the brain's edge by so many mm, and no more than this share of a structure
#: then lies further out.
_SLACK_MM, _FURTHER = 3.0, 0.01


def cut_off(case: Case, atlas: Atlas, to_atlas: Affine) -> Iterator[Finding]:
    """Whether part of the atlas's brain is missing from the mask."""
    mask = Volume(case.brain.view(np.uint8), to_atlas @ case.subject.scan.grid.affine_mm)
    seen = mask.resampled(atlas.inside.shape, atlas.affine @ np.diag([4, 4, 4, 1]), order=0)
    # Some masks leave the sulci out.
    missing = 1 - float(ndimage.binary_closing(seen)[atlas.inside].mean())
    most = _MOST_MISSING_FOR_LESIONS if case.search.for_lesions else _MOST_MISSING
    message = (
        f"The mask of {case.subject.scan.name} lacks about {missing:.0%} of the brain, so the "
        "volumes are those of the part in view; for the whole, give a scan and mask that hold it."
    )
    if missing > most:
        yield doubt("brain_cut_off", message).measured(missing, most)
    elif missing > _SOME_MISSING:
        yield warning("brain_cut_off", message).measured(missing, _SOME_MISSING)


def unseen_shares(case: Case, atlas: Atlas, to_atlas: Transform) -> Array:
    """Of each structure. The CSF around the brain ends where the mask does, and has none."""
    voxels = np.array(np.nonzero(atlas.weights[..., 0] > _SURE))
    voxels = voxels[:, :: voxels.shape[1] // 100_000 + 1]
    places = np.ascontiguousarray(transformed(atlas.affine, voxels).T, np.float32)
    rows, count = atlas.row_of[atlas.parts[(*voxels, 0)]], len(atlas.structures) + 1
    # A hole in the mask is meant, and cuts nothing off.
    whole, box = np.zeros_like(case.brain), bounding_box(case.brain)
    whole[box] = fill_holes(case.brain[box])
    mask = Volume(whole.view(np.uint8), case.subject.scan.grid.affine_mm)
    places, sizes = to_atlas.inverse()(places), np.maximum(np.bincount(rows, minlength=count), 1)
    shares = []
    for step in _SLACK_MM * atlas.unit * np.r_[[[0, 0, 0]], np.eye(3), -np.eye(3)]:
        beyond = mask.at((places + step).T, order=0, extend=False) == 0
        places, rows = places[beyond], rows[beyond]
        shares.append((np.bincount(rows, minlength=count) / sizes)[1:])
    # What lies just outside counts only for a structure that also reaches further.
    unseen = np.where(shares[-1] > _FURTHER, shares[0], shares[-1])
    return np.asarray(unseen * [each.name != "CSF" for each in atlas.structures], np.float64)
