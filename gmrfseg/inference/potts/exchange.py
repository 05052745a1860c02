"""Beta by the exchange algorithm (Murray, Ghahramani and MacKay 2006; Zhu 2017, algorithm 7).

A field drawn from the prior at the proposed beta makes the normalising constants cancel. That draw
is approximate here: a few steps from the current labels. Too few would widen the posterior.
"""

import numpy as np
from numpy.typing import NDArray

from gmrfseg.inference.lattice import Lattice
from gmrfseg.inference.potts.beta import main_classes
from gmrfseg.inference.potts.levels import Levels
from gmrfseg.inference.potts.prior import PottsPrior
from gmrfseg.machine.kernels import Array
from gmrfseg.machine.threads import Team

INNER_STEPS = 12

#: This share of the proposals has a random, longer reach, by which a chain leaves its start.
_FAR_SHARE = 0.25


class Exchange:
    names = ("beta",)

    def __init__(self, lattice: Lattice, levels: Levels, bound: float) -> None:
        self._lattice, self._levels, self._bound = lattice, levels, bound
        self._prior = PottsPrior(lattice, levels.classes)
        # The posterior's SD is near 2 / sqrt(pairs) for weak couplings, and half that for strong.
        self._reach = min(3 / np.sqrt(max(self._prior.total_weight, 1)), bound / 2)

    def start(self, rng: np.random.Generator) -> Array:
        return rng.uniform(0, [self._bound])

    def update(
        self, parameters: Array, box: NDArray[np.uint8], rng: np.random.Generator, team: Team
    ) -> Array:
        reach, prior = self._reach, self._prior
        if rng.random() < _FAR_SHARE:
            reach *= (self._bound / 2 / reach) ** rng.random()
        (beta,), change = parameters, reach * rng.standard_normal()
        if not 0 <= beta + change <= self._bound:
            return parameters
        other = prior.field(main_classes(box, self._lattice, self._levels))
        like = prior.like_weight(other.labels)
        prior.advance(other, beta + change, rng, INNER_STEPS)
        gain = change * (like - prior.like_weight(other.labels))
        return np.asarray(parameters + change) if gain > -rng.exponential() else parameters
