"""The cosine transform on the box around a lattice (Yuan 2011, section 4.4).

Cosines are the eigenvectors of L, the matrix of differences between neighbours. So under a
smoothness prior they are independent, each with a variance that depends only on its eigenvalue,
which grows with its frequency. Cosines of nearly the same eigenvalue form a *band*.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import NDArray
from scipy import fft

from gmrfseg.inference.lattice import Lattice
from gmrfseg.machine.kernels import Array, Floats

#: The eigenvalues are rounded to steps of this size in their logarithm. A likelihood then needs
#: only the power in each band.
_BAND = 0.02


@dataclass(frozen=True, eq=False)
class Spectrum:
    """The box's cosines, in bands.

    Attributes
    ----------
    sites
        The flat index in the box of each of the lattice's sites.
    bands
        Each cosine's band, in the shape of the box. Band 0 is the constant alone.
    log_values, counts
        The log eigenvalue and the number of cosines of each band after that.
    """

    sites: NDArray[np.intp]
    bands: NDArray[np.uint16]
    log_values: Array
    counts: Array

    @classmethod
    def around(cls, lattice: Lattice) -> Self:
        """Lengths count in the finest spacing. A box with gaps anyway grows to a fast size."""
        places = lattice.places()
        places -= places.min(axis=1, keepdims=True)
        shape = (places.max(axis=1) + 1).tolist()
        if lattice.size < np.prod(shape):
            shape = [fft.next_fast_len(length, real=True) for length in shape]
        weights = (lattice.spacing[list(lattice.axes)].min() / lattice.spacing) ** 2
        along = [
            4 * w * np.sin(np.pi * np.arange(n) / 2 / n) ** 2
            for n, w in zip(shape, weights, strict=True)
        ]
        x, y, z = np.ix_(*along)
        steps = np.rint(np.log((x + y + z).reshape(-1)[1:]) / _BAND).astype(int)
        counts = np.bincount(steps - steps.min())
        bands = np.append(0, np.cumsum(counts > 0)[steps - steps.min()]).astype(np.uint16)
        used = np.flatnonzero(counts)
        sites = np.ravel_multi_index(tuple(places), shape)
        return cls(
            np.asarray(sites),
            bands.reshape(shape),
            _BAND * (used + steps.min()),
            counts[used].astype(float),
        )

    def on_box(self, values: NDArray[np.floating], outside: float = 0.0) -> Floats:
        box = np.full(self.bands.shape, outside, np.float32)
        box.reshape(-1)[self.sites] = values
        return box

    def spread(self, constant: float, by_band: Array) -> Floats:
        """A value for each cosine."""
        return np.append(constant, by_band).astype(np.float32).take(self.bands)

    def smoothest(self, share: float) -> Array:
        """A weight for each band, which falls from 1 to 1/e over this share of the cosines."""
        last = np.searchsorted(self.counts.cumsum(), share * self.counts.sum())
        return np.asarray(np.exp(-np.exp(self.log_values - self.log_values[last])))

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
