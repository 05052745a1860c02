"""What every estimator of beta offers, and the default bound of beta's prior."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np
from numpy.typing import NDArray

from gmrfseg.lattice import Lattice
from gmrfseg.threads import Team


class BetaEstimator(Protocol):
    """A Markov update of beta, and of any parameters that go with it, given the labels."""

    @property
    def names(self) -> tuple[str, ...]:
        """The parameters; the first is ``"beta"``."""

    def start(self, rng: np.random.Generator) -> NDArray[np.float64]:
        """A dispersed first value of each parameter."""

    def update(
        self,
        parameters: NDArray[np.float64],
        box: NDArray[np.uint8],
        rng: np.random.Generator,
        team: Team,
    ) -> NDArray[np.float64]:
        """The next value of each parameter."""


@dataclass(frozen=True)
class FixedBeta:
    """Beta as the user gave it."""

    beta: float
    names = ("beta",)

    def start(self, rng: np.random.Generator) -> NDArray[np.float64]:
        return np.array([self.beta], np.float64)

    def update(
        self,
        parameters: NDArray[np.float64],
        box: NDArray[np.uint8],
        rng: np.random.Generator,
        team: Team,
    ) -> NDArray[np.float64]:
        return parameters


def critical_beta(lattice: Lattice, classes: int) -> float:
    """The beta at which the field orders, in the Bethe approximation.

    That is exact on a tree whose sites have as many neighbours as the lattice's, counted by weight.
    It is a little low on a lattice: 0.53 for 0.55 with 3 classes and 6 neighbours.
    """
    degree = max(2 * lattice.weights.sum(), 3.0)
    if classes == 2:
        return float(np.log(degree / (degree - 2)))
    return float(np.log((classes - 2) / ((classes - 1) ** (1 - 2 / degree) - 1)))
