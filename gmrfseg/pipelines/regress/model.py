"""A STAR sampler, recorded in the formula's own coding and the images' own units."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from gmrfseg.kernels import Array, Floats
from gmrfseg.mcmc.model import Draw, Quantity, Recording, State
from gmrfseg.star.effects import LEVELS
from gmrfseg.star.gaussian import GaussianModel
from gmrfseg.star.model import StarModel
from gmrfseg.threads import Team


@dataclass(frozen=True, eq=False)
class Regression:
    """`recoding` is that of `Design`, and `unit` the response's, by which the sampler divides."""

    sampler: GaussianModel | StarModel
    recoding: Array
    unit: float = 1.0

    @cached_property
    def recording(self) -> Recording:
        sampler, fields = self.sampler, len(self.recoding)
        sites = {"site": sampler.fields[0].space.size}
        traces = dict.fromkeys(("level", "kappa"), Quantity({"field": fields}))
        splines = len(sampler.effects) if isinstance(sampler, StarModel) else 0
        maps = {
            "effect": Quantity({"term": fields + splines} | sites, spread=True),
            "fitted": Quantity({"map": 1} | sites),
        }
        if isinstance(sampler, GaussianModel):
            traces |= sampler.recording.traces
        if splines:
            traces["spline_kappa"] = Quantity({"spline": splines})
            maps["curve"] = Quantity({"spline": splines, "level": LEVELS}, spread=True)
        return Recording(traces, maps, exchangeable=False)

    def init(self, rng: np.random.Generator, team: Team) -> State:
        return self.sampler.init(rng, team)

    def step(
        self, state: State, rng: np.random.Generator, team: Team, maps: Mapping[str, Floats]
    ) -> Draw:
        parameters = dict(self.sampler.step(state, rng, team, {}).parameters)
        coding, fields = self.unit * self.recoding, len(self.recoding)
        parameters["level"] = coding @ state["coefficients"][:fields]
        parameters["kappa"] = state["kappas"] / np.diag(coding) ** 2
        if isinstance(self.sampler, GaussianModel):
            parameters["sigma"] = self.unit * parameters["sigma"]
        else:
            parameters["spline_kappa"] = state["precisions"]
        if maps:
            maps["effect"][:fields] = coding @ state["fields"] + parameters["level"][:, None]
            maps["fitted"][0] = self.unit * self.sampler.fitted(state)
        if "curve" in maps:
            self._record_splines(state, maps["curve"], maps["effect"][fields:])
        return Draw(parameters)

    def _record_splines(self, state: State, curves: Floats, effects: Floats) -> None:
        """A spline's map is its mean over the scans."""
        assert isinstance(self.sampler, StarModel)
        batches = self.sampler.batches
        for spline, curve, effect in zip(self.sampler.effects, curves, effects, strict=True):
            curve[:] = spline.basis @ state["coefficients"][self.sampler.parts[spline.name][1]]
            effect[:] = sum(curve[batch.codes[spline.name]] for batch in batches) / len(batches)
