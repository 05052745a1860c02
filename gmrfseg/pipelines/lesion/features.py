"""The covariates of the classifier, the same in training and in use."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import NDArray

from gmrfseg.inference.star.effects import Codes, Span
from gmrfseg.io.grid import Grid
from gmrfseg.machine.kernels import Floats
from gmrfseg.pipelines.lesion.measures import Measures

#: A voxel of lower `brightness` is never a lesion.
LEAST_BRIGHTNESS = 0.25

#: The features that training chooses among, with the range over which each one's effect may vary.
VOXEL_SPANS = {
    "network": Span(-10.0, 5.0),
    "brightness": Span(LEAST_BRIGHTNESS, 3.0),
    "belief": Span(0.0, 0.5),
    "share_of_peak": Span(0.1, 1.0),
    "near_peak": Span(0.3, 5.0),
    "wide_peak": Span(0.3, 3.0),
    "near_share": Span(0.2, 1.7),
    "wide_share": Span(0.1, 1.5),
    "mirrored": Span(0.0, 3.0),
    "normal_around": Span(0.0, 0.75),
    "spot": Span(-0.3, 0.35),
    "near_spot": Span(0.0, 0.6),
    "ridge": Span(0.0, 0.9),
    "roundness": Span(-0.75, 0.55),
    "from_midline": Span(0.0, 20.0),
    "to_ventricle": Span(0.0, 40.0),
    "patch_to_ventricle": Span(1.5, 10.0),
    "to_cortex": Span(0.0, 20.0),
    "to_edge": Span(0.0, 40.0),
    "white_matter": Span(0.0, 1.0),
    "in_own_white": Span(0.0, 1.0),
    "in_own_lesion": Span(0.0, 1.0),
    "in_white": Span(0.0, 1.0),
    "in_ventricles": Span(0.0, 0.6),
    "in_deep_grey": Span(0.0, 0.85),
    "in_limbic": Span(0.0, 0.85),
    "in_infratentorial": Span(0.0, 1.0),
}
T1_SPANS = {"t1": Span(0.3, 1.3), "t1_darkness": Span(-1.0, 3.0)}
SPANS = VOXEL_SPANS | T1_SPANS | {"excess": Span(0.0, 8.0)}


@dataclass(frozen=True, eq=False)
class Features:
    """Those of the `sites` that are bright enough to be lesion.

    Attributes
    ----------
    voxels
        Their flat indices in `grid`.
    positions
        Their places in the template, in mm, (3, sites).
    codes
        Each feature's levels on its span.
    """

    grid: Grid
    sites: NDArray[np.intp]
    voxels: NDArray[np.integer]
    positions: Floats
    codes: dict[str, Codes]

    @classmethod
    def of(cls, measures: Measures, grid: Grid, names: Iterable[str]) -> Self:
        placement = measures.placement
        in_brain = placement.grey + placement.white > 0.05
        sites = np.flatnonzero((measures.brightness > LEAST_BRIGHTNESS) & in_brain)
        codes = {name: SPANS[name].encode(measures[name][sites]) for name in dict.fromkeys(names)}
        return cls(
            grid, sites, placement.lattice.voxels()[sites], placement.positions[:, sites], codes
        )

    def values(self, name: str, rows: NDArray[np.intp]) -> Floats:
        return np.asarray(SPANS[name].values[self.codes[name][rows]], np.float32)
