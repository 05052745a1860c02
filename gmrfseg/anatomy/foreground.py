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

#: As a share of the foreground.
_FEW_HOLES = 0.001


#: Background is fainter than this share of typical tissue. A mask has a fringe of it if it makes up
#: so much of the surface, or a third as much where no value overshoots it.
_FAINT, _FAINT_SURFACE = 0.02, 0.12

#: Such a background varies by less than this share of the tissue's step from voxel to voxel.
_SMOOTHER = 0.2

#: Tissue then begins at this share of its typical value. At the surface, a voxel that is darker
#: than all but this share of the inside is mostly background.
_EDGE, _DARKEST = 0.1, 0.03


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
            small = (np.bincount(holes.ravel()) <= _LARGEST_HOLE)[holes] & (holes > 0)
            mask[crop] |= _dark_holes(small, mask[crop], np.abs(volume[crop] - background))
    return mask


def _dark_holes(holes: Mask, mask: Mask, heights: Floats) -> Mask:
    """All, unless they outnumber the next darkest voxels; then they were mostly cut out."""
    inside = heights[mask]
    typical = np.median(inside)
    faint = np.count_nonzero(inside <= max(_FAINT * typical, inside.min()))
    if holes.sum() <= max(faint, _FEW_HOLES * len(inside), _LARGEST_HOLE):
        return holes
    dark = mask & (heights < _EDGE * typical)
    return np.asarray(holes & ndimage.binary_dilation(dark, np.ones((3, 3, 3), bool)))


def without_fringe(volume: Floats, mask: Mask) -> Mask:
    """`mask` less any background that is only nearly constant, as resampling leaves it."""
    rim, crop = volume[_edges(volume.shape)], bounding_box(mask)
    rim, inside = rim[np.isfinite(rim)], mask[crop].squeeze()
    if not rim.size or inside.ndim < 2:
        return mask
    heights = np.where(inside, volume[crop].squeeze() - np.median(rim), 0)
    sample = heights[inside][::7]
    tissue = sample[np.abs(sample) >= 0.25 * np.quantile(np.abs(sample), 0.9)]
    if len(np.unique(tissue)) <= _NOISE_FREE_LEVELS:
        return mask
    typical, side = np.median(np.abs(tissue)), np.sign(tissue).mean()
    # Splines overshoot, so an edge has a lobe of the other sign outside it.
    heights = (heights * np.sign(side) if abs(side) > 0.9 else np.abs(heights)) / typical
    if not _has_a_fringe(heights, inside, np.median(np.abs(rim - np.median(rim))) / typical):
        return mask
    body = inside & fill_holes(heights > _EDGE)
    core = ndimage.binary_erosion(body, border_value=1)
    if abs(side) > 0.9 and core.any():
        body = core | (body & (heights > np.quantile(heights[core], _DARKEST)))
    # What lies further out is not faint in a head, whose air has noise and ghosts.
    further = inside & ~ndimage.binary_dilation(body, iterations=3)
    if np.count_nonzero(np.abs(heights[further]) > _FAINT) > 0.01 * body.sum():
        return mask
    pieces, _ = ndimage.label(body)
    trimmed, large = np.zeros_like(mask), np.bincount(pieces.ravel()) > _LARGEST_HOLE
    trimmed[crop] = (body & large[pieces]).reshape(mask[crop].shape)
    return trimmed if trimmed.any() else mask


def _has_a_fringe(heights: Floats, inside: Mask, background_spread: float) -> bool:
    """A class of the image has its noise. A fringe is far smoother, and lies at the surface."""
    surface = heights[inside & ~ndimage.binary_erosion(inside)]
    least = _FAINT_SURFACE if surface.min() < 0 else _FAINT_SURFACE / 3
    if np.mean(np.abs(surface) < _FAINT) < least:
        return False
    solid = heights > 0.5
    steps = np.abs(np.diff(heights, axis=0))[solid[1:] & solid[:-1]]
    return bool(steps.size and background_spread < _SMOOTHER * np.median(steps))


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


def _edges(shape: tuple[int, ...]) -> Mask:
    ends = np.ix_(*[np.isin(np.arange(n), (0, n - 1)).astype(np.uint8) for n in shape])
    return np.asarray(sum(ends) >= 2)


def _background(volume: Floats, finite: Mask) -> float:
    """The value that fills most of the image's edges, else zero."""
    values, counts = np.unique(volume[_edges(volume.shape)], return_counts=True)
    common = float(values[counts.argmax()])
    if common == 0 or not np.isfinite(common) or counts.max() < counts.sum() / 2:
        return 0.0
    rest = volume[finite & (volume != common)]
    return common if len(np.unique(rest)) > _NOISE_FREE_LEVELS else 0.0
