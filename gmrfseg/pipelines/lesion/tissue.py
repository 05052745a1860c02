"""A scan's own normal tissue: its bias field, and the levels of white and grey matter.

Lesions spoil none of these. The field is a robust fit, the white level is a mode, and the grey
levels come from the cortex.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from gmrfseg.anatomy.bias import SmoothBias
from gmrfseg.machine.kernels import Floats
from gmrfseg.pipelines.lesion.placement import Placement

#: With a smaller share of normal white matter, the scan is of some other contrast.
_LEAST_NORMAL = 0.25

#: The brain's centre and radius in the template, in mm.
_CENTRE, _RADIUS = np.array([0.0, -20, 12]), 80.0


@dataclass(frozen=True, eq=False)
class Tissue:
    """Bias-corrected `values` at the sites, as multiples of normal white matter.

    Attributes
    ----------
    gains
        What the values were divided by.
    grey, bright_grey
        The median of the cortex, and its 90th percentile.
    """

    values: Floats
    gains: Floats
    grey: float
    bright_grey: float

    @classmethod
    def measure(cls, values: Floats, placement: Placement, *, t1: bool = False) -> Self:
        """`values` are a FLAIR's or a T1's, with CSF at 0 and tissue near 1."""
        bias = _bias(values, placement)
        values = values / bias
        white, cortex = values[placement.white > 0.9], values[placement.grey > 0.7]
        # A heavy load could outnumber normal white matter, which lies on one side of the cortex.
        normal = white[white > np.median(cortex) if t1 else white < 1.15 * np.median(cortex)]
        level = max(_mode(normal if len(normal) > _LEAST_NORMAL * len(white) else white), 0.1)
        # Darker cortex holds some CSF.
        values, cortex = values / level, cortex[cortex > (0.4 if t1 else 0.8) * level] / level
        grey, bright = np.quantile(cortex, [0.5, 0.9]).tolist() if len(cortex) else (1.0, 1.0)
        return cls(values, bias * np.float32(level), grey, bright)


def _bias(values: Floats, placement: Placement) -> Floats:
    """It is fitted to solid tissue, in bands of the template's share of grey matter."""
    usable = np.flatnonzero((placement.grey + placement.white > 0.9) & (values > 0.5))
    if placement.version == 1:
        from gmrfseg.pipelines.lesion.earlier_models import bias_field

        return bias_field(values, placement.positions, placement.grey, usable)
    points, bands = np.ascontiguousarray(placement.positions.T), (4 * placement.grey).astype(int)
    flat = SmoothBias(0, 1, _CENTRE, _RADIUS)
    return flat.refitted(values[usable], points[usable], bands[usable]).gains(points)


def _mode(values: Floats) -> float:
    """The mean of the densest eighth, found by halving (Bickel and Fruehwirth 2006)."""
    values = np.sort(values)
    for _ in range(3):
        half = len(values) // 2
        first = np.argmin(values[half : 2 * half] - values[:half])
        values = values[first : first + half]
    return float(values.mean())
