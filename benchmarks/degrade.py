"""Noise and bias fields to add to a scan whose labels are known."""

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

Array = NDArray[np.float64]

BIAS_SHAPES = ("ramp", "bump", "waves", "random")


def with_noise(scan: Array, labels: NDArray[np.integer]) -> Array:
    """Rician noise at 9% of the mean of the white matter, label 3."""
    rng, sd = np.random.default_rng(0), 0.09 * scan[labels == 3].mean()
    return np.hypot(rng.normal(scan, sd), rng.normal(0, sd, scan.shape))


def with_bias(scan: Array, mask: NDArray[np.bool_], shape: str) -> Array:
    """A smooth gain that runs from 0.8 to 1.2 within the mask."""
    x, y, z = np.ix_(*[np.linspace(-1, 1, length) for length in scan.shape])
    noise = np.random.default_rng(2).normal(size=scan.shape)
    field = {
        "ramp": lambda: x + 0.5 * y - 0.7 * z,
        "bump": lambda: np.exp(-((x - 0.2) ** 2 + (y + 0.3) ** 2 + z**2) / 0.3),
        "waves": lambda: np.sin(np.pi * x + 0.5) * np.cos(0.8 * np.pi * y) + np.sin(2.5 * z),
        "random": lambda: ndimage.gaussian_filter(noise, np.array(scan.shape) / 7),
    }[shape]()
    return scan * (0.8 + 0.4 * (field - field[mask].min()) / np.ptp(field[mask])).clip(0.5, 1.5)
