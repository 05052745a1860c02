"""Intensities on a scale that makes priors, and so results, independent of the scanner's units."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import NDArray

from gmrfseg.machine.kernels import Array, Floats

#: At most this share of the voxels, at each end, may be too extreme to belong to any class.
EXTREME_SHARE = 0.005

#: Values further than this many SDs from the centre are moved in, so that their squares are finite.
_CLIP = 1e3
_SAMPLE = 200_000


@dataclass(frozen=True, eq=False)
class Intensities:
    """Values divided by their SD. They are not shifted, because the bias multiplies them.

    Attributes
    ----------
    values
        (channels, sites), float32.
    scale
        The SD of each channel's ordinary values, in the scan's units, (channels,).
    centre, low, high
        The mean of the ordinary values, and the limits beyond which a value is extreme.
    resolution
        The least noise SD that the data can show: half a grey level.
    """

    values: Floats
    scale: Array
    centre: Array
    low: Array
    high: Array
    resolution: Array

    @classmethod
    def standardise(cls, raw: Floats, classes: int) -> Self:
        """`raw` is (channels, sites), finite, and constant in no channel."""
        statistics = np.array([_describe(channel, classes) for channel in raw])
        scale = statistics[:, 0]
        centre, low, high, resolution = statistics[:, 1:].T / scale
        values = np.empty_like(raw)
        for c, channel in enumerate(raw):
            values[c] = np.clip(channel / scale[c], centre[c] - _CLIP, centre[c] + _CLIP)
        return cls(values, scale, centre, low, high, resolution)

    @property
    def ordinary(self) -> Array:
        return np.array([self.low, self.high])

    def extreme(self, sites: NDArray[np.int64] | slice = slice(None)) -> NDArray[np.bool_]:
        """Whether each of `sites` has an extreme value in any channel."""
        values = self.values[:, sites]
        return np.asarray(
            ((values < self.low[:, None]) | (values > self.high[:, None])).any(axis=0)
        )

    def ordinary_sites(self, count: int, rng: np.random.Generator) -> NDArray[np.int64]:
        """A random sample of at most `count` sites, without the extreme ones."""
        sites = self.values.shape[1]
        chosen = np.sort(rng.choice(sites, min(count, sites), replace=False))
        ordinary = ~self.extreme(chosen)
        return np.asarray(chosen[ordinary] if ordinary.any() else chosen)


def _describe(channel: Floats, classes: int) -> tuple[float, ...]:
    sample = channel[:: -(-len(channel) // _SAMPLE)].astype(np.float64)
    low, high = np.quantile(sample, [EXTREME_SHARE, 1 - EXTREME_SHARE])
    if low == high:
        sample = channel.astype(np.float64)
        low, high = sample.min(), sample.max()
    low, high = low - (high - low) / 2, high + (high - low) / 2
    sample = sample[(sample >= low) & (sample <= high)]
    grey_levels = np.unique(sample)
    # An image with no more grey levels than classes is free of noise, rather than rounded.
    step = np.median(np.diff(grey_levels)) if len(grey_levels) > classes else 0.0
    return sample.std(), sample.mean(), low, high, max(step / 2, sample.std() / 200)
