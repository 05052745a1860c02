"""A brain-extracted T1 in caricature: a folded cortex, ventricles, partial volume and a bias."""

from itertools import product
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gmrfseg.machine.kernels import Array
from gmrfseg.phantoms.phantom import Phantom

FIELD_OF_VIEW_MM = np.array([140.0, 170.0, 140.0])
TISSUE_MEANS = {"CSF": 35.0, "GM": 85.0, "WM": 125.0}

_RADII_MM = (64.0, 79.0, 62.0)
_FOLD_MM = 42.0
_CORTEX_MM = 5.0
_WAVES = 24

#: Each voxel's fractions come from this many points along each axis.
_POINTS = 3


def brain_phantom(
    rng: np.random.Generator,
    shape: tuple[int, ...] = (56, 68, 56),
    noise: float = 6.0,
    bias: float = 0.2,
) -> Phantom:
    """The same field of view at any `shape`; one slice is the middle axial one."""
    spacing = np.where(np.array(shape) > 1, FIELD_OF_VIEW_MM / shape, 1.0)
    centres = [(np.arange(n) - (n - 1) / 2) * size for n, size in zip(shape, spacing, strict=True)]
    directions = rng.normal(size=(_WAVES, 3))
    directions *= 2 * np.pi / _FOLD_MM / np.linalg.norm(directions, axis=1, keepdims=True)
    phases = rng.uniform(0, 2 * np.pi, _WAVES)

    fractions = np.zeros((*shape, 3), np.float32)
    for shift in product((np.arange(_POINTS) + 0.5) / _POINTS - 0.5, repeat=3):
        points = [c + s * size for c, s, size in zip(centres, shift, spacing, strict=True)]
        fractions += _tissue(points, directions, phases)[..., None] == np.arange(3)
    fractions /= _POINTS**3
    mask = _depth(*np.ix_(*centres)) > 0
    fractions[~mask] = 0

    x, y, z = np.ix_(*[c / radius for c, radius in zip(centres, _RADII_MM, strict=True)])
    ramp = 0.6 * x + 0.4 * z - 0.8 * (y - 0.3) ** 2
    field = 1 + bias * ((ramp - ramp[mask].min()) / np.ptp(ramp[mask]) - 0.5)
    signal = field * (fractions @ list(TISSUE_MEANS.values()))
    rician = np.hypot(rng.normal(signal, noise), rng.normal(0, noise, shape))
    images: dict[str, NDArray[Any]] = {
        "scan": np.where(mask, np.clip(np.rint(rician), 1, 2**15 - 1), 0).astype(np.int16),
        "mask": mask.astype(np.uint8),
        "labels": np.where(mask, fractions.argmax(axis=3) + 1, 0).astype(np.uint8),
    }
    volumes = fractions.sum(axis=(0, 1, 2), dtype=np.float64) * spacing.prod() / 1000
    truth = {
        "classes": list(TISSUE_MEANS),
        "mu": list(TISSUE_MEANS.values()),
        "sigma": noise,
        "bias": bias,
        "volume_ml": volumes.round(3).tolist(),
    }
    return Phantom(images, tuple(spacing), truth)


def _depth(x: Array, y: Array, z: Array) -> Array:
    """Roughly the distance in mm below the brain's surface."""
    a, b, c = _RADII_MM
    return np.asarray(a * (1 - np.sqrt((x / a) ** 2 + (y / b) ** 2 + (z / c) ** 2)))


def _tissue(points: list[Array], directions: Array, phases: Array) -> NDArray[np.int64]:
    """0 for CSF, 1 for GM and 2 for WM, on the grid with these coordinates along each axis."""
    x, y, z = np.ix_(*points)
    # Sulci follow the zeros of a sum of plane waves, which is near a unit normal everywhere.
    along = [np.exp(1j * np.outer(p, k)) for p, k in zip(points, directions.T, strict=True)]
    waves = np.einsum("xw,yw,zw,w->xyz", *along, np.exp(1j * phases), optimize=True).real
    to_sulcus = np.minimum(np.abs(waves) / np.sqrt(_WAVES / 2) * _FOLD_MM / 3.6, np.abs(x))
    depth = _depth(x, y, z)
    below_pia = np.minimum(depth - 2.5, np.hypot(to_sulcus, np.maximum(depth - 16, 0)) - 1.3)
    tissue = np.digitize(below_pia, [0, _CORTEX_MM])
    tissue[((np.abs(x) - 23) / 8) ** 2 + ((y - 4) / 15) ** 2 + ((z + 3) / 10) ** 2 < 1] = 1
    tissue[((np.abs(x) - 7 - y**2 / 110) / 5) ** 2 + (y / 30) ** 2 + ((z - 5) / 11) ** 2 < 1] = 0
    return np.asarray(tissue)
