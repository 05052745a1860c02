"""The lesion maps, and the table of lesions."""

import math
from collections.abc import Sequence
from functools import cached_property
from pathlib import Path
from typing import Any, ClassVar

import numpy as np
from nibabel.affines import apply_affine
from numpy.typing import NDArray
from scipy import ndimage

from gmrfseg.inference.mcmc.diagnostics import Estimate
from gmrfseg.io.scan import Scan
from gmrfseg.machine.kernels import Floats
from gmrfseg.pipelines.lesion.lesions import Lesions, count_interval
from gmrfseg.pipelines.lesion.places import place_names
from gmrfseg.pipelines.lesion.record import LesionArrays, LesionSettings
from gmrfseg.pipelines.lesion.scores import score_run
from gmrfseg.runs.classes import ClassOutputs, bits, intervals_in_words, volume_in_words
from gmrfseg.runs.outputs import Headline, Maps, Rows
from gmrfseg.runs.template_space import TemplateOutputs

_COLUMNS = (
    *("index", "volume_ml", "voxels", "x", "y", "z", "mni_x", "mni_y", "mni_z"),
    *("probability", "max_probability", "place"),
)

#: The weight of each source of the load's repeat SD, from `benchmarks.rescans`.
REPEAT_WEIGHTS = {"together": 0.01, "apart": 1.0}


class LesionOutputs(TemplateOutputs, ClassOutputs):
    IN_THE_TEMPLATE: ClassVar[dict[str, bool]] = {"template_lesion": False}
    OPTIONAL = (*ClassOutputs.OPTIONAL, *IN_THE_TEMPLATE)
    MAPS = (*ClassOutputs.MAPS, "lesion_index", *IN_THE_TEMPLATE)
    TABLES = ("lesions",)

    def _maps(self) -> Maps:
        return super()._maps() | {
            "lesion_index": lambda: self.lesion_index,
            "template_lesion": lambda: self.probseg[0],
        }

    @cached_property
    def arrays(self) -> LesionArrays:
        return LesionArrays.read(self.record.constants)

    @cached_property
    def probseg(self) -> Floats:
        return np.clip(self.posterior.mean("probability"), 0, 1)

    @cached_property
    def estimates(self) -> dict[str, Estimate]:
        return {name: e.without_chain("resampled") for name, e in self.posterior.estimates.items()}

    @cached_property
    def entropy(self) -> Floats:
        return bits(np.vstack([self.probseg, 1 - self.probseg]))

    @cached_property
    def lesion_index(self) -> NDArray[np.int32]:
        """Each site's row in the table of lesions, or 0."""
        above = np.flatnonzero(
            self.probseg[0] > LesionSettings.read(self.record.settings).threshold
        )
        labels = np.zeros(len(self.record.voxels), np.int32)
        labels[above] = Lesions.among(self.record.voxels[above], self.record.grid).label(above >= 0)
        return labels

    @cached_property
    def dseg(self) -> NDArray[np.uint8]:
        return (self.lesion_index > 0).astype(np.uint8)

    def tables(self) -> dict[str, Rows]:
        grid, sites = self.record.grid, np.flatnonzero(self.lesion_index)
        if not len(sites):
            return {"lesions": Rows(_COLUMNS, [])}
        labels, probability = self.lesion_index[sites], self.probseg[0, sites]
        indices, counts = np.unique(labels, return_counts=True)
        places = np.unravel_index(self.record.voxels[sites], grid.shape, order="F")
        centres = np.column_stack([ndimage.mean(axis, labels, indices) for axis in places])
        to_template = self.record.anatomy.to_template
        assert to_template
        world = apply_affine(grid.affine_mm, centres)
        columns = (
            *(indices, counts * grid.voxel_ml, counts, *world.T.round(1)),
            *apply_affine(to_template.affine, world).T.round(1),
            *(
                f(probability, labels, indices).astype(float).round(4)
                for f in (ndimage.mean, ndimage.maximum)
            ),
            self._places(sites, labels - 1),
        )
        cells = zip(*(column.tolist() for column in columns), strict=True)
        return {"lesions": Rows(_COLUMNS, [dict(zip(_COLUMNS, row, strict=True)) for row in cells])}

    def _places(self, sites: NDArray[np.intp], labels: NDArray[np.int32]) -> NDArray[Any]:
        """A run of version 1 did not keep what they need."""
        if self.arrays.surroundings is None:
            return np.full(labels.max() + 1, None)
        return place_names(self.arrays.surroundings[sites], labels)

    @property
    def repeat_sources(self) -> dict[str, float]:
        """Voxels near the threshold change sides in another scan: together, and each by itself."""
        voxel_ml, chances = self.record.grid.voxel_ml, self.probseg[0]
        unsure = float(4 * chances @ (1 - chances)) * voxel_ml
        return {"together": unsure, "apart": float(np.sqrt((unsure + voxel_ml) * voxel_ml))}

    def repeat_sds(self) -> list[float | None]:
        return [math.hypot(*(REPEAT_WEIGHTS[name] * x for name, x in self.repeat_sources.items()))]

    def headline(self) -> Headline:
        found, (load,) = self.summary()["lesions"], self.volumes()
        count = "{count} ({count_q025} to {count_q975})".format(**found)
        return Headline(
            ["Lesions", "Their volume (ml)", "Load (ml)", "On rescanning", "Posterior"],
            [[count, f"{found['volume_ml']:.2f}", *volume_in_words(load)]],
            intervals_in_words([load]),
        )

    @classmethod
    def score(
        cls, folder: Path, names: Sequence[str], probabilities: Scan, truth: Scan, score_zero: bool
    ) -> dict[str, Any]:
        return score_run(folder, probabilities, truth)

    def summary(self) -> dict[str, Any]:
        low, high = count_interval(self.posterior.traces["lesion_count"])
        return {
            "lesions": {
                "count": int(self.lesion_index.max()),
                "volume_ml": int(self.dseg.sum()) * self.record.grid.voxel_ml,
                "count_q025": low,
                "count_q975": high,
            },
            "registration": {
                "agreement": float(self.arrays.registration_agreement),
                "overlap": float(self.arrays.registration_overlap),
            },
        }
