"""Beta by the Monte Carlo approximation of partial conditional distributions (Zhu 2017, chapter 4).

    p(z | beta) ~ the product over sites of p(z_i | its earlier neighbours; beta)

Those conditionals are counted in simulations on a standard mask, so one table serves any lattice
with the same neighbours. A *type* says which earlier neighbours are absent, and which are alike. An
*outcome* says which of them the site is like, if any. The thesis pools the neighbours' places;
keeping them apart serves thick slices too.
"""

from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray
from scipy.interpolate import CubicSpline

from gmrfseg.inference.lattice import Lattice, holed_ellipsoid
from gmrfseg.inference.potts.beta import ByLikelihood
from gmrfseg.inference.potts.levels import Levels
from gmrfseg.inference.potts.prior import PottsPrior
from gmrfseg.inference.potts.tables import Simulation, table
from gmrfseg.machine.kernels import Array, kernel
from gmrfseg.machine.threads import Team

#: The side of the standard mask, in 2D and in 3D.
_SIDES = {2: 160, 3: 40}

#: Each outcome gets this share of a count in each simulated field, so that none is impossible.
_PRIOR_COUNT = 0.005


class Mcapcd(ByLikelihood):
    def __init__(
        self, lattice: Lattice, levels: Levels, bound: float, simulation: Simulation
    ) -> None:
        super().__init__(lattice, levels, bound)
        shape = tuple(_SIDES[len(lattice.axes)] if a in lattice.axes else 1 for a in range(3))
        standard = Lattice.from_mask(holed_ellipsoid(shape), lattice.spacing, lattice.neighbours)
        plain, offsets = np.arange(levels.classes + 1, dtype=np.uint8), standard.offsets
        betas, counts = table(
            "mcapcd",
            PottsPrior(standard, levels.classes),
            bound,
            lambda field: _count(field.box.reshape(-1), standard.positions, offsets, plain),
            simulation,
        )
        self._types = np.flatnonzero(counts.any(axis=(0, 2)))
        self._log_counts = CubicSpline(betas, np.log(counts[:, self._types] + _PRIOR_COUNT))
        self._class_of = np.append(levels.main, levels.classes).astype(np.uint8)

    def log_likelihood(self, box: NDArray[np.uint8], team: Team) -> Callable[[float], float]:
        lattice = self.lattice
        counts = _count(box.reshape(-1), lattice.positions, lattice.offsets, self._class_of)[
            self._types
        ]
        totals = counts.sum(axis=1)

        def evaluate(beta: float) -> float:
            logs = self._log_counts(beta)
            return float(np.vdot(counts, logs) - totals @ np.log(np.exp(logs).sum(axis=1)))

        return evaluate


@kernel
def _count(
    box: NDArray[np.uint8],
    positions: NDArray[np.uint32],
    offsets: NDArray[np.int64],
    class_of: NDArray[np.uint8],
) -> Array:
    """The sites of each type and outcome. The last of `class_of` is that of an absent site.

    Each is written as the place of the first earlier neighbour of the same class, or as `size`.
    """
    size, absent = len(offsets), class_of[-1]
    counts, earlier = np.zeros(((size + 1) ** size, size + 1)), np.empty(size, np.uint8)
    for position in positions:
        own, kind, outcome = class_of[box[position]], 0, size
        for j in range(size):
            earlier[j] = class_of[box[position - offsets[j]]]
        for j in range(size - 1, -1, -1):
            first = j
            for i in range(j - 1, -1, -1):
                first = i if earlier[i] == earlier[j] else first
            kind = kind * (size + 1) + (size if earlier[j] == absent else first)
            outcome = j if earlier[j] == own else outcome
        counts[kind, outcome] += 1
    return counts
