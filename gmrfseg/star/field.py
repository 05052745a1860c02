"""A spatially varying effect: a covariate of the subject, times a level plus a field.

The field has the intrinsic prior exp(-kappa / 2 sum over neighbours of (f_i - f_j)^2), and sums to
zero (Schmidt 2017, 6.1.2). Its level is an ordinary linear effect.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
from numpy.typing import NDArray

from gmrfseg.gmrf.detail import Splitter
from gmrfseg.gmrf.multigrid import Conditional, Graph
from gmrfseg.kernels import Array
from gmrfseg.lattice import Lattice
from gmrfseg.mcmc.updates import slice_sample
from gmrfseg.star.effects import Effect, Gamma, linear

#: The width of the window in which the logarithm of the detail's scale is slice-sampled.
_WINDOW = 0.5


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
class Field:
    """One spatially varying effect.

    Attributes
    ----------
    covariate
        A value for each level that batches give under `name`; all ones for an intercept.
    prior
        That of kappa.
    """

    name: str
    space: Space
    covariate: Array
    prior: Gamma
    level_sd: float = 10.0

    @property
    def level(self) -> Effect:
        return linear(self.name, self.covariate, self.level_sd)

    @cached_property
    def groups(self) -> tuple[Array, NDArray[np.intp]]:
        """The covariate's distinct values, and which of them each level has."""
        return np.unique(self.covariate, return_inverse=True)

    def update(
        self,
        values: Array,
        level: float,
        kappa: float,
        rates: Array,
        rng: np.random.Generator,
        *,
        climb: bool = False,
    ) -> tuple[float, float]:
        """Update the field's `values` in place, and return the new level and kappa.

        `rates` are those of `observations.add_rates`, (distinct values, 2, sites).
        """
        graph, size = self.space.graph, self.space.size
        slopes = np.outer(self.groups[0], [1, -1]).ravel()
        # The level and the field move as one, and are parted again afterwards.
        anchor = 1 / (size * self.level_sd) ** 2
        target = Conditional(kappa, slopes, rates.reshape(-1, size), anchor, level * size)
        graph.update(values, target, rng, climb=climb)
        values -= values.mean()
        kappa = self.prior.draw(size - 1, values @ (graph.laplacian @ values), rng)
        return target.total / size, self._rescale_detail(values, kappa, target, rng)

    def _rescale_detail(
        self, values: Array, kappa: float, target: Conditional, rng: np.random.Generator
    ) -> float:
        """Multiply the detail by e^t and kappa by e^-2t, which the detail's prior cannot tell."""
        splitter = self.space.splitter
        detail, energy = splitter.split(values)
        shape, rate = self.prior.shape + splitter.rank / 2, self.prior.rate + energy / 2

        def log_density(t: float) -> float:
            costs = (
                rates @ np.expm1(detail * (slope * np.expm1(t)))
                for slope, rates in zip(target.slopes, target.rates, strict=True)
            )
            return float(-2 * t * shape - rate * kappa * np.exp(-2 * t) - (sum(costs) if t else 0))

        low = -_WINDOW * rng.random()
        t = slice_sample(log_density, 0.0, (low, low + _WINDOW), rng)
        values += np.expm1(t) * detail
        return float(kappa * np.exp(-2 * t))
