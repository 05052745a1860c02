"""Candidates: the patches that may be lesions, and what the second stage knows of each.

A model file's effects hold only for these definitions: a change to one needs a new name.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage, spatial, special

from gmrfseg.inference.star.effects import Codes, Span
from gmrfseg.machine.kernels import Floats
from gmrfseg.pipelines.lesion.features import SPANS, Features
from gmrfseg.pipelines.lesion.lesions import Lesions
from gmrfseg.pipelines.lesion.tract import nearness_to_tract

#: The features that the second stage is built on; and from version 3 of the model files.
NEEDED, NEEDED_SINCE_3 = ("excess", "to_ventricle", "to_cortex"), ("network", "mirrored")

#: A candidate's core is at least this probable at the first stage, and this large in ml.
_CORE, _LEAST_ML = 0.05, 0.004

#: Its rim reaches so many mm further, through voxels whose log odds are at least these.
_RIM_MM, _LEAST_LOG_ODDS = 2.5, -7.0

#: Slices are thick from this many mm.
_THICK_MM = 2.5

#: A candidate's size counts for more from about so many ml.
_BULKY_ML = 0.3

#: A voxel is surely lesion above these log odds. The scan's burden counts from about so many ml.
_SURE, _SOME_ML = 1.0, 0.1

#: What says whether a voxel lies within a lesion's outline, and whether a candidate is a lesion.
OUTLINE_SPANS = {
    "log_odds": Span(_LEAST_LOG_ODDS, 4.0),
    "share_of_lesion": Span(0.0, 1.3),
    "support": Span(-6.0, 0.0),
    "network": SPANS["network"],
    "scan_contrast": Span(0.0, 2.0),
    "thick_slices": Span(0.0, 1.0),
    "t1_darkness": Span(-1.0, 3.0),
}
OBJECT_SPANS = {
    "size": Span(-8.0, 2.0),
    "top_log_odds": Span(-3.0, 4.0),
    "mean_log_odds": Span(-3.0, 5.0),
    "peak": Span(-1.2, 2.1),
    "relative_peak": Span(-2.0, 1.0),
    "from_ventricle": Span(0.0, 3.7),
    "from_cortex": Span(0.0, 3.0),
    "bulk": Span(0.0, 5.0),
    "top_network": Span(-6.0, 5.0),
    "mean_network": Span(-6.0, 5.0),
    "symmetry": Span(0.0, 1.5),
    "burden": Span(0.0, 4.0),
    "like_the_tracts": Span(0.0, 4.0),
    "thick_slices": Span(0.0, 1.0),
    "t1_darkness": Span(-1.0, 3.0),
}


@dataclass(frozen=True, eq=False)
class Candidates:
    """The voxels of all candidates, as `rows` of the features.

    Attributes
    ----------
    owners
        Each voxel's candidate, counted from 0.
    core
        Whether the voxel is of its candidate's core, rather than its rim.
    outline, objects
        The levels of the covariates of each voxel, and of each candidate.
    """

    rows: NDArray[np.intp]
    owners: NDArray[np.intp]
    core: NDArray[np.bool_]
    outline: dict[str, Codes]
    objects: dict[str, Codes]

    @classmethod
    def find(cls, features: Features, log_odds: Floats) -> Self:
        """`log_odds` are those of the first stage."""
        seeds = np.flatnonzero(log_odds > special.logit(_CORE))
        numbers = Lesions.among(features.voxels[seeds], features.grid).label(seeds >= 0, _LEAST_ML)
        seeds, labels = seeds[numbers > 0], numbers[numbers > 0].astype(np.intp) - 1
        if not len(seeds):
            none = np.zeros(0, np.uint8)
            outline, objects = (dict.fromkeys(s, none) for s in (OUTLINE_SPANS, OBJECT_SPANS))
            return cls(seeds, labels, seeds > 0, outline, objects)
        rows, spacing = np.flatnonzero(log_odds > _LEAST_LOG_ODDS), features.grid.spacing
        distances, nearest = spatial.KDTree(_indices(features, seeds).T * spacing).query(
            _indices(features, rows).T * spacing, distance_upper_bound=_RIM_MM
        )
        near = np.isfinite(distances)
        rows, weights = rows[near], special.expit(log_odds[seeds]) ** 2
        contrast = max(float(np.average(features.values("excess", seeds), weights=weights)), 0.3)
        outline_values = _of_voxels(features, rows, log_odds[rows], contrast)
        object_values = _of_objects(features, seeds, labels, log_odds[seeds], contrast)
        return cls(
            rows,
            labels[nearest[near]],
            distances[near] == 0,
            {name: OUTLINE_SPANS[name].encode(v) for name, v in outline_values.items()},
            {name: OBJECT_SPANS[name].encode(v) for name, v in object_values.items()},
        )

    @property
    def count(self) -> int:
        return len(self.objects["size"])


def _indices(features: Features, rows: NDArray[np.intp]) -> NDArray[np.intp]:
    return np.array(np.unravel_index(features.voxels[rows], features.grid.shape, order="F"))


def _of_voxels(
    features: Features, rows: NDArray[np.intp], log_odds: Floats, contrast: float
) -> dict[str, Floats]:
    """`contrast` is the excess of the scan's typical lesion."""
    spacing, indices = features.grid.spacing, _indices(features, rows)
    indices -= indices.min(axis=1, keepdims=True)

    def blurred(values: Floats, sd: float) -> Floats:
        box = np.zeros(indices.max(axis=1) + 1, np.float32)
        box[tuple(indices)] = values
        box = ndimage.gaussian_filter(box, sd / spacing, mode="constant", truncate=2.5)
        return np.asarray(box[tuple(indices)])

    chance, excess = special.expit(log_odds), features.values("excess", rows)
    total = np.maximum(blurred(chance**2, 2), 1e-9)
    level = blurred(chance**2 * excess, 2) / total
    values = {
        "log_odds": log_odds,
        "share_of_lesion": excess / np.maximum(level, 0.3),
        "support": np.log(blurred(chance, 1.5) + 0.003),
        "scan_contrast": np.full(len(rows), np.log(contrast)),
        "thick_slices": np.full(len(rows), float(spacing.max() > _THICK_MM)),
    }
    further = (name for name in ("network", "t1_darkness") if name in features.codes)
    return values | {name: features.values(name, rows) for name in further}


def _of_objects(
    features: Features,
    rows: NDArray[np.intp],
    labels: NDArray[np.intp],
    log_odds: Floats,
    contrast: float,
) -> dict[str, Floats]:
    chance, voxel_ml = special.expit(log_odds), features.grid.voxel_ml
    sizes = np.bincount(labels, chance)

    def mean(values: Floats) -> Floats:
        return np.asarray(np.bincount(labels, chance * values) / sizes)

    def highest(values: Floats) -> Floats:
        return np.asarray(ndimage.maximum(values, labels, np.arange(len(sizes))))

    peak = np.maximum(highest(features.values("excess", rows)), 0.3)
    values = {
        "size": np.log(sizes * voxel_ml),
        "top_log_odds": highest(log_odds),
        "mean_log_odds": mean(log_odds),
        "peak": np.log(peak),
        "relative_peak": np.log(peak / contrast),
        "from_ventricle": np.log1p(mean(features.values("to_ventricle", rows))),
        "from_cortex": np.log1p(mean(features.values("to_cortex", rows))),
        "bulk": np.log1p(sizes * voxel_ml / _BULKY_ML),
        "thick_slices": np.full(len(sizes), float(features.grid.spacing.max() > _THICK_MM)),
    }
    if "mirrored" in features.codes:
        network, mirrored = (features.values(name, rows) for name in NEEDED_SINCE_3)
        in_tract = mean(nearness_to_tract(*features.positions[:, rows]))
        sure = np.bincount(labels, network > _SURE) * voxel_ml * (in_tract < 0.4)
        others = 1 + np.maximum(sure.sum() - sure, 0) / _SOME_ML
        symmetry = mean(mirrored) / np.maximum(mean(features.values("excess", rows)), 0.3)
        values |= {
            "top_network": highest(network),
            "mean_network": mean(network),
            "symmetry": symmetry,
            "burden": np.log(others),
            # Healthy tracts are bright on both sides, in a brain that has no other lesion.
            "like_the_tracts": 4 * in_tract * np.interp(symmetry, (0.25, 0.55), (0, 1)) / others,
        }
    if "t1_darkness" in features.codes:
        values["t1_darkness"] = mean(features.values("t1_darkness", rows))
    return values
