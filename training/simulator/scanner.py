"""What a scanner, and the tools that follow it, do to a painted head."""

import numpy as np
from numpy.typing import NDArray

from gmrfseg.machine.kernels import Array, Floats
from training.simulator.fields import blurred, ramp, smooth_field, white_noise
from training.simulator.shapes import Body

#: The share of scans that get each of these.
_THICK, _COARSE, _GHOSTS, _CLIPPED, _STRIPPED, _CUT, _WRAPPED = (
    0.35,
    0.15,
    0.12,
    0.04,
    0.35,
    0.2,
    0.05,
)


def random_spacing(rng: np.random.Generator) -> Array:
    spacing = np.full(3, rng.uniform(1.3, 2.4) if rng.random() < _COARSE else 1.0)
    if rng.random() < _THICK:
        spacing[rng.choice(3, p=(0.25, 0.2, 0.55))] = rng.uniform(2, 8)
    return spacing


def scan(image: Floats, body: Body, spacing: Array, rng: np.random.Generator) -> Floats:
    """As if taken in voxels `spacing` times as long, and interpolated back to the body's grid."""
    shape = image.shape
    if rng.random() < _GHOSTS:
        ghost = np.roll(image, rng.integers(3, 30), rng.integers(3))
        image = image + rng.uniform(0.03, 0.12) * smooth_field(shape, 8, rng) * (ghost - image)
    if rng.random() < _WRAPPED:
        outside = image * ramp(body.to_cavity, 5, 10)
        image = image + np.roll(outside, rng.integers(15, 50), rng.integers(2))
    bias = rng.uniform(0, 0.2) * smooth_field(shape, 70, rng) + rng.normal(0, 0.07)
    image = image * np.exp(bias + rng.uniform(0, 0.04) * smooth_field(shape, 25, rng))
    sharpness = rng.uniform(0.35, 0.75)
    image = blurred(image, np.hypot(sharpness, rng.uniform(0.24, 0.34) * (spacing - 0.8)).tolist())
    image = _noisy(image, spacing, rng)
    if rng.random() < 0.4:
        image **= np.float32(np.exp(rng.normal(0, 0.15)))
    if rng.random() < _CLIPPED:
        image = np.minimum(image, rng.uniform(1.1, 1.6))
    if rng.random() < _STRIPPED:
        image *= stripped(body, rng)
    for axis in np.flatnonzero(spacing > 1):
        image = _in_slices(image, int(axis), float(spacing[axis]), rng)
    return image * _in_view(body, rng) if rng.random() < _CUT else image


def _noisy(image: Floats, spacing: Array, rng: np.random.Generator) -> Floats:
    """Rician, and less in larger voxels. Reconstruction and resampling smooth it."""
    sd = np.exp(rng.uniform(np.log(0.012), np.log(0.13))) / spacing.prod() ** 0.2
    noise = blurred(white_noise(image.shape, rng), (rng.uniform(0.2, 0.6) * spacing**0.7).tolist())
    noise *= np.float32(sd / noise[::3, ::3, ::3].std())
    return np.asarray(np.sqrt((image + noise) ** 2 + noise[::-1, ::-1] ** 2))


def stripped(body: Body, rng: np.random.Generator) -> NDArray[np.bool_]:
    """Tools cut anywhere from just inside the cortex to beyond the dura, and unevenly."""
    uneven = rng.uniform(0, 1.2) * smooth_field(body.tissues.shape, 20, rng)
    if rng.random() < 0.7:
        return np.asarray(body.to_brain + uneven < rng.triangular(-0.5, 0.7, 4))
    return np.asarray(body.to_cavity + uneven < rng.uniform(-2, 3))


def _in_slices(image: Floats, axis: int, thickness: float, rng: np.random.Generator) -> Floats:
    """Sample on planes that are tilted against the axis, and interpolate between them."""
    lines = np.moveaxis(image, axis, 2)
    x, y, z = np.ix_(*(np.arange(length, dtype=np.float32) for length in lines.shape))
    phase = (x * rng.normal(0, 0.15) + y * rng.normal(0, 0.15) + rng.uniform(0, 9)) % thickness
    place = (z + phase) / thickness
    below = np.floor(place)
    lower, upper = (
        np.take_along_axis(
            lines, np.clip(each * thickness - phase + 0.5, 0, z.size - 1).astype(np.intp), 2
        )
        for each in (below, below + 1)
    )
    return np.ascontiguousarray(np.moveaxis(lower + (place - below) * (upper - lower), 2, axis))


def _in_view(body: Body, rng: np.random.Generator) -> NDArray[np.bool_]:
    """A slab that may lack the bottom or the top of the head, or its sides."""
    x, y, z = body.axes()
    height = z + y * rng.normal(0, 0.2) + x * rng.normal(0, 0.05)
    inside = (height > rng.uniform(-85, -25)) & (height < rng.uniform(55, 130))
    return np.asarray(inside & (np.abs(x + rng.normal(0, 3)) < rng.uniform(62, 130)))
