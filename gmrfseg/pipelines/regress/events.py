"""Regression of masks or counts, by structured additive regression (STAR; see `star`)."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from gmrfseg.inference.mcmc.model import Draw, Model, Quantity, Recording, State
from gmrfseg.inference.star.effects import LEVELS
from gmrfseg.inference.star.model import StarModel
from gmrfseg.machine.kernels import Array, Floats
from gmrfseg.machine.threads import Team


@dataclass(frozen=True, eq=False)
class EventRegression(Model):
    """`recoding` is that of `Design`. The model's effects are all splines."""

    star: StarModel
    recoding: Array

    @cached_property
    def recording(self) -> Recording:
        fields, splines = len(self.star.fields), len(self.star.effects)
        sites = {"site": self.star.fields[0].space.size}
        traces = {
            "level": Quantity({"field": fields}),
            "kappa": Quantity({"term": fields + splines}),
        }
        maps = {
            "effect": Quantity({"term": fields + splines} | sites, spread=True),
            "fitted": Quantity({"map": 1} | sites),
        }
        if splines:
            maps["curve"] = Quantity({"spline": splines, "value": LEVELS}, spread=True)
        return Recording(traces, maps, exchangeable=False)

    def init(self, rng: np.random.Generator, team: Team) -> State:
        return self.star.init(rng, team)

    def step(
        self, state: State, rng: np.random.Generator, team: Team, maps: Mapping[str, Floats]
    ) -> Draw:
        self.star.step(state, rng, team, {})
        fields = len(self.recoding)
        levels = self.recoding @ state["coefficients"][:fields]
        if maps:
            maps["effect"][:fields] = self.recoding @ state["fields"] + levels[:, None]
            maps["fitted"][0] = self.star.fitted(state)
        if "curve" in maps:
            self._record_splines(state, maps["curve"], maps["effect"][fields:])
        kappas = state["kappas"] / np.diag(self.recoding) ** 2
        return Draw({"level": levels, "kappa": np.append(kappas, state["precisions"])})

    def _record_splines(self, state: State, curves: Floats, effects: Floats) -> None:
        """A spline's map is its mean over the scans."""
        batches = self.star.batches
        for spline, curve, effect in zip(self.star.effects, curves, effects, strict=True):
            curve[:] = spline.basis @ state["coefficients"][self.star.parts[spline.name][1]]
            effect[:] = sum(curve[batch.codes[spline.name]] for batch in batches) / len(batches)
