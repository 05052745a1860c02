"""Gaussian fields over the sites, each given by coefficients c with the precision tau Q."""

from typing import NamedTuple, Protocol

import numpy as np
from scipy import sparse

from gmrfseg.inference.gmrf.cost import Cost
from gmrfseg.inference.gmrf.multigrid import Conditional, Graph
from gmrfseg.inference.gmrf.precision import Precision
from gmrfseg.inference.gmrf.samplers import GaussianSampler, Krylov
from gmrfseg.inference.gmrf.wendland import wendland_basis
from gmrfseg.machine.kernels import Array
from gmrfseg.machine.threads import Team

#: The knot spacings, in voxels, of the bumps that move a smooth lattice field.
_BUMP_SPACINGS = (4, 8)


class Bumps(NamedTuple):
    """Small smooth directions in which a field can move.

    Attributes
    ----------
    coefficients, values
        A column for each bump: its coefficients, and its values at the sites.
    gram
        coefficients' Q coefficients.
    """

    coefficients: sparse.csc_array
    values: sparse.csc_array
    gram: sparse.csr_array


class GaussianField(Protocol):
    """A proper prior for a field, and its conditional given Gaussian observations of the sites."""

    #: The coefficients of the field that is 1 everywhere.
    constant: Array

    #: The mean prior variance of the sites, when tau is 1.
    variance: float

    #: The name of the method behind `draw`.
    sampler_name: str

    #: Q, if the coefficients are the sites and each depends on its nearest neighbours alone.
    local: Precision | None

    #: For a smooth field, which a single site cannot move.
    bumps: Bumps | None

    def values(self, coefficients: Array) -> Array:
        """The field at the sites."""

    def times(self, coefficients: Array, team: Team) -> Array:
        """Q c."""

    def draw(
        self, tau: float, weights: Array, linear: Array, rng: np.random.Generator, team: Team
    ) -> Array:
        """Coefficients under the log likelihood ``linear @ values - weights @ values**2 / 2``."""

    def moved(
        self,
        coefficients: Array,
        tau: float,
        weights: Array,
        linear: Array,
        rng: np.random.Generator,
        team: Team,
    ) -> Array:
        """A Markov step from `coefficients` that keeps that distribution: by default, a draw."""
        return self.draw(tau, weights, linear, rng, team)


class LatticeField(GaussianField):
    """A field with a coefficient for each site."""

    def __init__(self, precision: Precision, sampler: GaussianSampler, trials: int = 3) -> None:
        self._precision, self._sampler = precision, sampler
        self.constant, self.sampler_name = np.ones(precision.size), sampler.name
        self.local = precision if precision.power == 1 else None
        self.bumps = None if self.local else _lattice_bumps(precision)
        # This only sets the scale of a prior, so a few seeded draws are precise enough.
        rng, nothing, krylov = np.random.default_rng(0), np.zeros(precision.size), Krylov(precision)
        draws = [krylov.draw(1.0, nothing, nothing, rng, Team()) for _ in range(trials)]
        self.variance = float(f"{np.mean(np.square(draws)):.2g}")

    def values(self, coefficients: Array) -> Array:
        return coefficients

    def times(self, coefficients: Array, team: Team) -> Array:
        return self._precision.times(coefficients, team)

    def draw(
        self, tau: float, weights: Array, linear: Array, rng: np.random.Generator, team: Team
    ) -> Array:
        return self._sampler.draw(tau, weights, linear, rng, team)


class MultigridField(LatticeField):
    """A CAR field that moves by cycles of `multigrid`. In 3D, a draw would cost several."""

    def __init__(self, precision: Precision) -> None:
        super().__init__(precision, Krylov(precision), trials=1)
        self.sampler_name, self._graph = "multigrid", Graph.of(precision)

    def moved(
        self,
        coefficients: Array,
        tau: float,
        weights: Array,
        linear: Array,
        rng: np.random.Generator,
        team: Team,
    ) -> Array:
        field, cost = coefficients.copy(), Cost.gaussian(weights, linear - weights * coefficients)
        self._graph.update(field, Conditional(tau, cost, 0.0, 0.0), rng)
        return field


def _lattice_bumps(precision: Precision) -> Bumps:
    lattice = precision.lattice
    voxel = lattice.spacing[list(lattice.axes)].min()
    bases = [wendland_basis(lattice, voxel * spacing)[0] for spacing in _BUMP_SPACINGS]
    bumps = sparse.hstack(bases, format="csc")
    return Bumps(bumps, bumps, sparse.csr_array(bumps.T @ (precision.matrix() @ bumps)))
