"""Beta by Besag's pseudolikelihood: the product of every site's conditional (Zhu 2017, 1.5.3)."""

from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from gmrfseg.inference.lattice import Lattice
from gmrfseg.inference.potts.beta import ByLikelihood
from gmrfseg.inference.potts.levels import Levels
from gmrfseg.inference.potts.neighbours import Stencil
from gmrfseg.inference.potts.patterns import SKIP, Histogram, log_normaliser, tally
from gmrfseg.machine.threads import Team, chunks


class Pseudo(ByLikelihood):
    """Each pair counts in two conditionals, so the intervals are too narrow.

    Mixed sites are treated as in `Rcoda`.
    """

    def __init__(self, lattice: Lattice, levels: Levels, bound: float) -> None:
        super().__init__(lattice, levels, bound)
        self._class_of = np.where(levels.mixed, SKIP, levels.main).astype(np.uint8)
        parts = levels.parts[levels.main]
        self._stencil = Stencil.build(lattice.box, lattice.steps, lattice.weights, parts)

    def log_likelihood(self, box: NDArray[np.uint8], team: Team) -> Callable[[float], float]:
        def histogram(part: slice) -> Histogram:
            positions = self.lattice.positions[part]
            return tally(box, positions, self._stencil, self._class_of, self.levels.classes)

        patterns, sites, like = zip(*team.map(histogram, chunks(self.lattice.size)), strict=True)
        table = np.concatenate(patterns), np.concatenate(sites)
        return lambda beta: beta * sum(like) - log_normaliser(*table, np.full(len(table[1]), beta))
