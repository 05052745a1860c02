"""A run as it is held in memory: all that ``posterior.h5`` stores."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gmrfseg.base.findings import Finding
from gmrfseg.base.version import __version__
from gmrfseg.inference.mcmc.chain import Chain, stack_traces
from gmrfseg.inference.mcmc.diagnostics import Estimate, estimate, scalars
from gmrfseg.inference.mcmc.model import Recording
from gmrfseg.inference.mcmc.moments import pooled_mean, pooled_sd
from gmrfseg.io.grid import Grid
from gmrfseg.machine.kernels import Floats


@dataclass(frozen=True, eq=False)
class Study:
    """What was analysed, and how. It is fixed before sampling.

    Attributes
    ----------
    voxels
        Each site's flat index in the image, with the first axis fastest.
    values
        The intensities at the sites, in the scan's units, (channels, sites).
    constants
        Other arrays that the outputs need.
    inputs, settings
        The files by role, and every setting as it was resolved.
    digest
        A hash of all the data that the model sees.
    class_names
        In the model's order; empty for a class with no name.
    bounds
        The upper bounds of priors that an estimate may come to rest on.
    findings
        Those about the input. Those about the result are made anew from the chains.
    """

    pipeline: str
    grid: Grid
    voxels: NDArray[np.uint32]
    values: Floats
    constants: dict[str, NDArray[Any]]
    inputs: dict[str, Any]
    settings: dict[str, Any]
    digest: str
    class_names: list[str]
    bounds: dict[str, float]
    findings: list[Finding]
    version: str = field(default=__version__)


@dataclass(frozen=True, eq=False)
class Posterior:
    """A study and its chains. `complete` is False until the chains have reached their end."""

    study: Study
    recording: Recording
    chains: list[Chain]
    complete: bool

    @property
    def draws(self) -> int:
        return self.chains[0].draws

    @cached_property
    def traces(self) -> dict[str, NDArray[np.float64]]:
        """Each global parameter as (chains, draws, ...), in the recording's order."""
        stacked = stack_traces(self.chains)
        return {name: stacked[name] for name in self.recording.traces if name in stacked}

    @cached_property
    def estimates(self) -> dict[str, Estimate]:
        return {name: estimate(draws) for name, draws in scalars(self.traces)}

    @property
    def class_names(self) -> list[str]:
        """In output order. Names go by rank, unless priors have bound them to classes."""
        names, labelling = self.study.class_names, self.chains[0].labelling
        if names and labelling and not self.recording.exchangeable:
            names = [names[k] for k in labelling.permutation]
        return [name or f"class {index}" for index, name in enumerate(names, 1)]

    def mean(self, name: str) -> Floats:
        """The posterior mean of a map, over all chains."""
        return pooled_mean([chain.moments[name] for chain in self.chains])

    def sd(self, name: str) -> Floats:
        return pooled_sd([chain.moments[name] for chain in self.chains])

    def chain_range(self, name: str) -> Floats:
        """At each site of a map, the range of the chains' own means."""
        return np.asarray(np.ptp([chain.moments[name].mean for chain in self.chains], axis=0))
