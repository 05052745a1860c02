"""A scan's own normal tissue: its bias field, and the levels of white and grey matter.

Lesions spoil none of these. The field is a robust fit, the white level is a mode, and the grey
levels come from the cortex.
"""

from dataclasses import dataclass
from itertools import product
from typing import Self

import numpy as np

from gmrfseg.machine.kernels import Floats
from gmrfseg.pipelines.lesion.placement import Anatomy

_POWERS = [powers for powers in product(range(4), repeat=3) if sum(powers) <= 3]
_BIAS_SITES = 50_000

#: Voxels this many robust SDs from the fitted field have no say in it.
_TUKEY_SDS = 3.0

#: With a smaller share of normal white matter, the scan is of some other contrast.
_LEAST_NORMAL = 0.25

#: The brain's centre and radius in the template, in mm.
_CENTRE, _RADIUS = np.array([[0], [-20], [12]], np.float32), np.float32(80)


@dataclass(frozen=True, eq=False)
class Tissue:
    """Bias-corrected `values` at the sites, as multiples of normal white matter.

    Attributes
    ----------
    grey, bright_grey
        The median of the cortex, and its 90th percentile.
    """

    values: Floats
    grey: float
    bright_grey: float

    @classmethod
    def measure(cls, values: Floats, anatomy: Anatomy, *, t1: bool = False) -> Self:
        """`values` are a FLAIR's or a T1's, with CSF at 0 and tissue near 1."""
        values = values / _bias(values, anatomy)
        white, cortex = values[anatomy.white > 0.9], values[anatomy.grey > 0.7]
        # A heavy load could outnumber normal white matter, which lies on one side of the cortex.
        normal = white[white > np.median(cortex) if t1 else white < 1.15 * np.median(cortex)]
        level = max(_mode(normal if len(normal) > _LEAST_NORMAL * len(white) else white), 0.1)
        # Darker cortex holds some CSF.
        values, cortex = values / level, cortex[cortex > (0.4 if t1 else 0.8) * level] / level
        grey, bright = np.quantile(cortex, [0.5, 0.9]).tolist() if len(cortex) else (1.0, 1.0)
        return cls(values, grey, bright)


def _bias(values: Floats, anatomy: Anatomy) -> Floats:
    """The exponential of a cubic, fitted beside the contrast between grey and white matter."""
    places = (anatomy.positions - _CENTRE) / _RADIUS
    usable = np.flatnonzero((anatomy.grey + anatomy.white > 0.9) & (values > 0.5))
    if len(usable) < 10 * len(_POWERS):
        return np.ones_like(values)
    some = usable[:: -(-len(usable) // _BIAS_SITES)]
    monomials = [np.prod(places[:, some].T ** np.array(powers), axis=1) for powers in _POWERS]
    design, logs = np.column_stack([*monomials, anatomy.grey[some]]), np.log(values[some])
    residuals = logs - np.median(logs)
    for _ in range(8):
        reach = _TUKEY_SDS * max(1.4826 * np.median(np.abs(residuals)), 1e-3)
        weighted = design.T * np.maximum(1 - (residuals / reach) ** 2, 0) ** 2
        fitted = np.linalg.solve(weighted @ design + np.eye(len(weighted)), weighted @ logs)
        residuals = logs - design @ fitted
    x, y, z = ([1, p, p * p, p * p * p] for p in places)
    terms = zip(fitted[:-1].astype(np.float32), _POWERS, strict=True)
    return np.asarray(np.exp(np.clip(sum(c * x[i] * y[j] * z[k] for c, (i, j, k) in terms), -2, 2)))


def _mode(values: Floats) -> float:
    """The mean of the densest eighth, found by halving (Bickel and Fruehwirth 2006)."""
    values = np.sort(values)
    for _ in range(3):
        half = len(values) // 2
        first = np.argmin(values[half : 2 * half] - values[:half])
        values = values[first : first + half]
    return float(values.mean())
