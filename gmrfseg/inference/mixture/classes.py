"""Gaussian classes, and their conjugate updates.

A site at level l, with class fractions f[l] and bias b, has the intensities

    y ~ N(b * sum_k f[l, k] mu_k, Sigma_g),

where g is the level's noise group: its class, or one group for all. A priori each channel's mu_k
is normal, and each Sigma_g inverse Wishart. An outlier has a flat density instead; see `outliers`.
"""

from dataclasses import dataclass
from functools import cached_property
from itertools import combinations_with_replacement
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from gmrfseg.inference.mcmc.model import State
from gmrfseg.inference.mcmc.updates import relax_gaussian, relax_inverse_wishart
from gmrfseg.inference.mixture.intensities import Intensities
from gmrfseg.inference.potts.levels import Levels
from gmrfseg.machine.instructions import add_to_row
from gmrfseg.machine.kernels import Array, Floats, kernel
from gmrfseg.machine.threads import Team, chunks


@dataclass(frozen=True, eq=False)
class ClassPrior:
    """The priors of the classes, on the standardised scale.

    Attributes
    ----------
    mean, mean_sd
        Of each class mean; (channels,) and a scalar.
    degrees, scale
        Of each covariance's inverse Wishart; a scalar and (channels, channels).
    least_sd
        A floor on the noise in each channel, so that no class collapses onto one grey level.
    outlier_log_density
        The flat density of an outlier.
    """

    mean: Array
    mean_sd: float
    degrees: float
    scale: Array
    least_sd: Array
    outlier_log_density: float

    @classmethod
    def weak(cls, intensities: Intensities) -> Self:
        """Means within about two SDs of the centre, and noise of about a tenth of an SD."""
        channels = len(intensities.centre)
        return cls(
            mean=intensities.centre,
            mean_sd=2.0,
            degrees=channels + 2.0,
            scale=0.1**2 * np.eye(channels),
            least_sd=intensities.resolution,
            outlier_log_density=-float(np.log(intensities.span).sum()),
        )


class LevelSums(NamedTuple):
    """Over the sites at each level: their number, and the sums of b b', b y' and y y'."""

    sites: Array
    gain_gain: Array
    gain_value: Array
    value_value: Array


@dataclass(frozen=True, eq=False)
class GaussianClasses:
    """Densities and updates for means (classes, channels) and covariances (groups, C, C)."""

    levels: Levels
    prior: ClassPrior
    shared_noise: bool

    @cached_property
    def groups(self) -> NDArray[np.int64]:
        """The noise group of each level."""
        return np.zeros_like(self.levels.main) if self.shared_noise else self.levels.main

    def precisions(self, covariances: Array) -> Array:
        """The precision matrix of each level; zero for outliers, which tell nothing."""
        return np.linalg.inv(covariances)[self.groups] * ~self.levels.outlier[:, None, None]

    def densities(self, means: Array, covariances: Array) -> tuple[Array, Array, Array]:
        """Each level's mean, whitening matrix and log normalising constant."""
        whitening = np.linalg.inv(np.linalg.cholesky(covariances))[self.groups]
        log_scales = np.log(np.einsum("lcc->lc", whitening) / np.sqrt(2 * np.pi)).sum(axis=1)
        whitening[self.levels.outlier] = 0
        log_scales[self.levels.outlier] = self.prior.outlier_log_density
        return self.levels.fractions @ means, whitening, log_scales

    def update(self, state: State, sums: LevelSums, rng: np.random.Generator) -> None:
        """Advance the state's ``means``, and then its ``covariances``."""
        state["means"] = self.update_means(state["means"], state["covariances"], sums, rng)
        state["covariances"] = self.update_covariances(
            state["means"], state["covariances"], sums, rng
        )

    def update_means(
        self, means: Array, covariances: Array, sums: LevelSums, rng: np.random.Generator
    ) -> Array:
        """All means at once: mixed levels tie the classes together."""
        fractions, precisions = self.levels.fractions, self.precisions(covariances)
        precision = np.einsum(
            "lk,lj,lcd->kcjd", fractions, fractions, precisions * sums.gain_gain
        ).reshape(means.size, means.size)
        linear = fractions.T @ (precisions * sums.gain_value).sum(axis=2)
        prior_precision = self.prior.mean_sd**-2
        return relax_gaussian(
            means.ravel(),
            precision + prior_precision * np.eye(means.size),
            (linear + prior_precision * self.prior.mean).ravel(),
            rng,
        ).reshape(means.shape)

    def update_covariances(
        self, means: Array, covariances: Array, sums: LevelSums, rng: np.random.Generator
    ) -> Array:
        centres = (self.levels.fractions @ means)[:, :, None]
        cross = centres * sums.gain_value
        scatter = sums.value_value - cross - cross.mT + centres * centres.mT * sums.gain_gain
        updated = np.empty_like(covariances)
        for group, current in enumerate(covariances):
            members = (self.groups == group) & ~self.levels.outlier
            degrees = self.prior.degrees + sums.sites[members].sum()
            scale = self.prior.scale + scatter[members].sum(axis=0)
            updated[group] = self.floored(relax_inverse_wishart(current, degrees, scale, rng))
        return updated

    def floored(self, covariance: Array) -> Array:
        """`covariance`, widened in any direction where it is narrower than the prior's floor."""
        unit = np.outer(self.prior.least_sd, self.prior.least_sd)
        variances, directions = np.linalg.eigh(covariance / unit)
        if variances.min() >= 1:
            return covariance
        return np.asarray((directions * np.maximum(variances, 1)) @ directions.T * unit)


def level_sums(
    labels: NDArray[np.uint8],
    levels: int,
    values: Floats,
    cells: NDArray[np.uint32],
    gains: Floats,
    team: Team,
) -> LevelSums:
    """Reduce the sites to what the class updates need. A site's bias is ``gains[:, cell]``."""
    channels = len(values)
    gain_gain, gain_value, value_value = np.empty((3, levels, channels, channels))

    def reduce(c: int, d: int) -> Array:
        def of_chunk(part: slice) -> Array:
            pair = (values[c, part], values[d, part]), (gains[c], gains[d])
            return _pair_sums(labels[part], levels, cells[part], *pair, c == d)

        return np.asarray(np.sum(team.map(of_chunk, chunks(len(labels))), axis=(0, 1)).T)

    for c, d in combinations_with_replacement(range(channels), 2):
        gain_gain[:, c, d], gain_value[:, c, d], other, value_value[:, c, d] = reduce(c, d)
        if c == d:
            sites = other
        else:
            gain_value[:, d, c] = other
            gain_gain[:, d, c], value_value[:, d, c] = gain_gain[:, c, d], value_value[:, c, d]
    return LevelSums(sites, gain_gain, gain_value, value_value)


@kernel
def _pair_sums(
    labels: NDArray[np.uint8],
    levels: int,
    cells: NDArray[np.uint32],
    values: tuple[Floats, Floats],
    gains: tuple[Floats, Floats],
    same: bool,
) -> Array:
    """For two channels: b b', b y', y b' and y y'. For the `same` one, the third counts sites."""
    # Neighbouring sites mostly share a level. Taking turns on four copies of the sums lets an
    # addition start before the last one has ended.
    sums, (first, second), (own, other) = np.zeros((4 * levels, 4)), values, gains
    if same:
        for i in range(len(labels)):
            b, y = np.float64(own[cells[i]]), np.float64(first[i])
            add_to_row(sums, (i & 3) * levels + labels[i], (b * b, b * y, 1.0, y * y))
    else:
        for i in range(len(labels)):
            b, y = np.float64(own[cells[i]]), np.float64(first[i])
            c, z = np.float64(other[cells[i]]), np.float64(second[i])
            add_to_row(sums, (i & 3) * levels + labels[i], (b * c, b * z, y * c, y * z))
    return sums.reshape(4, levels, 4)
