"""A prior on each class's share of all the sites.

    log p(z) = ... - strength * sites * |shares(z) - expected|^2 / 2

Where two classes look alike, the Potts prior alone gives their border to the more compact one, and
their means follow. This prior holds the shares against that, and yields to data that are clear.

It ties all sites together, so the step is approximate. Each site feels it as a log weight on each
class, which trails the shares of the last few sweeps, and which no one site can move.
"""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from gmrfseg.inference.mcmc.model import State
from gmrfseg.machine.kernels import Array

#: A sweep changes a weight by at most the first times the gap in its share, and by the second times
#: the gap's change. Borders take many sweeps to move, so without the second the shares would swing.
_GAIN, _DAMPING = 1.5, 12.0

#: No weight grows once a gap is this large. So the prior has heavy tails, and yields to clear data.
_WIDEST_GAP = 0.02


@dataclass(frozen=True, eq=False)
class Anchor:
    """`expected` has each class's share."""

    expected: Array
    strength: float

    def of(self, classes: Iterable[int]) -> Self:
        """With the classes in another order."""
        return replace(self, expected=self.expected[list(classes)])

    def start(self, state: State) -> None:
        state["weights"], state["gaps"] = np.zeros((2, len(self.expected)))

    def update(self, state: State, shares: Array) -> None:
        """Move the state's log `weights` towards the prior's slope at these `shares`."""
        gaps, weights = self.expected - shares, state["weights"]
        pull = min(_GAIN / self.strength, 1) * (self.strength * gaps - weights)
        # Against a running mean, or the weights might alternate from one sweep to the next.
        change = (gaps - state["gaps"]) / 2
        weights = weights + pull + min(_DAMPING, self.strength) * change
        state["weights"] = weights / max(np.abs(weights).max() / self.strength / _WIDEST_GAP, 1)
        state["gaps"] = state["gaps"] + change
