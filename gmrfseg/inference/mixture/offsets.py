"""Class means that differ by a known amount from place to place.

The thalamus is grey matter, but brighter in a T1 than the cortex is. With an *offset* added to grey
matter's mean there, it can be both.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from gmrfseg.machine.kernels import Array, Floats, in_place


@dataclass(frozen=True, eq=False)
class Offsets:
    """`values` are (channels, classes, sites), on the standardised scale."""

    values: Floats

    @cached_property
    def present(self) -> NDArray[np.bool_]:
        """Whether each site has any."""
        return np.asarray(self.values.any(axis=(0, 1)))

    @cached_property
    def _sites(self) -> NDArray[np.uint32]:
        return np.flatnonzero(self.present).astype(np.uint32)

    def removed(self, intensities: Floats, labels: NDArray[np.uint8], fractions: Array) -> Floats:
        """The intensities less their labels' offsets: what the class means and the bias explain."""
        rest = intensities.copy()
        _subtract(rest, self._sites, labels, fractions.astype(np.float32), self.values)
        return rest


@in_place
def _subtract(
    rest: Floats,
    sites: NDArray[np.uint32],
    labels: NDArray[np.uint8],
    fractions: Floats,
    offsets: Floats,
) -> None:
    for c in range(len(rest)):
        for site in sites:
            total = np.float32(0)
            for k in range(fractions.shape[1]):
                total += fractions[labels[site], k] * offsets[c, k, site]
            rest[c, site] -= total
