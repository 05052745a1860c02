"""The automatic mask, and a check of whether it holds a brain or a whole head."""

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from gmrfseg.inference.lattice import bounding_box
from gmrfseg.machine.kernels import Floats

Mask = NDArray[np.bool_]

#: Brains reach about 2 l, and heads with a neck about 6 l.
HEAD_LITRES = (2.3, 8.0)

#: A constant border is a class, not padding, if the rest has no more grey levels than this.
_NOISE_FREE_LEVELS = 40

#: A larger hole, in voxels, was cut out on purpose.
_LARGEST_HOLE = 8


def foreground(volume: Floats) -> Mask:
    """The voxels that are finite and differ from the background.

    The background is zero, or the constant that pads a z-scored or CT scan. Small holes are kept
    if the foreground's values reach down to the background's, as those of dark CSF may.
    """
    finite = np.isfinite(volume)
    background = _background(volume, finite)
    mask: Mask = finite & (volume != background)
    if mask.any():
        values = volume[mask]
        if values.min() - background <= 0.02 * (np.median(values) - background):
            crop = bounding_box(mask)
            holes, _ = ndimage.label(fill_holes(mask[crop]) & ~mask[crop] & finite[crop])
            small = np.bincount(holes.ravel()) <= _LARGEST_HOLE
            mask[crop] |= small[holes] & (holes > 0)
    return mask


def fill_holes(mask: Mask) -> Mask:
    """`mask` with what it encloses; within its plane, if it is one slice thick."""
    outside, _ = ndimage.label(np.pad(~mask.squeeze(), 1, constant_values=True))
    filled = (outside != outside.flat[0])[(slice(1, -1),) * outside.ndim]
    return np.asarray(filled.reshape(mask.shape))


def looks_like_a_head(volume: Floats, mask: Mask, spacing: NDArray[np.float64]) -> bool:
    """Whether the bright tissue, with all that it encloses, has the volume of a head."""
    strides = np.maximum(3 // spacing, 1).astype(int)
    thin = tuple(slice(None, None, stride) for stride in strides)
    volume, mask = volume[thin], mask[thin]
    if min(volume.shape) == 1 or not mask.any():
        return False
    low, high = np.quantile(volume[mask], [0.02, 0.98])
    tissue = fill_holes(mask & (volume > low + 0.1 * (high - low)))
    litres = tissue.sum() * np.prod(spacing * strides) / 1e6
    return bool(HEAD_LITRES[0] < litres < HEAD_LITRES[1])


def _background(volume: Floats, finite: Mask) -> float:
    """The value that fills most of the image's edges, else zero."""
    ends = np.ix_(*[np.isin(np.arange(n), (0, n - 1)).astype(np.uint8) for n in volume.shape])
    values, counts = np.unique(volume[sum(ends) >= 2], return_counts=True)
    common = float(values[counts.argmax()])
    if common == 0 or not np.isfinite(common) or counts.max() < counts.sum() / 2:
        return 0.0
    rest = volume[finite & (volume != common)]
    return common if len(np.unique(rest)) > _NOISE_FREE_LEVELS else 0.0
