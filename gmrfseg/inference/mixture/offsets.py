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

    @cached_property
    def _by_site(self) -> Floats:
        """At those sites alone, (channels, sites, classes)."""
        return np.ascontiguousarray(self.values.take(self._sites, axis=2).transpose(0, 2, 1))

    def removed(self, intensities: Floats, labels: NDArray[np.uint8], fractions: Array) -> Floats:
        """The intensities less their labels' offsets: what the class means and the bias explain."""
        rest = intensities.copy()
        _subtract(rest, self._sites, labels, fractions.astype(np.float32), self._by_site)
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
        for n in range(len(sites)):
            site, total = sites[n], np.float32(0)
            for k in range(fractions.shape[1]):
                total += fractions[labels[site], k] * offsets[c, n, k]
            rest[c, site] -= total
