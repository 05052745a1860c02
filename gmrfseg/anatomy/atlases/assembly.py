"""An atlas from a map of each part, of which only one is held at a time."""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from gmrfseg.anatomy.atlases.atlas import GM, WM, Atlas, Structure
from gmrfseg.anatomy.atlases.lookup import Parts
from gmrfseg.io.grid import Affine
from gmrfseg.machine.kernels import Floats

#: So many parts are kept in each voxel.
_SLOTS = 6

#: Grey matter further than this many voxels from any that the atlas expects is no structure's own.
#: It is a ventricle's lining or a lesion, and counts with the white matter around it.
_GREY_REACH = 1.5


class PartMap(NamedTuple):
    """A part's probability within a `box` of the atlas's grid."""

    label: int
    tissue: int
    box: tuple[slice, ...]
    chances: Floats


def assemble(
    maps: Iterable[PartMap], structures: Sequence[Structure], shape: tuple[int, ...], affine: Affine
) -> Atlas:
    parts, chances = np.zeros((*shape, _SLOTS), np.uint16), np.zeros((*shape, _SLOTS), np.float32)
    totals, labels, tissues = np.zeros((3, *shape), np.float32), [], []
    for index, each in enumerate(maps):
        labels.append(each.label)
        tissues.append(each.tissue)
        totals[each.tissue][each.box] += each.chances
        least = chances[each.box].argmin(axis=3)
        where = np.nonzero(each.chances > chances[each.box].min(axis=3))
        chances[each.box][(*where, least[where])] = each.chances[where]
        parts[each.box][(*where, least[where])] = index
    tissue_of = np.array(tissues, np.uint8)
    # The parts that were kept take over the chances of their tissue's others.
    for k, total in enumerate(totals / np.maximum(totals.sum(axis=0), 1)):
        own = tissue_of[parts] == k
        chances *= np.where(
            own, (total / np.maximum((chances * own).sum(axis=3), 1e-9))[..., None], 1
        )
    order = np.argsort(-chances, axis=3, kind="stable")
    parts, chances = np.take_along_axis(parts, order, 3), np.take_along_axis(chances, order, 3)
    weights = np.diff(np.rint(255 * np.minimum(chances.cumsum(axis=3), 1)), axis=3, prepend=0)
    weights *= np.pad(np.ones(np.subtract(shape, 2)), 1)[..., None]
    # The loops stop at the first weight of 0, which rounding may have put before one of 1.
    weights *= np.cumprod(weights > 0, axis=3)
    parts[weights == 0] = 0
    return Atlas(
        structures,
        np.array(labels, np.int32),
        tissue_of,
        affine,
        parts,
        weights.astype(np.uint8),
        _fallback(parts, weights, tissue_of),
    )


def _fallback(parts: Parts, weights: Floats, tissue_of: NDArray[np.uint8]) -> Parts:
    """For each tissue, its most probable part in the nearest voxel that expects some of it."""
    nearest, distances = [], []
    for k in range(3):
        own = weights * (tissue_of[parts] == k)
        best = np.take_along_axis(parts, own.argmax(axis=3)[..., None], 3)[..., 0]
        absent = own.max(axis=3) < min(25, own.max())
        distance, sources = ndimage.distance_transform_edt(absent, return_indices=True)
        nearest.append(best[tuple(sources)])
        distances.append(distance)
    nearest[GM] = np.where(
        distances[GM] > np.maximum(distances[WM], _GREY_REACH), nearest[WM], nearest[GM]
    )
    return np.stack(nearest, axis=3)
