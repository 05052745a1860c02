"""A smooth map of the log odds eta that a voxel is in a class, learned from uncertain labels.

    eta = m + u,    u ~ N(0, (tau Q)^-1),    m ~ N(0, 20^2),    SD of u ~ half-normal(20)
    p(data at i | eta_i) = p_i logistic(eta_i) + (1 - p_i) logistic(-eta_i)

The *evidence* p_i is the probability of the class by the voxel's own data alone.

Drawing u and its precision tau in turn is very slow: given u, tau is fixed to a percent, while the
data may allow a tenfold range (Habimana 2022, eq. 3.26). So an update has three kinds of move.

1. Polya-gamma weights (Polson, Scott and Windle 2013) are extra unknowns, given which the
   likelihood is Gaussian. All of u is then drawn at once, and after it m and the scale of u. This
   works well when the field is weak.
2. A *stretch* multiplies all of eta by one factor, with tau and m to match. This works well when
   the field is strong. Between stretches come local moves: on a rough (CAR) field, each site is
   reflected about its neighbours' mean; on a smooth one, small bumps shift the edges of regions.
3. Given eta, tau and m are drawn from their priors alone.

Each move leaves the posterior exactly as it is.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, cached_property
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from polyagamma import random_polyagamma

from gmrfseg.inference.gmrf.fields import Bumps, GaussianField
from gmrfseg.inference.gmrf.logistic_kernels import (
    bend,
    draw_sides,
    energy,
    likelihood,
    move_bumps,
    reflect_sites,
    softplus,
)
from gmrfseg.inference.gmrf.precision import Precision
from gmrfseg.inference.mcmc.updates import relax_gaussian, slice_sample
from gmrfseg.machine.kernels import Array, Floats, compressed
from gmrfseg.machine.threads import Team

#: On a CAR field, an update has this many sweeps, with its bent stretches between them.
SWEEPS = 16

#: On a smooth field, an update moves every bump this many times.
BUMP_ROUNDS = 3

#: A bump's step, in its prior SDs given the rest of the field: short at edges, long elsewhere.
_BUMP_STEPS = (0.2, 1.2)

#: The width of the interval, in the log of the factor, from which a stretch is slice-sampled.
_STRETCH_RANGE = 1.2

_FAR_TILT = 100.0


class FieldState(NamedTuple):
    coefficients: Array
    intercept: float
    tau: float


@dataclass(frozen=True, eq=False)
class LogisticField:
    """The prior of eta, and its update.

    Attributes
    ----------
    coding_bounds
        Where each of the lattice's two coding sets starts.
    intercept_sd, field_sd
        The scales of the two priors above. Log odds of 20 make all but certain labels, which sharp
        edges call for.
    weighted_share, stretches
        The share of the updates that make the first move, which costs the most; and the number of
        bent stretches in each.
    """

    field: GaussianField
    coding_bounds: NDArray[np.int64]
    intercept_sd: float = 20.0
    field_sd: float = 20.0
    weighted_share: float = 1.0
    stretches: int = 4

    @property
    def scale_variance(self) -> float:
        """The scale tau^(-1/2) is half-normal with this variance."""
        return self.field_sd**2 / self.field.variance

    @cached_property
    def _pull_of_constant(self) -> Array:
        return self.field.times(self.field.constant, Team())

    def log_odds(self, state: FieldState) -> Array:
        return state.intercept + self.field.values(state.coefficients)

    def update(
        self, state: FieldState, evidence: Floats, rng: np.random.Generator, team: Team
    ) -> FieldState:
        """`evidence` is p above, (sites,)."""
        if self.weighted_share == 1 or rng.random() < self.weighted_share:
            state = self._given_weights(state, evidence, rng, team)
        state = self._stretch(state, evidence, rng)
        if local := self.field.local:
            for _ in range(self.stretches):
                state = self._reflect(state, local, evidence, rng)
                state = self._bent_stretch(state, local, evidence, rng)
        if bumps := self.field.bumps:
            for _ in range(BUMP_ROUNDS):
                state = self._stretch(self._bump(state, bumps, evidence, rng, team), evidence, rng)
        return self._given_log_odds(state, rng, team)

    def _given_weights(
        self, state: FieldState, evidence: Floats, rng: np.random.Generator, team: Team
    ) -> FieldState:
        eta = self.log_odds(state)
        sides = draw_sides(eta.astype(np.float32), evidence, _key(rng)).astype(np.float64)
        weights = np.zeros_like(eta)
        weights[sides != 0] = draw_polya_gamma(eta[sides != 0], rng)
        linear = sides / 2
        coefficients = self.field.moved(
            state.coefficients, state.tau, weights, linear - weights * state.intercept, rng, team
        )

        # With a sign, the scale is normal a priori, and so conjugate.
        scale = state.tau**-0.5
        design = np.array([np.ones_like(eta), self.field.values(coefficients) / scale])
        precision = design * weights @ design.T + np.diag(
            [self.intercept_sd**-2, 1 / self.scale_variance]
        )
        intercept, new_scale = relax_gaussian(
            np.array([state.intercept, scale]), precision, design @ linear, rng
        )
        return FieldState(coefficients * new_scale / scale, intercept, new_scale**-2)

    def _draw_factor(
        self, state: FieldState, log_rest: Callable[[float], float], rng: np.random.Generator
    ) -> float:
        """A factor for m and the scale, under their priors, the Jacobian, and `log_rest`."""
        stiffness = (state.intercept / self.intercept_sd) ** 2 + 1 / (
            state.tau * self.scale_variance
        )
        low = -_STRETCH_RANGE * rng.random()

        def log_density(log_factor: float) -> float:
            factor = math.exp(log_factor)
            return 2 * log_factor - stiffness * factor**2 / 2 + log_rest(factor)

        return math.exp(slice_sample(log_density, 0.0, (low, low + _STRETCH_RANGE), rng))

    def _stretch(self, state: FieldState, evidence: Floats, rng: np.random.Generator) -> FieldState:
        eta = self.log_odds(state).astype(np.float32)

        def log_likelihood(factor: float) -> float:
            return float(
                np.log(likelihood(np.float32(factor) * eta, evidence)).sum(dtype=np.float64)
            )

        factor = self._draw_factor(state, log_likelihood, rng)
        return FieldState(
            factor * state.coefficients, factor * state.intercept, state.tau / factor**2
        )

    def _bent_stretch(
        self, state: FieldState, local: Precision, evidence: Floats, rng: np.random.Generator
    ) -> FieldState:
        """A stretch that changes eta less near zero, where the likelihood would resist it.

        It multiplies softplus(+-eta), the integral of each site's likelihood, instead of eta. The
        likelihood then cancels against the move's Jacobian, and only the prior limits the factor.
        """
        u, intercept = state.coefficients.astype(np.float32), np.float32(state.intercept)
        sides = draw_sides(u + intercept, evidence, _key(rng))
        integrals = softplus(sides * (u + intercept))

        @cache
        def shape(factor: float) -> Floats:
            return bend(u, sides, integrals, intercept, np.float32(factor))

        def log_prior(factor: float) -> float:
            first, neighbours = self.coding_bounds[1], local.neighbour_table
            return -state.tau / 2 * energy(first, neighbours, shape(factor))

        factor = self._draw_factor(state, log_prior, rng)
        return FieldState(
            factor * shape(factor).astype(np.float64),
            factor * state.intercept,
            state.tau / factor**2,
        )

    def _reflect(
        self, state: FieldState, local: Precision, evidence: Floats, rng: np.random.Generator
    ) -> FieldState:
        u, intercept = state.coefficients.astype(np.float32), np.float32(state.intercept)
        for key in rng.integers(2**64, size=SWEEPS // self.stretches, dtype=np.uint64):
            for start, stop in pairwise(self.coding_bounds):
                reflect_sites(start, stop, local.neighbour_table, u, intercept, evidence, key)
        return state._replace(coefficients=u.astype(np.float64))

    def _bump(
        self,
        state: FieldState,
        bumps: Bumps,
        evidence: Floats,
        rng: np.random.Generator,
        team: Team,
    ) -> FieldState:
        count, eta = bumps.gram.shape[0], self.log_odds(state).astype(np.float32)
        steps = rng.normal(
            0, rng.uniform(*_BUMP_STEPS, count) / np.sqrt(state.tau * bumps.gram.diagonal())
        )
        pulls = self.field.times(state.coefficients, team) @ bumps.coefficients
        matrices = compressed(bumps.values), compressed(bumps.gram)
        move_bumps(*matrices, state.tau, pulls, steps, rng.exponential(size=count), eta, evidence)
        return state._replace(coefficients=state.coefficients + bumps.coefficients @ steps)

    def _given_log_odds(
        self, state: FieldState, rng: np.random.Generator, team: Team
    ) -> FieldState:
        field, tau = self.field, state.tau
        whole, pull = state.coefficients + state.intercept * field.constant, self._pull_of_constant
        precision = tau * float(pull @ field.constant) + self.intercept_sd**-2
        intercept = rng.normal(tau * float(pull @ whole) / precision, precision**-0.5)
        u = whole - intercept * field.constant
        # A gamma proposal holds all of tau's conditional but the prior's exponential.
        proposal = rng.gamma((len(u) - 1) / 2, 2 / float(u @ field.times(u, team)))
        if rng.exponential() > (1 / proposal - 1 / tau) / (2 * self.scale_variance):
            tau = proposal
        return FieldState(u, intercept, tau)


def _key(rng: np.random.Generator) -> np.uint64:
    return rng.integers(2**64, dtype=np.uint64)


def draw_polya_gamma(tilts: Array, rng: np.random.Generator) -> Array:
    """From PG(1, tilt). The quick method of polyagamma 2.0.2 is wrong beyond a tilt of 177."""
    draws = np.asarray(random_polyagamma(1, tilts, method="devroye", random_state=rng))
    if (far := np.abs(tilts) > _FAR_TILT).any():
        draws[far] = random_polyagamma(1, tilts[far], method="alternate", random_state=rng)
    return draws
