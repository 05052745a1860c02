"""Intensities on a scale that makes priors, and so results, independent of the scanner's units."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
from numpy.typing import NDArray

from gmrfseg.machine.kernels import Array, Floats

#: At most this share of the voxels, at each end, may be too extreme to belong to any class.
EXTREME_SHARE = 0.005

#: The `suspicion` of a site that cannot be an outlier.
NO_SUSPICION = np.float32(-1e30)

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
    centre, span
        The mean of the ordinary values, and the width of the range beyond which one is extreme.
    resolution
        The least noise SD that the data can show: half a grey level.
    suspicion
        The log of each site's factor on the odds of an outlier, (sites,); see `outliers`.
    """

    values: Floats
    scale: Array
    centre: Array
    span: Array
    resolution: Array
    suspicion: Floats

    @classmethod
    def standardise(cls, raw: Floats, classes: int, suspicion: Floats | None = None) -> Self:
        """`raw` is (channels, sites), finite, and constant in no channel.

        Clusters of candidates have no say in the scale. Extreme values become candidates too.
        """
        if suspicion is None:
            suspicion = np.full(raw.shape[1], NO_SUSPICION)
        plain = [channel[suspicion <= 0] for channel in raw]
        statistics = np.array(
            [
                _describe(own if len(own) and np.ptp(own) else channel, classes)
                for own, channel in zip(plain, raw, strict=True)
            ]
        )
        scale = statistics[:, 0]
        centre, low, high, resolution = statistics[:, 1:].T / scale
        values = np.empty_like(raw)
        for c, channel in enumerate(raw):
            values[c] = np.clip(channel / scale[c], centre[c] - _CLIP, centre[c] + _CLIP)
        extreme = ((values < low[:, None]) | (values > high[:, None])).any(axis=0)
        suspicion = np.where(extreme, np.maximum(suspicion, 0), suspicion)
        return cls(values, scale, centre, high - low, resolution, suspicion)

    @cached_property
    def outlier_candidates(self) -> NDArray[np.uint32]:
        """The sites that may be outliers."""
        return np.flatnonzero(self.suspicion > NO_SUSPICION).astype(np.uint32)

    def at(self, sites: NDArray[np.int64]) -> Self:
        return replace(
            self, values=self.values.take(sites, axis=1), suspicion=self.suspicion[sites]
        )

    def ordinary_sites(self, count: int, rng: np.random.Generator) -> NDArray[np.int64]:
        """A random sample of at most `count` sites, without the candidates."""
        sites = self.values.shape[1]
        chosen = np.sort(rng.choice(sites, min(count, sites), replace=False))
        ordinary = self.suspicion[chosen] == NO_SUSPICION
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
