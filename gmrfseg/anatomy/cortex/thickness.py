"""The cortex's thickness, as line integrals of its partial volume (Aganj et al. 2009).

A line starts wherever the white matter's surface passes between two voxels, and follows the normal
there (Scott et al. 2009). The grey matter on it is summed as far as the CSF, or as the dip where
two banks of a sulcus touch. A line that meets white matter again has crossed both, and is halved.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from gmrfseg.machine.kernels import Array, kernel, subkernel

#: Fractions of a voxel, out of 255.
Fractions = NDArray[np.uint8]

#: In mm: a step along a line, how far it goes inwards and outwards, and the thickest cortex. A line
#: with more runs along the cortex, and not across it.
_STEP, _INWARDS, _OUTWARDS, _THICKEST = 0.4, 2.4, 11.0, 6.0

#: A line starts in the cortex if it finds this fraction of it so many mm out.
_LEAST_CORTEX, _PROBE = 0.3, 0.8

#: Grey matter ends below the first fraction, or where it has fallen and risen again by the second.
_NONE, _DIP = 0.02, 0.12


class Thicknesses(NamedTuple):
    """Of each label: the mean in mm, which is NaN with no line; and the surface's area in mm2."""

    means: Array
    areas: Array


def thicknesses(
    white: Fractions, cortex: Fractions, labels: NDArray[np.uint8], count: int, spacing: Array
) -> Thicknesses:
    """From 3D maps with this `spacing`. A line counts for the label just outside its start."""
    white, cortex, labels = (np.ascontiguousarray(np.pad(a, 2)) for a in (white, cortex, labels))
    sums = np.zeros((2, 256))
    _add_lines(white, cortex, labels, np.asarray(spacing, float), sums)
    totals, areas = sums[:, :count]
    return Thicknesses(totals / np.where(areas > 0, areas, np.nan), areas)


@kernel
def _add_lines(
    white: Fractions, cortex: Fractions, labels: NDArray[np.uint8], spacing: Array, sums: Array
) -> None:
    """Each line stands for its piece of the surface, whose area is its weight."""
    for i in range(1, white.shape[0] - 2):
        for j in range(1, white.shape[1] - 2):
            for k in range(1, white.shape[2] - 2):
                for axis in range(3):
                    a, b, c = int(axis == 0), int(axis == 1), int(axis == 2)
                    here, there = white[i, j, k] - 127.5, white[i + a, j + b, k + c] - 127.5
                    if here * there > 0:
                        continue
                    share = here / (here - there)
                    start = i + a * share, j + b * share, k + c * share
                    u, v, w = _slope(white, i, j, k)
                    p, q, r = _slope(white, i + a, j + b, k + c)
                    u = (u + share * (p - u)) / spacing[0]
                    v = (v + share * (q - v)) / spacing[1]
                    w = (w + share * (r - w)) / spacing[2]
                    scale = -1 / (np.sqrt(u * u + v * v + w * w) + 1e-9)
                    mm = scale * u / spacing[0], scale * v / spacing[1], scale * w / spacing[2]
                    if _along(cortex, start, mm, _PROBE) < _LEAST_CORTEX:
                        continue
                    length = _integral(white, cortex, start, mm)
                    if length > _THICKEST:
                        continue
                    face = spacing[0] * spacing[1] * spacing[2] / spacing[axis]
                    area = face * abs(scale * (a * u + b * v + c * w))
                    label = labels[i, j, k] if here < 0 else labels[i + a, j + b, k + c]
                    sums[0, label] += area * length
                    sums[1, label] += area


Triple = tuple[float, float, float]


@subkernel
def _slope(values: Fractions, i: int, j: int, k: int) -> Triple:
    """Sobel's, in any unit."""
    u = v = w = 0.0
    for a in range(-1, 2):
        for b in range(-1, 2):
            for c in range(-1, 2):
                value = values[i + a, j + b, k + c] * (2 - abs(a)) * (2 - abs(b)) * (2 - abs(c))
                u, v, w = u + a * value, v + b * value, w + c * value
    return u, v, w


@subkernel
def _integral(white: Fractions, cortex: Fractions, start: Triple, mm: Triple) -> float:
    """`mm` is the step in voxels that leads 1 mm outwards. Infinite if the cortex has no end."""
    inner, last = 0.0, 1.0
    for step in range(int(_INWARDS / _STEP)):
        grey = _along(cortex, start, mm, -(step + 0.5) * _STEP)
        if grey > last or grey < _NONE:
            break
        inner, last = inner + grey * _STEP, grey
    total, peak, lowest, at_lowest, is_white = inner, 0.0, 1.0, 0.0, False
    for step in range(int(_OUTWARDS / _STEP)):
        distance = (step + 0.5) * _STEP
        grey = _along(cortex, start, mm, distance)
        total, peak = total + grey * _STEP, max(peak, grey)
        if peak - _DIP > grey and grey < lowest:
            lowest, at_lowest = grey, total - grey * _STEP / 2
            is_white = 2 * _along(white, start, mm, distance) > 1 - grey
        if grey > lowest + _DIP or lowest < _NONE:
            return at_lowest / 2 if is_white else at_lowest
    return np.inf


@subkernel
def _along(values: Fractions, start: Triple, mm: Triple, distance: float) -> float:
    x = min(max(start[0] + distance * mm[0], 0), values.shape[0] - 1.001)
    y = min(max(start[1] + distance * mm[1], 0), values.shape[1] - 1.001)
    z = min(max(start[2] + distance * mm[2], 0), values.shape[2] - 1.001)
    i, j, k, total = int(x), int(y), int(z), 0.0
    for a in range(2):
        for b in range(2):
            near, far = float(values[i + a, j + b, k]), float(values[i + a, j + b, k + 1])
            weight = (x - i if a else i + 1 - x) * (y - j if b else j + 1 - y)
            total += weight * (near + (z - k) * (far - near))
    return total / 255
