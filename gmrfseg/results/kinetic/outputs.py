"""The parametric maps, the table of clusters, and doubts about the fit."""

from collections.abc import Iterator
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from gmrfseg.kernels import Array
from gmrfseg.results.outputs import Outputs, Rows

if TYPE_CHECKING:
    from matplotlib.figure import Figure

#: Every parameter that a model can have, with its unit.
UNITS = {"K1": "mL/cm³/min", "R1": "", "k2": "1/min", "k3": "1/min", "k4": "1/min"}
UNITS |= {
    "VT": "mL/cm³",
    "Ki": "mL/cm³/min",
    "BPND": "",
    "vB": "",
    "fLV": "",
    "fRV": "",
    "delay": "s",
}

#: The highest K1 among the larger clusters lies within these, in any tissue.
_PLAUSIBLE_K1 = (0.003, 6.0)

#: The fitted curves should miss the clusters' data by less than this share, beyond the noise.
_MISFIT = 0.08


class KineticOutputs(Outputs):
    MAPS = (*Outputs.MAPS, *(name + suffix for name in UNITS for suffix in ("", "_sd")))
    TABLES = ("clusters",)
    TEMPLATE = "kinetic.html"

    @property
    def parameters(self) -> list[str]:
        return [name for name in UNITS if name in self]

    def at_sites(self, name: str) -> NDArray[Any]:
        """A rate's variance adds that between draws to that between a draw's possible labels."""
        rate = name.removesuffix("_sd")
        if rate not in UNITS:
            return super().at_sites(name)
        return (
            self.posterior.mean(rate) if name == rate else self.total_sd(rate, f"{rate}_variance")
        )

    @cached_property
    def sizes(self) -> Array:
        """The expected number of sites in each class."""
        return np.asarray(self.probseg.sum(axis=1, dtype=np.float64))

    @cached_property
    def observed(self) -> Array:
        """Each class's mean curve, with the sites weighted by their probability."""
        return np.asarray(
            self.probseg @ self.study.values.T / np.maximum(self.sizes, 1e-30)[:, None]
        )

    def tables(self) -> dict[str, Rows]:
        rows, counts = [], np.bincount(self.dseg, minlength=len(self.sizes) + 1)
        for index, name in enumerate(self.posterior.class_names, 1):
            row = {"index": index, "name": name, "voxels": int(counts[index])}
            for rate in self.parameters:
                estimate = self.posterior.estimates[f"{rate}[{index}]"]
                row[rate] = estimate.mean
                row |= {f"{rate}_{key}": getattr(estimate, key) for key in ("sd", "q025", "q975")}
            rows.append(row)
        return {"clusters": Rows(list(rows[0]), rows)}

    def summary(self) -> dict[str, Any]:
        units = {name: UNITS[name] for name in self.parameters}
        return {"units": units, "chain_gap": self._chain_gap}

    def warnings(self) -> Iterator[str]:
        sizes = self.sizes[1:]
        if sizes.sum() < 1:
            yield "Every voxel is in the noise class; check the mask, the units and --min-k1."
            return
        for k in np.flatnonzero(sizes < 1):
            yield f"Class {k + 2} is empty, so its rates come from their prior; lower -k."
        if self._chain_gap and not all(e.converged for e in self.posterior.estimates.values()):
            yield (
                "Clusters that divide a continuum drift slowly, and the maps depend less on that: "
                f"the chains' maps of {self.parameters[0]} differ by {self._chain_gap:.1%}."
            )
        if "K1" in self:
            k1 = self.posterior.traces["K1"].mean(axis=(0, 1))[1:][sizes >= sizes.mean() / 2].max()
            if not _PLAUSIBLE_K1[0] < k1 < _PLAUSIBLE_K1[1]:
                yield (
                    f"K1 reaches {k1:.3g} mL/cm³/min, which is implausible; check that the scan "
                    "and the blood state their units, such as Bq/mL and kBq/mL."
                )
        if (misfit := self._misfit()) > _MISFIT:
            yield (
                f"The fitted curves miss the clusters' data by {misfit:.0%}; see the report, and "
                "try --blood-volume, --delay or another --kinetic-model."
            )

    def pictures(self) -> dict[str, "Figure"]:
        from gmrfseg.results.kinetic.figures import pictures

        return pictures(self)

    def _has(self, name: str) -> bool:
        return name in Outputs.MAPS or name.removesuffix("_sd") in self.posterior.recording.maps

    @cached_property
    def _chain_gap(self) -> float | None:
        """The mean range among the chains' maps of K1 or R1, as a share of that map's mean."""
        posterior, name = self.posterior, self.parameters[0]
        if len(posterior.chains) < 2:
            return None
        return float(posterior.chain_range(name).mean() / max(posterior.mean(name).mean(), 1e-30))

    def _misfit(self) -> float:
        """The root mean square gap over clusters and frames, less the noise, as a share."""
        sizes, observed = self.sizes[1:], self.observed[1:]
        gaps = sizes @ (observed - self.posterior.mean("curves")[1:]) ** 2
        noise = len(sizes) * self.posterior.traces["sigma"].mean(axis=(0, 1)) ** 2
        return float(np.sqrt(max((gaps - 2 * noise).sum(), 0) / (sizes @ observed**2).sum()))
