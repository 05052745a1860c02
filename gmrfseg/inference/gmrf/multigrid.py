"""Multigrid Monte Carlo: it updates a field at every scale, from voxels to large blocks.

Changing one site at a time would take very long to move a broad feature. But shifting blocks of
sites as one is the same problem on a coarser graph, so a sweep on each of several graphs moves
every wavelength, with no linear solve (Goodman and Sokal 1989).

The change x in a field f has this log density, where L takes differences between neighbours:

    - kappa / 2 (f + x)' L (f + x) - anchor / 2 (total + sum of x)^2 - the `Cost` of x

The first term is the smoothness prior, and the second is the prior of the field's overall level.
"""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.spatial import KDTree

from gmrfseg.inference.gmrf.cost import Cost
from gmrfseg.inference.gmrf.precision import Precision, intrinsic_car
from gmrfseg.inference.lattice import Lattice
from gmrfseg.machine.kernels import Array, compressed, kernel

#: Graphs are coarsened until they have no more nodes than this.
_FEWEST_NODES = 8

#: No step changes the exponent of a rate by more than this.
_FURTHEST = 8


@dataclass(eq=False)
class Conditional:
    """The density above. Updates keep `cost` and `total` those of x = 0."""

    kappa: float
    cost: Cost
    anchor: float
    total: float


@dataclass(frozen=True, eq=False)
class Graph:
    """One level of the hierarchy.

    Attributes
    ----------
    laplacian
        L.
    sizes
        The number of sites in each node.
    parents, coarser
        Each node's block in the next level, and that level; None at the top.
    """

    laplacian: sparse.csr_array
    sizes: Array
    parents: NDArray[np.intp] | None = None
    coarser: "Graph | None" = None

    @classmethod
    def from_lattice(cls, lattice: Lattice) -> Self:
        """The levels of a lattice. Each island is tied to the nearest site of the mainland."""
        places = lattice.places()
        return cls._build(_connected_laplacian(lattice, places), np.ones(lattice.size), places)

    @classmethod
    def of(cls, precision: Precision) -> Self:
        """The levels with the base of a proper prior in the place of L."""
        return cls._build(precision.base, np.ones(precision.size), precision.lattice.places())

    @classmethod
    def _build(cls, laplacian: sparse.csr_array, sizes: Array, places: NDArray[np.intp]) -> Self:
        if len(sizes) <= _FEWEST_NODES:
            return cls(laplacian, sizes)
        blocks = np.ravel_multi_index(tuple(places // 2), places.max(axis=1) // 2 + 1)
        _, firsts, parents = np.unique(blocks, return_index=True, return_inverse=True)
        spread = sparse.csr_array((np.ones(len(sizes)), (np.arange(len(sizes)), parents)))
        coarse = sparse.csr_array(spread.T @ laplacian @ spread)
        coarser = cls._build(coarse, _block_sums(parents, sizes), places[:, firsts] // 2)
        return cls(laplacian, sizes, parents, coarser)

    def update(
        self,
        field: Array,
        target: Conditional,
        rng: np.random.Generator | None,
        *,
        climb: bool = False,
    ) -> None:
        """Update `field` in place, on every level. `climb` accepts all proposals, to start fast.

        Without `rng` there is no noise, and the cycle goes towards the mode.
        """
        cost, before = target.cost, field.copy()
        pull = cost.pull + cost.weights * field
        self._cycle(field, pull, target, rng, climb)
        cost.pull = cost.pull - cost.weights * (field - before)

    def _cycle(
        self,
        x: Array,
        pull: Array,
        target: Conditional,
        rng: np.random.Generator | None,
        climb: bool,
    ) -> None:
        """`pull` is the whole linear term on x: the cost's, and what the finer levels leave."""
        cost = target.cost
        may_refuse = rng if len(cost.slopes) and not climb else None
        target.total = _sweep(
            *compressed(self.laplacian),
            self.sizes,
            x,
            pull,
            target.kappa,
            cost.slopes,
            cost.rates,
            cost.weights,
            target.anchor,
            target.total,
            rng.standard_normal(len(x)) if rng else np.zeros(len(x)),
            may_refuse.standard_exponential(len(x)) if may_refuse else np.full(len(x), 1e30),
        )
        if self.coarser is None or self.parents is None:
            return
        left = pull - target.kappa * (self.laplacian @ x) - cost.weights * x
        sums = np.array(
            [_block_sums(self.parents, row) for row in (left, cost.weights, *cost.rates)]
        )
        coarse = replace(target, cost=Cost(cost.slopes, sums[2:], sums[1], sums[0]))
        shift = np.zeros_like(sums[0])
        # A second visit makes up for the steps that blocks leave, while it costs little.
        for _ in range(2 if 3 * len(shift) <= len(x) else 1):
            self.coarser._cycle(shift, sums[0], coarse, rng, climb)
        x += shift[self.parents]
        cost.rates *= np.exp(np.outer(cost.slopes, shift)).take(self.parents, axis=1)
        target.total = coarse.total


def _block_sums(parents: NDArray[np.intp], values: Array) -> Array:
    return np.asarray(np.bincount(parents, values), np.float64)


def _connected_laplacian(lattice: Lattice, places: NDArray[np.intp]) -> sparse.csr_array:
    precision = intrinsic_car(lattice)
    assert precision.pieces is not None
    _, firsts, sizes = np.unique(precision.pieces, return_index=True, return_counts=True)
    if len(sizes) == 1:
        return precision.base
    mainland = np.flatnonzero(precision.pieces == sizes.argmax())
    islands = np.delete(firsts, sizes.argmax())
    nearest = mainland[KDTree(places.T[mainland]).query(places.T[islands])[1]]
    ends = np.tile(np.arange(len(islands)), 2), np.concatenate([islands, nearest])
    ties = sparse.csr_array(
        (np.repeat([1.0, -1.0], len(islands)), ends), (len(islands), lattice.size)
    )
    return sparse.csr_array(precision.base + ties.T @ ties)


@kernel
def _sweep(
    starts: NDArray[np.uint32],
    columns: NDArray[np.uint32],
    laplacian: Array,
    sizes: Array,
    x: Array,
    pull: Array,
    kappa: float,
    slopes: Array,
    rates: Array,
    weights: Array,
    anchor: float,
    total: float,
    normals: Array,
    slacks: Array,
) -> float:
    """Metropolis-Hastings at each node in turn, with a Newton step as the proposal's mean.

    Without rates, that is a draw from the node's Gaussian conditional.
    """
    moved = np.empty(len(slopes))
    longest = 1 / np.abs(slopes).max() if len(slopes) else 0.0
    for node in range(len(x)):
        # The slope and curvature of the Gaussian terms in this node's change.
        slope = pull[node] - weights[node] * x[node] - anchor * sizes[node] * total
        curvature = weights[node] + anchor * sizes[node] ** 2
        for entry in range(starts[node], starts[node + 1]):
            slope -= kappa * laplacian[entry] * x[columns[entry]]
            if columns[entry] == node:
                curvature += kappa * laplacian[entry]
        if not len(slopes):
            step = (slope + normals[node] * np.sqrt(curvature)) / curvature
            x[node] += step
            total += sizes[node] * step
            continue

        cost_here, slope_here, curvature_here = 0.0, slope, curvature
        for g in range(len(slopes)):
            cost_here += rates[g, node]
            slope_here -= slopes[g] * rates[g, node]
            curvature_here += slopes[g] ** 2 * rates[g, node]
        curvature_here = max(curvature_here, curvature)
        step = min(max(slope_here / curvature_here, -longest), longest)
        step += normals[node] / np.sqrt(curvature_here)
        if abs(step) > _FURTHEST * longest:
            continue

        cost_there, slope_there, curvature_there = 0.0, slope - curvature * step, curvature
        for g in range(len(slopes)):
            moved[g] = rates[g, node] * np.exp(slopes[g] * step)
            cost_there += moved[g]
            slope_there -= slopes[g] * moved[g]
            curvature_there += slopes[g] ** 2 * moved[g]
        curvature_there = max(curvature_there, curvature)
        miss = step + min(max(slope_there / curvature_there, -longest), longest)
        gain = step * (slope - curvature * step / 2) + max(cost_here, 0) - max(cost_there, 0)
        gain += (np.log(curvature_there / curvature_here) - curvature_there * miss**2) / 2
        if gain + normals[node] ** 2 / 2 > -slacks[node]:
            x[node] += step
            total += sizes[node] * step
            for g in range(len(slopes)):
                rates[g, node] = moved[g]
    return total
