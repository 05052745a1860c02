"""The table of the cortex's parcels: each one's volume and thickness, and how far they hold."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gmrfseg.anatomy.anatomy import Anatomy
from gmrfseg.anatomy.atlases.atlas import GM, built_in_atlas
from gmrfseg.anatomy.cortex.regions import CORTICES, PARCELS, REGIONS, parcel_at
from gmrfseg.anatomy.cortex.thickness import Thicknesses, thicknesses
from gmrfseg.anatomy.transform import moved
from gmrfseg.base.findings import Finding, note
from gmrfseg.inference.lattice import bounding_box, scatter
from gmrfseg.io.volume import Volume
from gmrfseg.machine.kernels import Array, Floats

#: Thicker slices blur the cortex by more than its thickness varies.
THICKEST_SLICES_MM = 2.1

#: Beyond its share of its hemisphere's repeat SD, a parcel's borders move. That adds the first
#: weight times its volume to the power 2/3, and to its thickness, the second over the root of its
#: area in cm2. Both were set by judgement; `benchmarks.study` checks them.
BORDER_WEIGHT, PATCH_WEIGHT = 0.05, 0.1

#: A parcel is cut if this share of it is out of view, which is known only roughly.
_CUT = 0.15

#: It is doubtful if its share of the cortex is this many times less, or more, than in the template.
_MOST_SURPRISE = 2.5

#: No thickness is given from less of the white matter's surface, in mm2.
_LEAST_AREA = 50


def why_no_thickness(contrast: str | None, slice_mm: float, *, pv: bool) -> Iterator[Finding]:
    reasons = {
        f"slices of {slice_mm:.2g} mm are too thick": slice_mm > THICKEST_SLICES_MM,
        "only a T1 shows its borders well enough": contrast != "t1",
        "it needs the tissues' fractions, which --no-pv leaves out": not pv,
    }
    if reason := next((reason for reason, holds in reasons.items() if holds), None):
        yield note("thickness_withheld", f"The cortex's thickness is not given: {reason}.")


@dataclass(frozen=True, eq=False)
class Parcels:
    """`grey` is that tissue's fraction at each site, and so is `white`, if thickness is measured.

    `structures` are the rows of ``structures.tsv``.
    """

    anatomy: Anatomy
    grey: Floats
    white: Floats | None
    structures: Sequence[Mapping[str, Any]]

    @cached_property
    def rows(self) -> list[dict[str, Any]]:
        volumes, (means, areas) = self._volumes, self.thicknesses
        whole, sd, repeat = (self._of_its_side(key) for key in ("volume_ml", "sd", "repeat_sd"))
        whole = np.maximum(whole, 1e-9)
        sds = sd * np.sqrt(volumes / whole)
        unseen, usual = self._in_the_template
        usual *= volumes.sum() / usual.sum()
        odd = np.abs(np.log((volumes + 1e-9) / (usual + 1e-9))) > np.log(_MOST_SURPRISE)
        odd |= self._of_its_side("quality") == "doubtful"
        qualities = np.select([unseen > _CUT, odd], ["cut", "doubtful"], "good")
        missed = np.where(qualities == "good", 0, np.abs(usual - volumes) / 2)
        own = np.hypot(BORDER_WEIGHT * volumes ** (2 / 3), missed)
        patch = PATCH_WEIGHT / np.sqrt(np.maximum(areas, _LEAST_AREA) / 100)
        columns = {
            "index": [each.index for each in PARCELS],
            "name": [each.name for each in PARCELS],
            "volume_ml": volumes.tolist(),
            "sd": sds.tolist(),
            "q025": np.maximum(volumes - 1.96 * sds, 0).tolist(),
            "q975": (volumes + 1.96 * sds).tolist(),
            "tissue": ["GM"] * len(PARCELS),
            "repeat_sd": np.maximum(
                np.hypot(volumes * repeat / whole, own), self.anatomy.grid.voxel_ml
            ).tolist(),
            "quality": qualities.tolist(),
            "lobe": [each.lobe for each in PARCELS],
            "thickness_mm": _where(means, areas >= _LEAST_AREA),
            "thickness_repeat_sd": _where(
                np.hypot(means * repeat / whole, patch), areas >= _LEAST_AREA
            ),
        }
        return [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]

    def labels(self, structures: NDArray[np.integer]) -> NDArray[np.int16]:
        """In place of the cortex among the sites' `structures`."""
        indices = np.array([each.index for each in PARCELS], np.int16).reshape(2, -1)
        labels = np.zeros(len(structures), np.int16)
        for own, cortex in zip(indices, CORTICES, strict=True):
            sites = structures == cortex
            labels[sites] = own[self._regions[sites]]
        return labels

    @cached_property
    def thicknesses(self) -> Thicknesses:
        if self.white is None:
            return Thicknesses(*np.zeros((2, len(PARCELS))))
        grid, (left, right) = self.anatomy.grid, self._cortices()
        parcels = self._regions + np.uint8(len(REGIONS)) * (right > left)
        fractions = ((255 * each + 0.5).astype(np.uint8) for each in (self.white, left + right))
        white, cortex, labels = (
            np.asarray(scatter(each, self.anatomy.voxels, grid.shape), np.uint8).T
            for each in (*fractions, parcels)
        )
        box = bounding_box(white + cortex > 0)
        return thicknesses(white[box], cortex[box], labels[box], len(PARCELS), grid.spacing[::-1])

    @property
    def _regions(self) -> NDArray[np.uint8]:
        assert self.anatomy.regions is not None
        return self.anatomy.regions

    def _cortices(self) -> list[Floats]:
        """The fraction of each site that is the left one, and the right."""
        assert self.anatomy.structures
        return [self.grey * self.anatomy.structures.share_of(index, GM) for index in CORTICES]

    @property
    def _volumes(self) -> Array:
        sums = [np.bincount(self._regions, each, len(REGIONS)) for each in self._cortices()]
        return np.concatenate(sums, dtype=np.float64) * self.anatomy.grid.voxel_ml

    def _of_its_side(self, column: str) -> NDArray[Any]:
        by_index = {row["index"]: row[column] for row in self.structures}
        return np.repeat([by_index[index] for index in CORTICES], len(REGIONS))

    @property
    def _in_the_template(self) -> tuple[Array, Array]:
        """The share of each parcel that the mask lacks, and its usual size in any unit."""
        assert self.anatomy.from_template
        atlas, grid = built_in_atlas(), self.anatomy.grid
        is_cortex = np.isin(atlas.label_of, CORTICES)[atlas.parts[..., 0]]
        voxels = np.argwhere(is_cortex & (atlas.weights[..., 0] > 127))[::3]
        points = moved(atlas.affine, voxels.astype(np.float32))
        mask = Volume(self.anatomy.mask.view(np.uint8), grid.affine_mm)
        seen = mask.at(self.anatomy.from_template(points).T, order=0, extend=False)
        parcels = parcel_at(points)
        sizes = np.bincount(parcels).astype(float)
        return np.bincount(parcels, seen == 0) / sizes, sizes


def _where(values: Array, known: NDArray[np.bool_]) -> list[float | None]:
    return [
        value if is_known else None for value, is_known in zip(values.tolist(), known, strict=True)
    ]
