"""What every estimator of beta offers, and the default bound of beta's prior."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol

import numpy as np
from numpy.typing import NDArray

from gmrfseg.inference.lattice import Lattice
from gmrfseg.inference.mcmc.updates import slice_sample
from gmrfseg.inference.potts.levels import Levels
from gmrfseg.machine.threads import Team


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


class ByLikelihood(ABC):
    """An estimator with a likelihood in beta alone, under a uniform prior up to `bound`."""

    names = ("beta",)

    def __init__(self, lattice: Lattice, levels: Levels, bound: float) -> None:
        self.lattice, self.levels, self.bound = lattice, levels, bound

    @abstractmethod
    def log_likelihood(self, box: NDArray[np.uint8], team: Team) -> Callable[[float], float]:
        """A function whose cost does not depend on the size of the lattice."""

    def start(self, rng: np.random.Generator) -> NDArray[np.float64]:
        return rng.uniform(0, [self.bound])

    def update(
        self,
        parameters: NDArray[np.float64],
        box: NDArray[np.uint8],
        rng: np.random.Generator,
        team: Team,
    ) -> NDArray[np.float64]:
        density = self.log_likelihood(box, team)
        return np.array([slice_sample(density, parameters[0], (0, self.bound), rng)])


def main_classes(box: NDArray[np.uint8], lattice: Lattice, levels: Levels) -> NDArray[np.uint8]:
    """The class that fills most of each site."""
    return levels.main.astype(np.uint8).take(box.take(lattice.positions))


def critical_beta(lattice: Lattice, classes: int) -> float:
    """The beta at which the field orders, in the Bethe approximation.

    That is exact on a tree whose sites have as many neighbours as the lattice's, counted by weight.
    It is a little low on a lattice: 0.53 for 0.55 with 3 classes and 6 neighbours.
    """
    degree = max(2 * lattice.weights.sum(), 3.0)
    if classes == 2:
        return float(np.log(degree / (degree - 2)))
    return float(np.log((classes - 2) / ((classes - 1) ** (1 - 2 / degree) - 1)))
