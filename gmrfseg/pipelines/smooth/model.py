"""A scan as a smooth map plus white noise, under the extended autoregression of gmrf/ear.py.

Each draw records that map's exact mean and variance, given the scan with its gaps filled.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from gmrfseg.inference.gmrf.ear import EarField, Seen
from gmrfseg.inference.gmrf.spectrum import from_cosines, to_cosines, voxel_variances
from gmrfseg.inference.mcmc.model import Draw, Model, Quantity, Recording, State
from gmrfseg.machine.kernels import Floats
from gmrfseg.machine.threads import Team


@dataclass(frozen=True, eq=False)
class Smoother(Model):
    """`seen` holds the scan less `centre` and over `scale`."""

    field: EarField
    seen: Seen
    centre: float
    scale: float

    @cached_property
    def recording(self) -> Recording:
        names = ("sigma", "kappa", "theta", "filled")[: 3 + bool(len(self._holes))]
        sites = {"map": 1, "site": len(self.field.spectrum.sites)}
        maps = {"mean": Quantity(sites, spread=True), "variance": Quantity(sites)}
        return Recording(dict.fromkeys(names, Quantity({})), maps, exchangeable=False)

    def init(self, rng: np.random.Generator, team: Team) -> State:
        start = self.field.start(self.seen, self.field.prior[0], rng, team)
        return dict(zip(("image", "logs", "directions"), start, strict=True))

    def step(
        self, state: State, rng: np.random.Generator, team: Team, maps: Mapping[str, Floats]
    ) -> Draw:
        field, logs, sites = self.field, state["logs"], self.field.spectrum.sites
        image = state["image"] = field.fill(state["image"], self.seen, logs, rng, team)
        cosines = to_cosines(image, team.size)
        field.update(logs, state["directions"], cosines, rng)
        noise, kappa, theta = np.exp(logs)
        if maps:
            gains = field.gains(noise, logs)
            mean = from_cosines(gains * cosines, team.size).take(sites)
            maps["mean"][0] = self.centre + self.scale * mean
            maps["variance"][0] = noise * self.scale**2 * voxel_variances(gains).take(sites)
        filled = image.take(self._holes).sum(dtype=float) / max(len(self._holes), 1)
        return Draw(
            {"sigma": self.scale * np.sqrt(noise), "kappa": kappa / self.scale**2, "theta": theta}
            | {"filled": self.centre + self.scale * filled}
        )

    @cached_property
    def _holes(self) -> NDArray[np.intp]:
        sites = self.field.spectrum.sites
        return sites[np.isinf(self.seen.excess.take(sites))]
