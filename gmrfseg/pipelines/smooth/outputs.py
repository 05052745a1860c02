"""The maps of ``smooth``."""

from collections.abc import Iterator
from functools import cached_property

import numpy as np

from gmrfseg.base.findings import Finding
from gmrfseg.base.words import rounded
from gmrfseg.machine.kernels import Floats
from gmrfseg.runs.checks import smoothness_drift
from gmrfseg.runs.outputs import Headline, Maps, Outputs


class SmoothOutputs(Outputs):
    MAPS = ("mean", "sd", "mask")

    def _maps(self) -> Maps:
        return super()._maps() | {"mean": lambda: self.mean, "sd": lambda: self.sd}

    def drift(self) -> Iterator[Finding]:
        return smoothness_drift(self.posterior, "mean", self.sd[None])

    @property
    def mean(self) -> Floats:
        return np.asarray(self.posterior.mean("mean")[0])

    @cached_property
    def sd(self) -> Floats:
        return np.asarray(self.total_sd("mean", "variance")[0])

    def headline(self) -> Headline:
        found = [self.posterior.estimates[name] for name in ("sigma", "theta")]
        return Headline(["Noise SD", "Smoothness"], [[rounded(p.mean, p.sd) for p in found]])
