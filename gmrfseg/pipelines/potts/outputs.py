"""The maps of a potts run beyond its classes: tissue fractions, the bias, and structures."""

from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property
from typing import Any, ClassVar

import numpy as np
from numpy.typing import NDArray

from gmrfseg.anatomy.atlases.atlas import TISSUE_NAMES
from gmrfseg.inference.mcmc.diagnostics import Estimate
from gmrfseg.machine.kernels import Floats
from gmrfseg.pipelines.potts.raters import Views, predict
from gmrfseg.pipelines.potts.structures import COLUMNS, Structures
from gmrfseg.runs.classes import MixtureOutputs, summing_to_one
from gmrfseg.runs.outputs import Headline, Rows

#: The maps that only some runs have, and the recorded quantity that each needs.
_OPTIONAL = {"pve": "fraction", "bias": "bias", "restored": "bias"}


#: The field is linear in its coefficients, and could reach zero where the scan has no signal.
_LEAST_BIAS = 0.05


class PottsOutputs(MixtureOutputs):
    MAPS = (*MixtureOutputs.MAPS, *_OPTIONAL, "structures")
    TABLES = ("structures",)
    OUTSIDE: ClassVar[Mapping[str, int]] = {"bias": 1}

    def _has(self, name: str) -> bool:
        if name == "structures":
            return "structure_table" in self.study.constants
        return _OPTIONAL.get(name, "probability") in self.posterior.recording.maps

    def tissue_names(self) -> list[str | None]:
        """Classes are tissues where a contrast or an atlas has named them."""
        known = self.study.settings["contrast"] or "structures" in self
        names = [name.upper() for name in self.posterior.class_names]
        return [name if known and name in TISSUE_NAMES else None for name in names]

    def tables(self) -> dict[str, Rows]:
        return {"structures": Rows(COLUMNS, self.structure_volumes)} if "structures" in self else {}

    def headline(self) -> Headline:
        header, rows = super().headline()
        totals = self.summary().get("totals", {})
        names = {"total_brain_ml": "Brain", "intracranial_ml": "Intracranial"}
        more = [[names[key], "", "", f"{ml:.0f}", ""] for key, ml in totals.items() if ml]
        return Headline(header, [*rows, *more])

    def summary(self) -> dict[str, Any]:
        if "structures" not in self:
            return {}
        _, grey, white = (self.volumes()[k]["volume_ml"] for k in self._tissue_classes)
        inside = self.study.constants.get("intracranial_ml")
        totals = {
            "total_brain_ml": grey + white,
            "intracranial_ml": None if inside is None else float(inside),
        }
        return {"totals": totals, "structures": self.structure_volumes}

    @cached_property
    def probseg(self) -> Floats:
        """With a learned atlas, the probability that its raters would choose each class."""
        if not self._follows_raters:
            return summing_to_one(self.posterior.mean("probability"))
        return np.asarray(
            predict(self.study.constants, self.views())[np.argsort(self._tissue_classes)]
        )

    @cached_property
    def estimates(self) -> dict[str, Estimate]:
        """With a learned atlas, each volume is scaled to that inside its raters' borders."""
        estimates = dict(self.posterior.estimates)
        for k, chances in enumerate(self.probseg if self._follows_raters else (), 1):
            own, volume = (
                estimates[f"volume_ml[{k}]"],
                chances.sum(dtype=float) * self.study.grid.voxel_ml,
            )
            scaled = {
                key: getattr(own, key) * volume / max(own.mean, 1e-30)
                for key in ("mean", "sd", "q025", "q975")
            }
            estimates[f"volume_ml[{k}]"] = replace(own, **scaled)
        return estimates

    def views(self) -> Views:
        """The model's own result, from which its raters' labels are predicted."""
        maps = (summing_to_one(self.posterior.mean(name)) for name in ("probability", "fraction"))
        return Views.of(self.study, *(each[self._tissue_classes] for each in maps))

    @property
    def _follows_raters(self) -> bool:
        return "raters_hidden" in self.study.constants

    @cached_property
    def structures(self) -> NDArray[np.integer]:
        tissues = np.argsort(self._tissue_classes).astype(np.uint8)[self.dseg - 1]
        return Structures.stored_in(self.study.constants).labels(tissues)

    @cached_property
    def structure_volumes(self) -> list[dict[str, Any]]:
        fractions = self.pve if "pve" in self and not self._follows_raters else self.probseg
        classes = self._tissue_classes
        totals = [self.estimates[f"volume_ml[{k + 1}]"] for k in classes]
        structures = Structures.stored_in(self.study.constants)
        return structures.volumes([fractions[k] for k in classes], totals, self.study.grid.voxel_ml)

    @property
    def _tissue_classes(self) -> list[int]:
        """The class of CSF, of GM and of WM, from 0."""
        return [self.posterior.class_names.index(name) for name in TISSUE_NAMES]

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
