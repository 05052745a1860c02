"""The output maps: their values at the sites, and their images on the scan's grid."""

from collections.abc import Iterator, Mapping
from functools import cached_property
from typing import Any

import numpy as np
from nibabel.nifti1 import Nifti1Header, Nifti1Image
from nibabel.nifti2 import Nifti2Header, Nifti2Image
from numpy.typing import NDArray
from scipy.special import entr

from gmrfseg.kernels import Floats
from gmrfseg.lattice import scatter
from gmrfseg.mcmc.posterior import Posterior

#: Every map that a run can have, and the recorded quantity that it needs.
MAPS = {
    "dseg": "probability",
    "probseg": "probability",
    "probsd": "probability",
    "entropy": "probability",
    "mask": "probability",
    "pve": "fraction",
    "bias": "bias",
    "restored": "bias",
}

#: The field is linear in its coefficients, and could reach zero where the scan has no signal.
_LEAST_BIAS = 0.05


class Maps(Mapping[str, Nifti1Image]):
    """A run's images by name, each built when it is asked for.

    The attribute of the same name holds the values at the sites, (sites,) or (volumes, sites).
    """

    def __init__(self, posterior: Posterior) -> None:
        self._posterior, self._study = posterior, posterior.study
        self._names = [name for name, source in MAPS.items() if source in posterior.recording.maps]

    def __iter__(self) -> Iterator[str]:
        return iter(self._names)

    def __len__(self) -> int:
        return len(self._names)

    def __contains__(self, name: object) -> bool:
        return name in self._names

    def __getitem__(self, name: str) -> Nifti1Image:
        if name not in self:
            raise KeyError(name)
        header, volumes = self.header_and_volumes(name)
        data = np.stack([volume.T for volume in volumes]).T.reshape(
            header.get_data_shape(), order="F"
        )
        kind: Any = Nifti2Image if isinstance(header, Nifti2Header) else Nifti1Image
        image: Nifti1Image = kind(data, header.get_best_affine(), header)
        return image

    def header_and_volumes(self, name: str) -> tuple[Nifti1Header, Iterator[NDArray[Any]]]:
        values, grid = np.atleast_2d(getattr(self, name)), self._study.grid
        outside = int(name == "bias")
        volumes = (scatter(row, self._study.voxels, grid.shape, outside) for row in values)
        return grid.header(values.dtype, len(values)), volumes

    @cached_property
    def probseg(self) -> Floats:
        return _probabilities(self._posterior.mean("probability"))

    @property
    def probsd(self) -> Floats:
        return self._posterior.sd("probability")

    @property
    def pve(self) -> Floats:
        return _probabilities(self._posterior.mean("fraction"))

    @cached_property
    def dseg(self) -> NDArray[np.uint8]:
        return np.asarray(self.probseg.argmax(axis=0).astype(np.uint8) + 1)

    @cached_property
    def entropy(self) -> Floats:
        return np.asarray(sum(entr(row) for row in self.probseg) / np.float32(np.log(2)))

    @property
    def mask(self) -> NDArray[np.uint8]:
        return np.ones(len(self._study.voxels), np.uint8)

    @cached_property
    def bias(self) -> Floats:
        """The cells' field, interpolated linearly along each axis."""
        bias = np.empty_like(self._study.values)
        for channel, field in enumerate(self._posterior.mean("bias")):
            field = field.T
            for axis, length in enumerate(self._study.grid.shape):
                weights = _interpolation(self._study.constants[f"cell_centres{axis}"], length)
                field = np.moveaxis(np.tensordot(weights, field, (1, 2 - axis)), 0, 2 - axis)
            bias[channel] = field.reshape(-1)[self._study.voxels]
        return np.maximum(bias, _LEAST_BIAS)

    @property
    def restored(self) -> Floats:
        with np.errstate(over="ignore"):
            return np.nan_to_num(self._study.values / self.bias, copy=False)


def _probabilities(means: Floats) -> Floats:
    """Remove the rounding error that running means gather."""
    np.maximum(means, 0, out=means)
    means /= means.sum(axis=0)
    return means


def _interpolation(centres: NDArray[np.float64], length: int) -> Floats:
    """The matrix (length, cells) that takes values at `centres` to every index of an axis."""
    rows = [np.interp(np.arange(length), centres, unit) for unit in np.eye(len(centres))]
    return np.array(rows, np.float32).T
