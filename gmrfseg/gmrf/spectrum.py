"""The intrinsic EAR prior on a box, which the cosine transform diagonalises (Yuan 2011, 5.4).

Its precision is kappa L^theta. L is the box's Laplacian, with the eigenvalues lambda.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import NDArray
from scipy import fft

from gmrfseg.kernels import Array, Floats

#: The eigenvalues are rounded to steps of this size in their logarithm. A likelihood then needs
#: only the power in each band.
_BAND = 0.02


@dataclass(frozen=True, eq=False)
class Spectrum:
    """The box's cosines, in bands.

    Attributes
    ----------
    bands
        Each cosine's band, in the shape of the box. Band 0 is the constant alone.
    log_values, counts
        The log eigenvalue and the number of cosines of each band after that.
    """

    bands: NDArray[np.uint16]
    log_values: Array
    counts: Array

    @classmethod
    def build(cls, shape: tuple[int, ...], spacing: Array) -> Self:
        """Lengths are in units of the finest spacing."""
        weights = (spacing[np.array(shape) > 1].min() / spacing) ** 2
        along = [
            4 * w * np.sin(np.pi * np.arange(n) / 2 / n) ** 2
            for n, w in zip(shape, weights, strict=True)
        ]
        x, y, z = np.ix_(*along)
        steps = np.rint(np.log((x + y + z).reshape(-1)[1:]) / _BAND).astype(int)
        counts = np.bincount(steps - steps.min())
        bands = np.append(0, np.cumsum(counts > 0)[steps - steps.min()]).astype(np.uint16)
        used = np.flatnonzero(counts)
        return cls(bands.reshape(shape), _BAND * (used + steps.min()), counts[used].astype(float))

    def spread(self, constant: float, by_band: Array) -> Floats:
        """A value for each cosine."""
        return np.append(constant, by_band).astype(np.float32)[self.bands]

    def power(self, coefficients: Floats) -> Array:
        """The sum of squares in each band."""
        return np.asarray(np.bincount(self.bands.ravel(), coefficients.ravel() ** 2)[1:], float)


def to_cosines(values: Floats, workers: int) -> Floats:
    return np.asarray(fft.dctn(values, axes=_long_axes(values), norm="ortho", workers=workers))


def from_cosines(values: Floats, workers: int) -> Floats:
    return np.asarray(fft.idctn(values, axes=_long_axes(values), norm="ortho", workers=workers))


def voxel_variances(variances: Floats) -> Floats:
    """Each voxel's variance, from those of independent cosines.

    The square of a cosine is 1/2 plus half the cosine of twice the angle: a Fourier sum.
    """
    for axis in _long_axes(variances):
        own, length = np.moveaxis(variances, axis, -1), variances.shape[axis]
        turns = np.exp(1j * np.pi * np.arange(length) / length).astype(np.complex64)
        rest = own[..., 1:].sum(axis=-1, keepdims=True) / length
        variances = np.moveaxis(fft.ifft(own * turns).real + rest, -1, axis)
    return variances


def _long_axes(values: Floats) -> list[int]:
    return [axis for axis, length in enumerate(values.shape) if length > 1]
