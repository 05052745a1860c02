"""A painted FLAIR in a scanner's own slices, which are not interpolated back."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from gmrfseg.machine.kernels import Array, Floats
from training.simulator.fields import blurred, ramp, smooth_field, white_noise


@dataclass(frozen=True)
class Protocol:
    """Slices across an `axis`, each of which is `step` of the body's voxels from the next.

    Attributes
    ----------
    filled
        The share of the step that a slice takes up. The rest is a gap.
    blur, sharpening
        The SD within the slice along each axis, and the strength of the maker's filter.
    noise, grain
        Its SD as a share of white matter, and how far it is smoothed.
    """

    axis: int
    step: float
    filled: float
    blur: tuple[float, float]
    sharpening: float
    noise: float
    grain: float

    @classmethod
    def random(cls, axis: int, step: float, rng: np.random.Generator) -> Self:
        thin = step < 1.5
        rows, columns = rng.uniform(0.35, 0.7) + rng.uniform(0, 0.6, 2) * (rng.random(2) < 0.15)
        return cls(
            axis,
            step,
            rng.uniform(1.2, 2.4) if thin else rng.uniform(0.75, 1.05),
            (rows, columns),
            rng.uniform(0, 0.7) * (rng.random() < 0.4),
            np.exp(rng.uniform(np.log(0.02), np.log(0.13))) / step**0.3,
            rng.uniform(0.2, 0.75),
        )

    def averaged(self, values: Floats, centres: Array) -> Floats:
        """Over the slices at `centres`, which come first in the result."""
        gaps = np.abs(centres[:, None] - np.arange(values.shape[self.axis]))
        weights = np.clip(self.step * self.filled / 2 + 0.5 - gaps, 0, 1).astype(np.float32)
        used = np.flatnonzero(weights.any(axis=0))
        part = np.moveaxis(values, self.axis, 0)[used[0] : used[-1] + 1]
        weights = weights[:, used[0] : used[-1] + 1] / weights.sum(axis=1, keepdims=True)
        return np.asarray(np.tensordot(weights, part, 1))

    def scanned(self, image: Floats, centres: Array, rng: np.random.Generator) -> Floats:
        slices = blurred(self.averaged(image, centres), (0, *self.blur))
        if rng.random() < 0.15:
            ghost = np.roll(slices, rng.integers(3, 30), rng.integers(1, 3))
            slices += rng.uniform(0.03, 0.1) * smooth_field(slices.shape, 8, rng) * (ghost - slices)
        slices += self.sharpening * (slices - blurred(slices, (0, 1.2, 1.2)))
        noise = blurred(white_noise(slices.shape, rng), (0, self.grain, self.grain))
        noise *= np.float32(self.noise / noise.std())
        return np.asarray(np.hypot(slices + noise, noise[:, ::-1, ::-1]))

    def marked(self, lesions: Floats, centres: Array) -> Floats:
        """Raters mark what they see, which in a thick slice need not fill half of it."""
        shares = self.averaged(lesions, centres)
        return shares if self.step < 1.5 else ramp(shares, 0.18, 0.55)
