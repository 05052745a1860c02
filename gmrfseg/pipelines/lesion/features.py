"""The covariates of the classifier, the same in training and in use.

A model file's effects hold only for these definitions: a change to one needs a new name.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from gmrfseg.inference.star.effects import Span
from gmrfseg.machine.kernels import Floats
from gmrfseg.pipelines.lesion.placement import Anatomy, above_csf
from gmrfseg.pipelines.lesion.tissue import Tissue

#: A voxel of lower `brightness` is never a lesion.
LEAST_BRIGHTNESS = 0.25

#: Each feature, with the range over which its effect may vary.
SPANS = {
    "brightness": Span(LEAST_BRIGHTNESS, 3.0),
    "belief": Span(0.0, 0.5),
    "share_of_peak": Span(0.1, 1.0),
    "wide_peak": Span(0.3, 3.0),
    "white_matter": Span(0.0, 1.0),
    "from_midline": Span(0.0, 20.0),
    "t1": Span(0.3, 1.3),
}

#: Bright cortex typically lies this far above white matter. The unit of `brightness` is halfway
#: between that and the scan's own contrast, which blur can bring near to zero.
_TYPICAL_CONTRAST = 0.22

#: The middle of the lateral ventricles in the template, in mm.
_VENTRICLES = np.array([0, -10, 20], np.float32)


@dataclass(frozen=True, eq=False)
class Features:
    """The `values` of each feature at the `candidates`: the sites bright enough to be lesion."""

    candidates: NDArray[np.intp]
    values: dict[str, Floats]
    like_a_flair: bool

    @classmethod
    def measure(cls, channels: Floats, anatomy: Anatomy) -> Self:
        """`channels` (1 or 2, sites) are the FLAIR, and perhaps a T1."""
        near = _Neighbourhoods(anatomy)
        flair, *t1 = (near.mean(above_csf(channel), 0.6) for channel in channels)
        tissue = Tissue.measure(flair, anatomy)
        unit = (max(tissue.bright_grey - 1, 0) + _TYPICAL_CONTRAST) / 2
        brightness = 1 + (tissue.values - tissue.bright_grey) / unit
        solid = np.clip((tissue.values - 0.55) / 0.3, 0, 1)
        patch = np.clip(brightness - 0.5, 0.01, 1.5) ** 2
        values = {
            "brightness": brightness,
            # Schmidt 2017, 6.1.2.
            "belief": np.maximum(tissue.values / tissue.grey - 1, 0) * anatomy.white,
            # Raters outline a lesion at a share of its own peak, however bright that is.
            "share_of_peak": brightness / np.maximum(near.peak(brightness, 2.4), 0.3),
            "wide_peak": near.peak(near.mean(brightness, 1.2, solid), 4.8),
            # That of the whole bright patch, so that a lesion's edge goes with its core.
            "white_matter": near.mean(anatomy.white, 2.5, patch),
            "from_midline": np.abs(anatomy.positions[0]),
        }
        if t1:
            values["t1"] = Tissue.measure(t1[0], anatomy, t1=True).values
        in_brain = anatomy.grey + anatomy.white > 0.05
        candidates = np.flatnonzero((brightness > LEAST_BRIGHTNESS) & in_brain)
        return cls(
            candidates,
            {name: v[candidates] for name, v in values.items()},
            _like_a_flair(tissue, anatomy),
        )


def _like_a_flair(tissue: Tissue, anatomy: Anatomy) -> bool:
    """In a T1 the cortex is darker than white matter, and in a T2 the ventricles are brighter."""
    central = np.abs(anatomy.positions.T - _VENTRICLES).max(axis=1) < 25
    csf = tissue.values[central & (anatomy.grey + anatomy.white < 0.3)]
    return bool(tissue.grey > 0.95 and 2 * np.sum(csf > tissue.bright_grey) <= len(csf))


class _Neighbourhoods:
    """Filters on values at the sites, with widths in the template's mm."""

    def __init__(self, anatomy: Anatomy) -> None:
        self._lattice, self._spacing = anatomy.lattice, anatomy.spacing

    def _blurred(self, values: Floats, sd: float) -> Floats:
        """With zeros outside the mask."""
        box = self._lattice.box_of(values)
        box = ndimage.gaussian_filter(box, sd / self._spacing, mode="constant", truncate=3)
        return np.asarray(box.take(self._lattice.positions))

    def mean(self, values: Floats, sd: float, weights: Floats | None = None) -> Floats:
        weights = np.ones_like(values) if weights is None else weights
        total = np.maximum(self._blurred(weights, sd), 1e-6)
        return np.asarray(self._blurred(values * weights, sd) / total)

    def peak(self, values: Floats, radius: float) -> Floats:
        widths = 2 * np.rint(radius / self._spacing).astype(int) + 1
        box = ndimage.maximum_filter(self._lattice.box_of(values), widths)
        return np.asarray(box.take(self._lattice.positions))
