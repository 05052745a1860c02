"""A THz reflection image of an excised tumour on its holder, with a pulse at each pixel."""

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from gmrfseg.base.errors import InputError
from gmrfseg.phantoms.phantom import Phantom

#: The height of the reflected pulse. The tumour holds the most water, and reflects the most.
AMPLITUDES = {"fat": 100.0, "fibrous": 140.0, "cancer": 180.0}
HOLDER = 30.0

PIXEL_MM = 0.2
_WINDOW_PS = 30.0


def thz_phantom(
    rng: np.random.Generator, shape: tuple[int, ...] = (120, 140, 1024), noise: float = 16.0
) -> Phantom:
    """`shape` is x, y and time. `noise` is the SD of the amplitude within a tissue."""
    if shape[2] < 64:
        raise InputError(
            "--shape leaves a pulse too few points; give XxYxT, with T of at least 64."
        )
    x, y = np.ix_(*[np.linspace(-1, 1, length) for length in shape[:2]])

    def wobble(width: float) -> NDArray[np.float64]:
        smooth = ndimage.gaussian_filter(rng.normal(size=shape[:2]), width * np.array(shape[:2]))
        return np.asarray(smooth / smooth.std())

    mask = np.hypot(x / 0.75, y / 0.7) + 0.05 * wobble(0.08) < 1
    from_tumour = np.hypot(x - 0.15, y + 0.15) + 0.05 * wobble(0.05)
    labels = np.where(mask, 3 - np.digitize(from_tumour, [0.33, 0.55]), 0)
    means = np.array([HOLDER, *AMPLITUDES.values()])
    amplitude = rng.normal(means[labels], np.where(mask, noise, noise / 8))

    # A single-cycle pulse with a peak of 1, which wetter tissue delays a little.
    phase = (np.linspace(0, _WINDOW_PS, shape[2]) - 10 - means[:, None] / 1000) / 0.5
    pulses = -phase * np.exp((1 - phase**2) / 2)
    cube = (pulses / np.abs(pulses).max(axis=1, keepdims=True)).astype(np.float32)[labels]
    cube *= amplitude[..., None]
    cube += rng.standard_normal(shape, np.float32)
    images = {
        "scan": cube[:, :, None],
        "mask": mask[..., None].astype(np.uint8),
        "labels": labels[..., None].astype(np.uint8),
    }
    truth = {"classes": list(AMPLITUDES), "mu": list(AMPLITUDES.values()), "sigma": noise}
    return Phantom(images, (PIXEL_MM, PIXEL_MM, 1.0), truth, np.linspace(0, _WINDOW_PS, shape[2]))
