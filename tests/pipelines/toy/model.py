from dataclasses import dataclass

import numpy as np

from gmrfseg.inference.mcmc.model import Draw, Model, Quantity, Recording


@dataclass(frozen=True)
class ToyModel(Model):
    values: np.ndarray
    cut: float
    voxel_ml: float

    @property
    def recording(self):
        sites = Quantity({"class": 2, "site": len(self.values)}, spread=True)
        traces = {"volume_ml": Quantity({"class": 2})}
        return Recording(traces, {"probability": sites}, exchangeable=False)

    def init(self, rng, team):
        return {"cut": np.array(self.cut)}

    def step(self, state, rng, team, maps):
        state["cut"] = np.array(rng.normal(self.cut, 1))
        classes = np.array([self.values <= state["cut"], self.values > state["cut"]])
        if maps:
            maps["probability"][:] = classes
        return Draw({"volume_ml": classes.sum(axis=1) * self.voxel_ml}, np.array([[0.0], [1.0]]))
