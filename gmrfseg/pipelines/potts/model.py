"""The hidden Potts mixture (Zhu 2017, eq. 1.2), with partial volume and a bias field.

    z ~ Potts(beta)                               potts/sweep.py
    y_i | z_i ~ N(b_i * f[z_i]' mu, Sigma)        mixture/classes.py
    b ~ a smooth field around 1                   mixture/bias.py
    beta | z                                      potts/rcoda.py, or fixed

A step updates each of these in turn.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
from numpy.typing import NDArray

from gmrfseg.kernels import Floats
from gmrfseg.lattice import Lattice
from gmrfseg.mcmc.driver import settle
from gmrfseg.mcmc.model import Draw, Quantity, Recording, State
from gmrfseg.mixture.bias import BiasField
from gmrfseg.mixture.classes import GaussianClasses, level_sums
from gmrfseg.mixture.intensities import Intensities
from gmrfseg.mixture.start import guess_classes
from gmrfseg.potts.beta import BetaEstimator
from gmrfseg.potts.levels import PARTS
from gmrfseg.potts.sweep import Field, Likelihood, Sweep
from gmrfseg.threads import Team

Array = NDArray[np.float64]

#: A chain starts with this many steps on a lattice thinned to at most this many sites.
COARSE_STEPS = 120
COARSE_SITES = 80_000

#: Each chain moves its first means by this many noise SDs: far more than their posterior SD.
DISPERSION = 0.25


@dataclass(frozen=True, eq=False)
class PottsModel:
    """The model on one lattice.

    Attributes
    ----------
    estimator_for
        Makes the estimator of beta for a lattice.
    priors
        The prior probability of each class at each site, (classes, sites), or None.
    voxel_ml
        The volume of a site.
    """

    lattice: Lattice
    intensities: Intensities
    classes: GaussianClasses
    estimator_for: Callable[[Lattice], BetaEstimator]
    bias: BiasField | None = None
    priors: Floats | None = None
    voxel_ml: float = 1.0

    @cached_property
    def sweep(self) -> Sweep:
        external = None if self.priors is None else np.log(self.priors)
        return Sweep(self.lattice, self.classes.levels, external)

    @cached_property
    def estimator(self) -> BetaEstimator:
        return self.estimator_for(self.lattice)

    @cached_property
    def recording(self) -> Recording:
        levels, channels = self.classes.levels, len(self.intensities.values)
        each_class = {"class": levels.classes}
        each_channel = {"channel": channels} if channels > 1 else {}
        traces = {name: Quantity({}) for name in self.estimator.names}
        traces["mu"] = traces["sigma"] = Quantity(each_class | each_channel)
        if channels > 1:
            traces["rho"] = Quantity(each_class | {"channel_pair": channels * (channels - 1) // 2})
        traces["volume_ml"] = Quantity(each_class)
        traces["outlier_share"] = Quantity({})
        maps = {"probability": Quantity(each_class | {"site": self.lattice.size}, spread=True)}
        if levels.mixed.any():
            traces["pure_share"] = Quantity(each_class)
            maps["fraction"] = Quantity(each_class | {"site": self.lattice.size})
        if self.bias:
            traces["bias_sd"] = Quantity(each_channel)
            cells = dict(zip(("cell_x", "cell_y", "cell_z"), self.bias.basis.shape, strict=True))
            maps["bias"] = Quantity({"channel": channels} | cells)
        return Recording(traces, maps, exchangeable=self.priors is None)

    def init(self, rng: np.random.Generator, team: Team) -> State:
        """Guess the classes from a sample, disperse them, and refine them on a coarse lattice."""
        coarse = self._coarse
        means, covariance = guess_classes(
            self.intensities, self.classes.levels.classes, self.priors, rng
        )
        covariance = self.classes.floored(covariance)
        parameters = {
            "means": means
            + DISPERSION * np.sqrt(np.diag(covariance)) * rng.normal(size=means.shape),
            "covariances": np.array([covariance] * (self.classes.groups.max() + 1)),
            "coupling": coarse.estimator.start(rng),
        }
        if self.bias:
            parameters["bias"] = np.zeros((means.shape[1], len(self.bias.basis.kept)))
        state = coarse.with_labels(parameters, rng, team)
        settle(coarse, state, COARSE_STEPS, rng, team)
        return state if coarse is self else self.with_labels(state, rng, team)

    def with_labels(self, parameters: State, rng: np.random.Generator, team: Team) -> State:
        """A state with these parameters, and labels drawn from each site's own intensity."""
        field = self.sweep.field(np.zeros(self.lattice.size, np.uint8))
        likelihood = self.likelihood(parameters, self.gains(parameters))
        self.sweep(field, 0.0, likelihood, rng, team)
        return parameters | field._asdict()

    def step(
        self, state: State, rng: np.random.Generator, team: Team, maps: Mapping[str, Floats]
    ) -> Draw:
        field, values, classes = (
            Field(state["labels"], state["box"]),
            self.intensities.values,
            self.classes,
        )
        gains = self.gains(state)
        self.sweep(
            field,
            state["coupling"][0],
            self.likelihood(state, gains),
            rng,
            team,
            probabilities=maps.get("probability"),
            fractions=maps.get("fraction"),
        )
        if "bias" in maps:
            maps["bias"].reshape(gains.shape)[:] = gains
        sums = level_sums(field.labels, len(classes.levels), values, self._cells, gains, team)
        state["means"] = classes.update_means(state["means"], state["covariances"], sums, rng)
        state["covariances"] = classes.update_covariances(
            state["means"], state["covariances"], sums, rng
        )
        if self.bias:
            means = classes.levels.fractions @ state["means"]
            precisions = classes.precisions(state["covariances"])
            state["bias"] = self.bias.update(
                state["bias"], field.labels, values, means, precisions, rng, team
            )
        state["coupling"] = self.estimator.update(state["coupling"], field.box, rng, team)
        return self._draw(state, sums.sites, gains)

    def _draw(self, state: State, sites: Array, gains: Floats) -> Draw:
        """The state's global parameters, in the scan's units."""
        levels, scale = self.classes.levels, self.intensities.scale
        covariances = state["covariances"][self.classes.groups[: levels.classes]]
        sds = np.sqrt(np.einsum("kcc->kc", covariances))
        c, d = np.triu_indices(len(scale), 1)
        parameters = dict(zip(self.estimator.names, state["coupling"], strict=True)) | {
            "mu": state["means"] * scale,
            "sigma": sds * scale,
            "rho": covariances[:, c, d] / (sds[:, c] * sds[:, d]),
            "volume_ml": sites @ levels.parts / PARTS * self.voxel_ml,
            "pure_share": sites[: levels.classes] / sites.sum(),
            "outlier_share": sites[levels.outlier].sum() / sites.sum(),
        }
        if self.bias:
            parameters["bias_sd"] = np.sqrt((gains - 1) ** 2 @ self.bias.basis.shares)
        traces = self.recording.traces
        return Draw(
            {name: np.reshape(parameters[name], traces[name].shape) for name in traces},
            np.hstack([state["means"], sds]),
        )

    @cached_property
    def _coarse(self) -> Self:
        """The model on a thinned lattice, or itself if it is small."""
        if self.lattice.size <= COARSE_SITES:
            return self
        lattice, sites = self.lattice.thinned(COARSE_SITES)
        return replace(
            self,
            lattice=lattice,
            intensities=replace(
                self.intensities, values=self.intensities.values.take(sites, axis=1)
            ),
            bias=self.bias and BiasField.on_sites(self.bias.basis, self.bias.cells[sites]),
            priors=None if self.priors is None else self.priors.take(sites, axis=1),
        )

    @cached_property
    def _cells(self) -> NDArray[np.uint32]:
        """Without a bias field, all sites share one cell with a gain of 1."""
        return self.bias.cells if self.bias else np.zeros(self.lattice.size, np.uint32)

    def gains(self, state: State) -> Floats:
        if self.bias:
            return self.bias.basis.gains(state["bias"])
        return np.ones((len(self.intensities.values), 1), np.float32)

    def likelihood(self, state: State, gains: Floats) -> Likelihood:
        densities = self.classes.densities(state["means"], state["covariances"])
        return Likelihood(self.intensities.values, self._cells, gains, *densities)
