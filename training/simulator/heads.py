"""SynthSeg's label maps of whole heads (Billot et al. 2023), made ready for painting."""

from dataclasses import dataclass, fields
from enum import IntEnum
from pathlib import Path
from typing import Self

import nibabel as nib
import numpy as np
from numpy.typing import NDArray
from scipy import ndimage
from scipy.spatial.transform import Rotation

from gmrfseg.anatomy.atlases.atlas import built_in_atlas
from gmrfseg.anatomy.network.layout import CLASSES
from gmrfseg.machine.kernels import Array, Floats

Mask = NDArray[np.bool_]

#: No training sees these, so that benchmarks can: an old head and a young one.
LEFT_OUT = ("head19", "head20")


class Tissue(IntEnum):
    """What is painted. Up to MASS, these are the network's classes, in their order."""

    AIR = 0
    CSF = 1
    WHITE = 2
    CORTEX = 3
    VENTRICLE = 4
    INFERIOR_HORN = 5
    CEREBELLAR_WHITE = 6
    CEREBELLAR_CORTEX = 7
    THALAMUS = 8
    CAUDATE = 9
    PUTAMEN = 10
    PALLIDUM = 11
    THIRD_VENTRICLE = 12
    FOURTH_VENTRICLE = 13
    BRAINSTEM = 14
    HIPPOCAMPUS = 15
    AMYGDALA = 16
    ACCUMBENS = 17
    VENTRAL_DC = 18
    LESION = 19
    MASS = 20
    CHOROID = 21
    ARTERY = 22
    VEIN = 23
    NERVE = 24
    EYE = 25
    SOFT = 26
    MUSCLE = 27
    MUCOSA = 28
    SKIN = 29
    BONE = 30
    MARROW = 31


FLUIDS = (
    Tissue.CSF,
    Tissue.VENTRICLE,
    Tissue.INFERIOR_HORN,
    Tissue.THIRD_VENTRICLE,
    Tissue.FOURTH_VENTRICLE,
)
SOLIDS = tuple(each for each in Tissue if 0 < each <= Tissue.MASS and each not in FLUIDS)

#: The maps' labels that are no class of the network.
_OTHER_LABELS = {
    Tissue.LESION: (25, 57),
    Tissue.PUTAMEN: (30, 62),
    Tissue.VENTRICLE: (72,),
    Tissue.CHOROID: (136, 137, 163, 164),
    Tissue.ARTERY: (502,),
    Tissue.VEIN: (514,),
    Tissue.NERVE: (85, 512, 530),
    Tissue.EYE: (506,),
    Tissue.SOFT: (507,),
    Tissue.MUSCLE: (508,),
    Tissue.MUCOSA: (509,),
    Tissue.SKIN: (511,),
    Tissue.BONE: (515,),
    Tissue.MARROW: (516,),
}

#: The layers of `Head.layers`. The last four are distances, stored in steps of `STEP_MM` from
#: `NEAREST_MM`: to the cerebral white matter, to the lateral ventricles, to the brain with its
#: sulci closed, and to the skull's cavity. The last two are negative inside.
TISSUE, LEFT, TO_WHITE, TO_VENTRICLE, TO_BRAIN, TO_CAVITY = range(6)
STEP_MM, NEAREST_MM = 0.25, -24.0

#: The flows are kept on every so many voxels.
FLOW_STRIDE = 3


@dataclass(frozen=True, eq=False)
class Head:
    """One label map, in voxels of 1 mm.

    Attributes
    ----------
    layers
        (x, y, z, 6), as listed above.
    from_template
        From the template's mm to these voxels.
    flows
        Two displacements in voxels, (x, y, z, 2, 3). Read through the first, the ventricles are
        several times as wide. Through the second, skull and scalp are half as thick, as a child's.
    """

    layers: NDArray[np.uint8]
    from_template: Array
    flows: Floats

    @classmethod
    def read(cls, path: Path) -> Self:
        image = nib.as_closest_canonical(nib.Nifti1Image.from_filename(path))
        labels = np.pad(np.asarray(image.dataobj), 2)
        tissues = _tissue_table()[labels]
        solid = among(tissues, *SOLIDS)
        cavity = _closed(solid | among(tissues, *FLUIDS, Tissue.CHOROID), 3)
        # The spinal canal is no part of it.
        cavity[..., : np.flatnonzero(solid.any(axis=(0, 1)))[0]] = False
        ventricles = among(tissues, Tissue.VENTRICLE, Tissue.INFERIOR_HORN, Tissue.CHOROID)
        distances = [
            _distance(among(tissues, Tissue.WHITE, Tissue.LESION)),
            _distance(ventricles),
            _signed_distance(_closed(solid, 7)),
            _signed_distance(cavity),
        ]
        steps = [np.clip(np.rint((each - NEAREST_MM) / STEP_MM), 0, 255) for each in distances]
        layers = np.stack([each.astype(np.uint8) for each in (tissues, _left(labels), *steps)], -1)
        return cls(layers, _from_template(labels, cavity), _flows(ventricles, distances[-1]))

    @classmethod
    def cached(cls, path: Path, cache: Path) -> Self:
        stored = cache / f"{path.name.partition('.')[0]}.npz"
        if not stored.exists():
            cache.mkdir(parents=True, exist_ok=True)
            np.savez(partial := stored.with_suffix(".partial.npz"), **vars(cls.read(path)))
            partial.replace(stored)
        with np.load(stored) as arrays:
            return cls(*(arrays[each.name] for each in fields(cls)))


def among(tissues: NDArray[np.uint8], *kinds: Tissue) -> Mask:
    return np.asarray(np.isin(np.arange(len(Tissue)), kinds).take(tissues))


def _tissue_table() -> NDArray[np.uint8]:
    table = np.zeros(1000, np.uint8)
    for tissue, labels in (*enumerate(CLASSES), *_OTHER_LABELS.items()):
        table[list(labels)] = tissue
    return table


def _distance(mask: Mask) -> Floats:
    return np.asarray(ndimage.distance_transform_edt(~mask), np.float32)


def _signed_distance(mask: Mask) -> Floats:
    return np.asarray(np.where(mask, 0.5 - _distance(~mask), _distance(mask) - 0.5))


def _closed(mask: Mask, radius: float) -> Mask:
    return np.asarray(ndimage.binary_fill_holes(_distance(_distance(mask) > radius) > radius))


def _left(labels: NDArray[np.integer]) -> Mask:
    """The side of the nearest structure that has one."""
    left, right = (np.isin(labels, side) for side in zip(*_paired(), strict=True))
    nearest = ndimage.distance_transform_edt(
        ~(left | right), return_distances=False, return_indices=True
    )
    return np.asarray(left[tuple(nearest)])


def _paired() -> list[tuple[int, int]]:
    return [(left, right) for left, right in CLASSES if left != right]


def _from_template(labels: NDArray[np.integer], cavity: Mask) -> Array:
    """Turn by the structures' centres, and then match the cavity's centre and widths."""
    atlas, numbers = built_in_atlas(), np.ravel(_paired())
    inside = atlas.weights.sum(axis=3) > 127
    drawn = atlas.label_of[atlas.parts[..., 0]] * inside
    own, theirs = (
        np.array([np.argwhere(each == number).mean(axis=0) for number in numbers])
        for each in (labels, drawn)
    )
    turn = Rotation.align_vectors(own - own.mean(axis=0), theirs - theirs.mean(axis=0))[0]
    points = np.argwhere(cavity)
    template = nib.affines.apply_affine(atlas.affine, np.argwhere(inside))
    # The atlas ends about 2 mm short of the skull, which is 3% of its radius.
    sizes = (points @ turn.as_matrix()).std(axis=0) / (1.03 * template.std(axis=0))
    matrix = turn.as_matrix() * sizes
    shift = points.mean(axis=0) - matrix @ template.mean(axis=0)
    return np.asarray(nib.affines.from_matvec(matrix, shift))


def _flows(ventricles: Mask, to_cavity: Floats) -> Floats:
    thin = (slice(None, None, FLOW_STRIDE),) * 3
    outside = ndimage.gaussian_filter(to_cavity, 2)[thin]
    push = np.array(np.gradient(ndimage.gaussian_filter(ventricles.astype(np.float32), 8)[thin]))
    push *= np.clip(-outside / 15, 0, 1) / np.abs(push).max() / FLOW_STRIDE
    start = np.indices(outside.shape, np.float32)
    points = start.copy()
    for _ in range(12):
        points += [ndimage.map_coordinates(each, points, order=1) for each in push]
    outwards = np.array(np.gradient(outside)) * np.clip(outside, 0, 14)
    flows = np.array([(points - start) * FLOW_STRIDE, outwards / FLOW_STRIDE], np.float32)
    return np.ascontiguousarray(np.moveaxis(flows, (0, 1), (3, 4)))
