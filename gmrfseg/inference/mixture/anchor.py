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

from gmrfseg.machine.kernels import Array

#: A sweep changes a weight by at most this many times the gap in its share. More would overshoot.
_GAIN = 6.0

#: No weight is larger, so that the prior has heavy tails: it gives up where the data are far off.
_MOST = 2.4


@dataclass(frozen=True, eq=False)
class Anchor:
    """`expected` has each class's share."""

    expected: Array
    strength: float

    def of(self, classes: Iterable[int]) -> Self:
        """With the classes in another order."""
        return replace(self, expected=self.expected[list(classes)])

    def update(self, weights: Array, shares: Array) -> Array:
        pull = self.strength * (self.expected - shares)
        weights = weights + min(_GAIN / self.strength, 1) * (pull - weights)
        return np.asarray(weights / max(np.abs(weights).max() / _MOST, 1))
