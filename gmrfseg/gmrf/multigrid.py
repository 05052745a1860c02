"""Multigrid Monte Carlo for an intrinsic field (Goodman and Sokal 1989).

It leaves invariant the density of a change x in a field f, whose logarithm is

    - kappa / 2 (f + x)' L (f + x) - sum over g and sites of rates[g] exp(slopes[g] x)
    - anchor / 2 (total + sum of x)^2

Shifting blocks of sites as one gives a density of the same form on a coarser graph. A sweep on
each graph in turn so moves every wavelength, with no linear solve and no determinant.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.spatial import KDTree

from gmrfseg.gmrf.precision import intrinsic_car
from gmrfseg.kernels import Array, compressed, kernel
from gmrfseg.lattice import Lattice

#: Graphs are coarsened until they have no more nodes than this.
_FEWEST_NODES = 8


@dataclass(eq=False)
class Conditional:
    """The density above. Updates keep `rates` (groups, sites) and `total` those of x = 0."""

    kappa: float
    slopes: Array
    rates: Array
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
        self, field: Array, target: Conditional, rng: np.random.Generator, *, climb: bool = False
    ) -> None:
        """One W-cycle on `field`, in place. `climb` accepts all proposals, to leave a start."""
        self._cycle(field, np.zeros_like(field), target, rng, climb)

    def _cycle(
        self, x: Array, pull: Array, target: Conditional, rng: np.random.Generator, climb: bool
    ) -> None:
        """`pull` is the linear term that the finer levels' prior leaves on x."""
        target.total = _sweep(
            *compressed(self.laplacian),
            self.sizes,
            x,
            pull,
            target.kappa,
            target.slopes,
            target.rates,
            target.anchor,
            target.total,
            rng.standard_normal(len(x)),
            np.full(len(x), 1e30) if climb else rng.standard_exponential(len(x)),
        )
        if self.coarser is None or self.parents is None:
            return
        rates = np.array([_block_sums(self.parents, row) for row in target.rates])
        coarse = Conditional(target.kappa, target.slopes, rates, target.anchor, target.total)
        coarse_pull = _block_sums(self.parents, pull - target.kappa * (self.laplacian @ x))
        shift = np.zeros_like(coarse_pull)
        # A second visit makes up for the steps that blocks leave, while it costs little.
        for _ in range(2 if 3 * len(shift) <= len(x) else 1):
            self.coarser._cycle(shift, coarse_pull, coarse, rng, climb)
        x += shift[self.parents]
        target.rates *= np.exp(np.outer(target.slopes, shift)).take(self.parents, axis=1)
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
    anchor: float,
    total: float,
    normals: Array,
    slacks: Array,
) -> float:
    """Metropolis-Hastings at each node in turn, with a Newton step as the proposal's mean."""
    moved = np.empty(len(slopes))
    longest = 1 / np.abs(slopes).max()
    for node in range(len(x)):
        # The prior's slope and curvature in this node's change.
        slope = pull[node] - anchor * sizes[node] * total
        curvature = anchor * sizes[node] ** 2
        for entry in range(starts[node], starts[node + 1]):
            slope -= kappa * laplacian[entry] * x[columns[entry]]
            if columns[entry] == node:
                curvature += kappa * laplacian[entry]

        slope_here, curvature_here = slope, curvature
        for g in range(len(slopes)):
            slope_here -= slopes[g] * rates[g, node]
            curvature_here += slopes[g] ** 2 * rates[g, node]
        step = min(max(slope_here / curvature_here, -longest), longest)
        step += normals[node] / np.sqrt(curvature_here)
        if abs(step) > 20 * longest:
            continue

        gain = step * (slope - curvature * step / 2)
        slope_there, curvature_there = slope - curvature * step, curvature
        for g in range(len(slopes)):
            moved[g] = rates[g, node] * np.exp(slopes[g] * step)
            gain -= moved[g] - rates[g, node]
            slope_there -= slopes[g] * moved[g]
            curvature_there += slopes[g] ** 2 * moved[g]
        miss = step + min(max(slope_there / curvature_there, -longest), longest)
        gain += (np.log(curvature_there / curvature_here) - curvature_there * miss**2) / 2
        if gain + normals[node] ** 2 / 2 > -slacks[node]:
            x[node] += step
            total += sizes[node] * step
            for g in range(len(slopes)):
                rates[g, node] = moved[g]
    return total
