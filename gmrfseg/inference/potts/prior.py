"""Draws from the plain Potts prior, by Gibbs sweeps and by Swendsen and Wang's (1987) clusters."""

import numpy as np
from numpy.typing import NDArray

from gmrfseg.inference.components import roots
from gmrfseg.inference.lattice import Lattice
from gmrfseg.inference.potts.beta import critical_beta
from gmrfseg.inference.potts.levels import Levels
from gmrfseg.inference.potts.sweep import Sweep
from gmrfseg.inference.potts.tiles import LabelField
from gmrfseg.machine.kernels import Floats, kernel, uniform
from gmrfseg.machine.threads import Team

#: Above this share of the critical beta, single sites mix slowly, and whole clusters move too.
_NEAR_CRITICAL = 0.95


class PottsPrior:
    """p(z) is proportional to exp(beta U), where U is the total weight of the like pairs."""

    def __init__(self, lattice: Lattice, classes: int) -> None:
        self.lattice, self.classes = lattice, classes
        self.critical = critical_beta(lattice, classes)
        self._sweep = Sweep(lattice, Levels.build(classes))
        self._flat, self._weights = self._sweep.no_data(), lattice.weights
        index = lattice.box_of(np.arange(1, lattice.size + 1, dtype=np.int32)).reshape(-1) - 1
        self._partners = np.column_stack([index[lattice.positions + o] for o in lattice.offsets])

    @property
    def total_weight(self) -> float:
        return self.like_weight(np.zeros(self.lattice.size, np.uint8))

    def field(self, labels: NDArray[np.integer]) -> LabelField:
        return self._sweep.field(labels)

    def like_weight(self, labels: NDArray[np.uint8]) -> float:
        """U."""
        return float(_like_pairs(labels, self._partners) @ self._weights)

    def needs_clusters(self, beta: float) -> bool:
        return beta > _NEAR_CRITICAL * self.critical

    def advance(
        self, field: LabelField, beta: float, rng: np.random.Generator, steps: int = 1
    ) -> None:
        """In place, on the calling thread."""
        for _ in range(steps):
            if self.needs_clusters(beta):
                self.swendsen_wang(field, beta, rng)
            self._sweep(field, beta, self._flat, rng, Team())

    def swendsen_wang(self, field: LabelField, beta: float, rng: np.random.Generator) -> None:
        """Bond each like pair with probability 1 - exp(-beta w), and relabel each cluster."""
        chances = -np.expm1(-beta * self._weights).astype(np.float32)
        bonds = _bonds(field.labels, self._partners, chances, rng.integers(2**64, dtype=np.uint64))
        classes = rng.integers(self.classes, size=len(bonds), dtype=np.uint8)
        field.labels[:] = classes.take(roots(bonds, np.ones(len(bonds), bool)))
        field.box.reshape(-1)[self.lattice.positions] = field.labels


@kernel
def _like_pairs(labels: NDArray[np.uint8], partners: NDArray[np.int32]) -> NDArray[np.int64]:
    counts = np.zeros(partners.shape[1], np.int64)
    for site in range(len(labels)):
        for step in range(len(counts)):
            other = partners[site, step]
            counts[step] += (other >= 0) & (labels[other] == labels[site])
    return counts


@kernel
def _bonds(
    labels: NDArray[np.uint8], partners: NDArray[np.int32], chances: Floats, key: np.uint64
) -> NDArray[np.int32]:
    bonds = np.empty_like(partners)
    for site in range(len(labels)):
        for step in range(len(chances)):
            other = partners[site, step]
            lucky = uniform(key, np.uint64(site * len(chances) + step)) < chances[step]
            bonds[site, step] = other if lucky & (labels[other] == labels[site]) else -1
    return bonds
