"""Raters' labels, carried into the atlas's space and pooled into probabilities.

Each scan is placed by its intensities alone, as a new scan will be. So the probabilities take in
whatever that registration tends to get wrong.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np
from nibabel.affines import from_matvec
from numpy.typing import NDArray
from scipy import ndimage

from gmrfseg.anatomy.atlases.assembly import PartMap, assemble
from gmrfseg.anatomy.atlases.atlas import (
    CSF,
    GM,
    HUMAN_VOXEL_MM,
    TISSUE_NAMES,
    Atlas,
    Structure,
    built_in_atlas,
)
from gmrfseg.anatomy.atlases.deformation import Deformation, deform_atlas
from gmrfseg.anatomy.atlases.expectation import Expectation
from gmrfseg.anatomy.atlases.matching import Coarse
from gmrfseg.anatomy.atlases.pose import find_pose
from gmrfseg.anatomy.finding import find_anatomy
from gmrfseg.anatomy.foreground import Mask
from gmrfseg.anatomy.search import Search
from gmrfseg.anatomy.transform import Transform
from gmrfseg.base.errors import InputError
from gmrfseg.inference.lattice import bounding_box
from gmrfseg.io.grid import Affine, transformed
from gmrfseg.io.volume import Volume
from gmrfseg.machine.kernels import Floats
from gmrfseg.machine.threads import Team
from gmrfseg.pipelines.potts.learning.labelled import LabelledScan

#: Raters who labelled this share of the grey and white matter left only CSF unlabelled.
_WHOLE_BRAIN = 0.8

#: Without the built-in atlas to tell tissues, they must have labelled this share of the mask.
_MOST_OF_THE_MASK = 0.6

#: The SD of the blur in a human's mm is the first, plus the second over the root of the scans.
_BLUR = (0.4, 1.2)

#: The volume of the built-in atlas's brain, in ml, and the empty voxels around any other's.
_HUMAN_ML, _MARGIN = 1800, 10


@dataclass(frozen=True, eq=False)
class LabelledBrain:
    """A labelled scan, reduced to what learning needs.

    Attributes
    ----------
    codes
        The part of each voxel in the mask's bounding box: 1 + 3 x its structure's row, from 1 or 0
        for none, + its tissue. 0 is outside the mask. `affine` places that box.
    """

    scan: LabelledScan
    human: bool
    codes: NDArray[np.uint16]
    affine: Affine
    values: Floats

    @classmethod
    def of(cls, scan: LabelledScan, structures: Sequence[Structure], team: Team) -> Self:
        subject, labels = scan.load()
        anatomy = find_anatomy(subject, Search(brain="outline only"), team).anatomy
        human, box = anatomy.to_template is not None, bounding_box(anatomy.mask)
        mask, values = anatomy.mask[box], subject.scan.data[..., 0][box]
        affine = subject.scan.grid.affine_mm @ from_matvec(np.eye(3), [part.start for part in box])
        rows = np.searchsorted([0, *(each.index for each in structures)], labels[box][mask])
        stated = [TISSUE_NAMES.index(each.tissue) if each.tissue else -1 for each in structures]
        tissues = np.array([-1, *stated])[rows]
        if human:
            guessed = _guess_tissues(values, mask, affine, team)
            whole = np.mean(rows[guessed != CSF] > 0) >= _WHOLE_BRAIN
        else:
            guessed, whole = np.full(len(rows), GM), True
            if np.mean(rows > 0) < _MOST_OF_THE_MASK or len(set(stated) & {1, 2}) < 2:
                raise InputError(
                    f"{scan.image} is not recognised as a human brain, so its labels must cover "
                    "both grey and white matter, and most of its mask; for a whole head, give the "
                    "brain's mask in a column named mask."
                )
        tissues = np.select([tissues >= 0, whole & (rows == 0)], [tissues, CSF], guessed)
        codes = np.zeros(mask.shape, np.uint16)
        codes[mask] = 1 + 3 * rows + tissues
        return cls(scan, human, codes, affine, values.copy(order="F"))

    @property
    def ml(self) -> float:
        return float(np.count_nonzero(self.codes) * abs(np.linalg.det(self.affine)) / 1000)

    def in_the_space_of(self, atlas: Atlas, team: Team) -> NDArray[np.uint16]:
        """`codes` on the atlas's grid."""
        fit = _warp(atlas, self.values, self.codes > 0, self.affine, team)
        return self.on_grid(atlas.parts.shape[:3], atlas.affine, fit.to_atlas)

    def on_grid(
        self, shape: tuple[int, ...], affine: Affine, to_grid: Transform
    ) -> NDArray[np.uint16]:
        return np.asarray(
            to_grid.resampled(Volume(self.codes, self.affine), shape, affine, order=0), np.uint16
        )


def _warp(atlas: Atlas, values: Floats, mask: Mask, affine: Affine, team: Team) -> Deformation:
    # The background around the brain shows where that ends.
    margin = np.ceil(12 * atlas.unit / np.linalg.norm(affine[:3, :3], axis=0)).astype(int)
    values, mask = np.pad(values, margin[:, None]), np.pad(mask, margin[:, None])
    coarse = Coarse.of(values, mask, affine @ from_matvec(np.eye(3), -margin), 2 * atlas.unit)
    return deform_atlas(find_pose(atlas, coarse, team), coarse, team)


def _guess_tissues(values: Floats, mask: Mask, affine: Affine, team: Team) -> NDArray[np.intp]:
    """Each voxel's tissue by the built-in atlas and its own intensity."""
    fit = _warp(built_in_atlas(), values, mask, affine, team)
    points = np.ascontiguousarray(transformed(affine, np.array(np.nonzero(mask))).T)
    expected = Expectation.at(built_in_atlas(), fit.to_atlas(points, team), team)
    expected.tissues[CSF] += np.maximum(1 - expected.tissues.sum(axis=0), 0)
    bins = fit.matcher.bins_of(values[mask], points)
    return np.asarray(
        (expected.tissues * fit.matcher.densities[bins, expected.pairs[:, 0]]).argmax(axis=0)
    )


@dataclass(frozen=True, eq=False)
class Pool:
    """Every brain's codes on one grid. Any of them make an atlas, always with the same parts."""

    structures: Sequence[Structure]
    affine: Affine
    codes: list[NDArray[np.uint16]]

    @classmethod
    def of_one(cls, brain: LabelledBrain, structures: Sequence[Structure]) -> Self:
        """In the brain's own space, with voxels that are to its brain as 1.5 mm to a human's."""
        size = HUMAN_VOXEL_MM * np.cbrt(brain.ml / _HUMAN_ML)
        points = transformed(brain.affine, np.array(np.nonzero(brain.codes)))
        shape = tuple((np.ptp(points, axis=1) / size).astype(int) + 2 * _MARGIN)
        affine = from_matvec(size * np.eye(3), points.min(axis=1) - _MARGIN * size)
        return cls(structures, affine, [brain.on_grid(shape, affine, Transform.of(np.eye(4)))])

    def atlas(self, without: Sequence[int] = ()) -> Atlas:
        kept = [codes for number, codes in enumerate(self.codes) if number not in without]
        return assemble(self._maps(kept), self.structures, kept[0].shape, self.affine)

    def _maps(self, kept: Sequence[NDArray[np.uint16]]) -> Iterator[PartMap]:
        blur = (_BLUR[0] + _BLUR[1] / np.sqrt(len(kept))) / HUMAN_VOXEL_MM
        most, reach = 3 * len(self.structures) + 3, int(3 * blur) + 1
        boxes = zip(*(ndimage.find_objects(codes, most) for codes in self.codes), strict=True)
        labels = [0, *(each.index for each in self.structures)]
        for part, seen in enumerate(boxes):
            if not any(seen):
                continue
            box = tuple(
                slice(max(min(s.start for s in axis) - reach, 0), max(s.stop for s in axis) + reach)
                for axis in zip(*filter(None, seen), strict=True)
            )
            share = sum((codes[box] == part + 1).astype(np.float32) for codes in kept) / len(kept)
            yield PartMap(labels[part // 3], part % 3, box, ndimage.gaussian_filter(share, blur))
