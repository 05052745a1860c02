"""The values that a site can take: a pure class, a mixture of two classes, or an outlier."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import NDArray

#: Mixtures come in fifths. An odd number, so that every level has one main class.
PARTS = 5


@dataclass(frozen=True, eq=False)
class Levels:
    """A table with a row for each level. The pure classes come first, and the outliers last.

    Attributes
    ----------
    parts
        How many of the voxel's `PARTS` each class fills, (levels, classes).
    log_weights
        The prior's external field for each level, (levels,).
    outlier
        Whether the voxel's intensity is unrelated to its class, (levels,).
    """

    parts: NDArray[np.int64]
    log_weights: NDArray[np.float64]
    outlier: NDArray[np.bool_]

    @classmethod
    def build(
        cls,
        classes: int,
        *,
        mixing: Sequence[tuple[int, int]] = (),
        mixed_log_weight: float = 0.0,
        outlier_odds: float = 0.0,
    ) -> Self:
        """Pure classes, the mixtures of each pair in `mixing`, and an outlier twin of each class.

        With the defaults there are pure classes only, as in the plain Potts model.
        """
        unit = np.eye(classes, dtype=np.int64)
        rows = [(PARTS * pure, 0.0, False) for pure in unit]
        rows += [
            ((PARTS - n) * unit[a] + n * unit[b], mixed_log_weight, False)
            for a, b in mixing
            for n in range(1, PARTS)
        ]
        if outlier_odds:
            rows += [(PARTS * pure, np.log(outlier_odds), True) for pure in unit]
        return cls(*map(np.array, zip(*rows, strict=True)))

    def __len__(self) -> int:
        return len(self.parts)

    @property
    def classes(self) -> int:
        return int(self.parts.shape[1])

    @property
    def fractions(self) -> NDArray[np.float64]:
        return self.parts / PARTS

    @property
    def mixed(self) -> NDArray[np.bool_]:
        return np.asarray(self.parts.max(axis=1) < PARTS)

    @property
    def main(self) -> NDArray[np.int64]:
        """The class that fills most of each level."""
        return np.asarray(self.parts.argmax(axis=1))
