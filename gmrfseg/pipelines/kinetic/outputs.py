"""The parametric maps, and the table of clusters."""

import math
from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gmrfseg.base.words import counted, rounded
from gmrfseg.machine.kernels import Array
from gmrfseg.pipelines.kinetic.record import RegionNames, RegionSites
from gmrfseg.runs.classes import ClassOutputs
from gmrfseg.runs.outputs import Headline, Rows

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
_RATE_MAPS = [name + suffix for name in UNITS for suffix in ("", "_sd")]

#: The posterior averages a region's errors away, but where the prior smooths an edge, they all lean
#: one way. So this share of its voxels' SD is taken to be common to them, as phantoms have it.
_SHARED = 0.5


class KineticOutputs(ClassOutputs):
    MAPS = (*ClassOutputs.MAPS, *_RATE_MAPS)
    OPTIONAL = (*_RATE_MAPS, "regions")
    TABLES = ("clusters", "regions")
    MAY_BE_HELD = ("sigma", "noise_mean", "noise_sigma")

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
            self.probseg @ self.record.values.T / np.maximum(self.sizes, 1e-30)[:, None]
        )

    def tables(self) -> dict[str, Rows]:
        classes = list(enumerate(self.posterior.class_names, 1))
        tables = {"clusters": self._table(classes, self.dseg, "")}
        if names := RegionNames.find(self.record.settings):
            sites = RegionSites.read(self.record.constants)
            tables["regions"] = self._widened(
                self._table(names.region_names, sites.regions, "_region"), sites
            )
        return tables

    def _widened(self, regions: Rows, sites: RegionSites) -> Rows:
        # The shifts are in the model's order of parameters, which its maps keep.
        rates = [name for name in self.posterior.recording.maps if name in UNITS]
        for rate, shifts in zip(rates, sites.region_shifts.T, strict=True):
            totals = np.bincount(sites.regions, self.at_sites(f"{rate}_sd")[0])[1:]
            for row, total, shift in zip(regions.rows, totals, shifts, strict=True):
                sd = math.hypot(row[f"{rate}_sd"], _SHARED * total / row["voxels"], shift)
                low, high = row[rate] - 1.96 * sd, row[rate] + 1.96 * sd
                row |= {f"{rate}_sd": sd, f"{rate}_q025": low, f"{rate}_q975": high}
        return regions

    def _table(self, parts: Sequence[tuple[int, str]], owners: NDArray[Any], suffix: str) -> Rows:
        """`owners` has each site's place among `parts`, from 1. Their traces end in `suffix`."""
        rows, counts = [], np.bincount(owners, minlength=len(parts) + 1)
        for place, (index, name) in enumerate(parts, 1):
            row = {"index": index, "name": name, "voxels": int(counts[place])}
            for rate in self.parameters:
                estimate = self.posterior.estimates[f"{rate}{suffix}[{place}]"]
                row[rate] = estimate.mean
                row |= {f"{rate}_{key}": vars(estimate)[key] for key in ("sd", "q025", "q975")}
            rows.append(row)
        return Rows.of(rows)

    def headline(self) -> Headline:
        tissue, rows = self.dseg > 1 if (self.dseg > 1).any() else slice(None), []
        for name in self.parameters:
            sd = float(np.median(self.at_sites(f"{name}_sd")[0, tissue]))
            levels = np.quantile(self.at_sites(name)[0, tissue], [0.5, 0.05, 0.95])
            median, low, high, spread = (rounded(each, sd) for each in (*levels, sd))
            rows.append([name, UNITS[name], median, f"{low} to {high}", spread])
        return Headline(
            ["Map", "Unit", "Median", "90% of the voxels", "A voxel's SD"],
            rows,
            f"Over the voxels of {counted(len(self.sizes) - 1, 'cluster')}, without noise. "
            f"For more, see {' and '.join(f'{name}.tsv' for name in self.tables())}.",
        )

    def summary(self) -> dict[str, Any]:
        units = {name: UNITS[name] for name in self.parameters}
        return {"units": units, "chain_gap": self.chain_gap}

    def _has(self, name: str) -> bool:
        if name in _RATE_MAPS:
            return name.removesuffix("_sd") in self.posterior.recording.maps
        return name != "regions" or bool(RegionNames.find(self.record.settings))

    @cached_property
    def chain_gap(self) -> float | None:
        """The mean range among the chains' maps of K1 or R1, as a share of that map's mean."""
        posterior, name = self.posterior, self.parameters[0]
        if len(posterior.chains) < 2:
            return None
        return float(posterior.chain_range(name).mean() / max(posterior.mean(name).mean(), 1e-30))
