"""A spatially varying effect: a covariate of the subject, times a level plus a field.

The field has the intrinsic prior exp(-kappa / 2 sum over neighbours of (f_i - f_j)^2), and sums to
zero (Schmidt 2017, 6.1.2). Its level is an ordinary linear effect.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from gmrfseg.inference.gmrf.cost import Cost
from gmrfseg.inference.gmrf.detail import Splitter
from gmrfseg.inference.gmrf.multigrid import Conditional, Graph
from gmrfseg.inference.lattice import Lattice
from gmrfseg.inference.mcmc.updates import slice_nearby
from gmrfseg.inference.star.effects import Effect, Gamma, linear
from gmrfseg.machine.kernels import Array

#: The width of the window in which the logarithm of a scale is slice-sampled.
_WINDOW = 0.5

#: For a faint field: the SD of the proposed log scale, and the multigrid cycles that find its mean.
_FAINT_STRIDE, _MEAN_CYCLES = 0.6, 2

#: A field is faint where the data's precision at a site is below this share of kappa.
_FAINT = 0.2


@dataclass(frozen=True, eq=False)
class Space:
    """What all the fields on one lattice share."""

    graph: Graph
    splitter: Splitter

    @classmethod
    def from_lattice(cls, lattice: Lattice) -> Self:
        graph = Graph.from_lattice(lattice)
        return cls(graph, Splitter.build(graph.laplacian, lattice.places()))

    @property
    def size(self) -> int:
        return len(self.graph.sizes)


@dataclass(frozen=True, eq=False)
class SpatialEffect:
    """One spatially varying effect.

    Attributes
    ----------
    covariate
        A value for each level that batches give under `name`; all ones for an intercept.
    prior
        That of kappa.
    vague
        Whether that prior lets the field fade away, which needs a move of its own.
    """

    name: str
    space: Space
    covariate: Array
    prior: Gamma
    level_sd: float = 10.0
    vague: bool = False

    @property
    def level(self) -> Effect:
        return linear(self.name, self.covariate, self.level_sd)

    def update(
        self,
        values: Array,
        level: float,
        kappa: float,
        cost: Cost,
        rng: np.random.Generator,
        *,
        climb: bool = False,
    ) -> tuple[float, float]:
        """Update the field's `values` in place, and return the new level and kappa."""
        graph, size = self.space.graph, self.space.size
        # The level and the field move as one, and are parted again afterwards.
        target = Conditional(kappa, cost, 1 / (size * self.level_sd) ** 2, level * size)
        graph.update(values, target, rng, climb=climb)
        values -= values.mean()
        kappa = self.prior.draw(size - 1, values @ (graph.laplacian @ values), rng)
        kappa = self._rescale_detail(values, kappa, cost, rng)
        if self.vague:
            kappa = self._rescale_faint(values, kappa, cost, rng)
        return target.total / size, kappa

    def _rescale_detail(
        self, values: Array, kappa: float, cost: Cost, rng: np.random.Generator
    ) -> float:
        """Multiply the field's detail by e^t, and kappa by e^-2t to match; see `gmrf.detail`."""
        splitter = self.space.splitter
        detail, energy = splitter.split(values)
        shape, rate = self.prior.shape + splitter.rank / 2, self.prior.rate + energy / 2
        cost_of = cost.along(detail)

        def log_density(t: float) -> float:
            return float(-2 * t * shape - rate * kappa * np.exp(-2 * t) - cost_of(np.expm1(t)))

        t = slice_nearby(log_density, 0.0, _WINDOW, rng)
        values += (change := np.expm1(t) * detail)
        if self.vague:
            cost.move(change)
        return float(kappa * np.exp(-2 * t))

    def _rescale_faint(
        self, values: Array, kappa: float, cost: Cost, rng: np.random.Generator
    ) -> float:
        """A longer move of that kind, for a field about which the data say little.

        As kappa changes, such a field's mean scales with 1 / kappa, and its noise with the root of
        that. Rescaling the field about minus its mean changes both rightly, to first order.
        """
        graph, t = self.space.graph, _FAINT_STRIDE * rng.standard_normal()
        # The mean must be the same for the move back: it depends on neither end.
        cost.move(-values)
        mean, quadratic = np.zeros_like(values), cost.quadratic()
        if quadratic.weights.mean() > _FAINT * kappa * np.exp(-t):
            return kappa
        for _ in range(_MEAN_CYCLES):
            graph.update(mean, Conditional(kappa * np.exp(-t), quadratic, 0.0, 0.0), None)
        moved = values + np.expm1(t) * (values + mean - mean.mean())

        def loss(field: Array, kappa: float) -> float:
            rate = self.prior.rate + field @ (graph.laplacian @ field) / 2
            return float(rate * kappa - self.prior.shape * np.log(kappa) + cost.along(field)(1))

        if loss(moved, kappa * np.exp(-2 * t)) - loss(values, kappa) > rng.exponential():
            return kappa
        values[:] = moved
        return float(kappa * np.exp(-2 * t))
