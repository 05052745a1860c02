"""Smooth random fields and filters, each applied along one axis at a time by a matrix."""

from collections.abc import Sequence
from functools import cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gmrfseg.machine.kernels import Array, Floats

Shape = tuple[int, ...]


def along_axes(values: Floats, matrices: Sequence[Array]) -> Floats:
    """Each of the three axes times its matrix, (old length, new length)."""
    for matrix in matrices:
        values = np.tensordot(values, matrix.astype(np.float32), (0, 0))
    return values


def blurred(values: Floats, sds: Sequence[float]) -> Floats:
    matrices = []
    for length, sd in zip(values.shape, sds, strict=True):
        weights = _gaussian(np.arange(length), np.arange(length), max(sd, 0.1))
        matrices.append(weights / weights.sum(axis=0))
    return along_axes(values, matrices)


def smooth_field(shape: Shape, length: float, rng: np.random.Generator) -> Floats:
    """A field of SD 1, whose bumps are about `length` voxels wide."""
    matrices = []
    for size in shape:
        knots = np.arange(-length * rng.uniform(0.5, 1.5), size + 1.5 * length, length)
        weights = _gaussian(knots, np.arange(size), 0.6 * length)
        matrices.append(weights / np.linalg.norm(weights, axis=0))
    return along_axes(rng.standard_normal([len(m) for m in matrices], np.float32), matrices)


def white_noise(shape: Shape, rng: np.random.Generator) -> Floats:
    """A stretch of one long series of normals, which costs far less than drawing new ones."""
    start, size = int(rng.integers(2**23)), int(np.prod(shape))
    return _normals(2**23 + 2 ** size.bit_length())[start : start + size].reshape(shape)


def ramp(values: Floats, low: float, high: float) -> Floats:
    """0 at `low`, and 1 at `high`."""
    return np.clip((values - np.float32(low)) / np.float32(high - low), 0, 1)


@cache
def _normals(count: int) -> Floats:
    return np.random.default_rng(0).standard_normal(count, np.float32)


def _gaussian(sources: NDArray[Any], targets: NDArray[Any], sd: float) -> Array:
    """The far tails are cut, since subnormal numbers are slow to multiply."""
    gaps = np.abs(sources[:, None] - targets) / sd
    return np.asarray(np.exp(-0.5 * np.minimum(gaps, 5) ** 2) * (gaps < 4.5))
