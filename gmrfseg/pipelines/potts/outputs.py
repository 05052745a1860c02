"""The maps of a potts run beyond its classes: tissue fractions, and the bias field."""

from collections.abc import Mapping
from functools import cached_property
from typing import ClassVar

import numpy as np
from numpy.typing import NDArray

from gmrfseg.machine.kernels import Floats
from gmrfseg.runs.classes import MixtureOutputs, summing_to_one

#: The maps that only some runs have, and the recorded quantity that each needs.
_OPTIONAL = {"pve": "fraction", "bias": "bias", "restored": "bias"}


#: The field is linear in its coefficients, and could reach zero where the scan has no signal.
_LEAST_BIAS = 0.05


class PottsOutputs(MixtureOutputs):
    MAPS = (*MixtureOutputs.MAPS, *_OPTIONAL)
    OUTSIDE: ClassVar[Mapping[str, int]] = {"bias": 1}

    def _has(self, name: str) -> bool:
        return _OPTIONAL.get(name, "probability") in self.posterior.recording.maps

    @property
    def pve(self) -> Floats:
        return summing_to_one(self.posterior.mean("fraction"))

    @cached_property
    def bias(self) -> Floats:
        """The cells' field, interpolated linearly along each axis."""
        bias = np.empty_like(self.study.values)
        for channel, field in enumerate(self.posterior.mean("bias")):
            field = field.T
            for axis, length in enumerate(self.study.grid.shape):
                weights = _interpolation(self.study.constants[f"cell_centres{axis}"], length)
                field = np.moveaxis(np.tensordot(weights, field, (1, 2 - axis)), 0, 2 - axis)
            bias[channel] = field.reshape(-1)[self.study.voxels]
        return np.maximum(bias, _LEAST_BIAS)

    @property
    def restored(self) -> Floats:
        with np.errstate(over="ignore"):
            return np.nan_to_num(self.study.values / self.bias, copy=False)


def _interpolation(centres: NDArray[np.float64], length: int) -> Floats:
    """The matrix (length, cells) that takes values at `centres` to every index of an axis."""
    rows = [np.interp(np.arange(length), centres, unit) for unit in np.eye(len(centres))]
    return np.array(rows, np.float32).T


OUTPUTS = PottsOutputs
