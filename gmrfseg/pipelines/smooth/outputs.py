"""The maps of ``smooth``."""

from functools import cached_property

import numpy as np

from gmrfseg.base.words import rounded
from gmrfseg.machine.kernels import Floats
from gmrfseg.runs.outputs import Headline, Outputs


class SmoothOutputs(Outputs):
    MAPS = ("mean", "sd", "mask")

    @property
    def mean(self) -> Floats:
        return np.asarray(self.posterior.mean("mean")[0])

    @cached_property
    def sd(self) -> Floats:
        return np.asarray(self.total_sd("mean", "variance")[0])

    def headline(self) -> Headline:
        found = [self.posterior.estimates[name] for name in ("sigma", "theta")]
        return Headline(["Noise SD", "Smoothness"], [[rounded(p.mean, p.sd) for p in found]])


OUTPUTS = SmoothOutputs
