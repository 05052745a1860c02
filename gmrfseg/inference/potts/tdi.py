"""Beta by thermodynamic integration (Green and Richardson 2002; Zhu 2017, eq. 1.7).

    log C(beta) = n log K + the integral from 0 to beta of E[U | b]

E[U | b] is simulated on the lattice itself, so the likelihood is exact but for that table's error.
"""

from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray
from scipy.interpolate import PchipInterpolator

from gmrfseg.inference.lattice import Lattice
from gmrfseg.inference.potts.beta import ByLikelihood, main_classes
from gmrfseg.inference.potts.levels import Levels
from gmrfseg.inference.potts.prior import PottsPrior
from gmrfseg.inference.potts.tables import Simulation, table
from gmrfseg.machine.threads import Team


class Tdi(ByLikelihood):
    def __init__(
        self, lattice: Lattice, levels: Levels, bound: float, simulation: Simulation
    ) -> None:
        super().__init__(lattice, levels, bound)
        self._prior = prior = PottsPrior(lattice, levels.classes)
        betas, means = table(
            "tdi", prior, bound, lambda f: np.array(prior.like_weight(f.labels)), simulation
        )
        # A mean that fell would give the posterior false modes.
        self._integral = PchipInterpolator(betas, np.maximum.accumulate(means)).antiderivative()

    def log_normaliser(self, beta: float) -> float:
        return float(self.lattice.size * np.log(self.levels.classes) + self._integral(beta))

    def log_likelihood(self, box: NDArray[np.uint8], team: Team) -> Callable[[float], float]:
        like = self._prior.like_weight(main_classes(box, self.lattice, self.levels))
        return lambda beta: beta * like - self.log_normaliser(beta)
