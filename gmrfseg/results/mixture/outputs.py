"""The maps of a mixture beyond its classes, and its warnings."""

from collections.abc import Iterator
from functools import cached_property
from itertools import pairwise
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray

from gmrfseg.kernels import Floats
from gmrfseg.mcmc.posterior import Posterior
from gmrfseg.results.outputs import Outputs, summing_to_one

if TYPE_CHECKING:
    from matplotlib.figure import Figure

#: The maps that only some runs have, and the recorded quantity that each needs.
_OPTIONAL = {"pve": "fraction", "bias": "bias", "restored": "bias"}

#: A class with less than this share of the volume, or than one voxel, is empty.
_EMPTY_SHARE = 1e-4

#: Two classes whose means are closer than this many noise SDs are twins.
_TWIN_SDS = 1.0

_MANY_OUTLIERS = 0.01

#: The field is linear in its coefficients, and could reach zero where the scan has no signal.
_LEAST_BIAS = 0.05


class MixtureOutputs(Outputs):
    MAPS = (*Outputs.MAPS, *_OPTIONAL)
    TEMPLATE = "mixture.html"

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

    def warnings(self) -> Iterator[str]:
        estimates = self.posterior.estimates
        yield from _spare_classes(self.posterior)
        if estimates["outlier_share"].mean > _MANY_OUTLIERS:
            yield (
                f"{estimates['outlier_share'].mean:.1%} of the voxels fit no class, and take their "
                "neighbours' labels; check the mask, or ask for more classes."
            )

    def pictures(self) -> dict[str, "Figure"]:
        from gmrfseg.results.mixture.figures import pictures

        return pictures(self)


def _spare_classes(posterior: Posterior) -> Iterator[str]:
    """A class too many ends up empty, or as the twin of another; not the same in every chain."""
    study = posterior.study
    volumes, means, sds = (posterior.traces[n].mean(axis=1) for n in ("volume_ml", "mu", "sigma"))
    least_ml = max(1, _EMPTY_SHARE * len(study.voxels)) * study.grid.voxel_ml
    empty = (volumes < least_ml).any(axis=0)
    for k in np.flatnonzero(empty):
        yield f"Class {k + 1} is empty, so its mean comes from its prior; ask for fewer classes."
    twins = []
    for j, k in pairwise(np.flatnonzero(~empty)):
        close = np.abs(means[:, j] - means[:, k]) < _TWIN_SDS * np.maximum(sds[:, j], sds[:, k])
        if any(in_chain.all() for in_chain in close):
            twins.append(f"{j + 1} and {k + 1}")
    if twins and posterior.recording.exchangeable:
        yield f"Classes {', '.join(twins)} have nearly the same mean; ask for fewer classes."


def _interpolation(centres: NDArray[np.float64], length: int) -> Floats:
    """The matrix (length, cells) that takes values at `centres` to every index of an axis."""
    rows = [np.interp(np.arange(length), centres, unit) for unit in np.eye(len(centres))]
    return np.array(rows, np.float32).T
