"""White matter's lesions. The network says where they may be, and each voxel whether it is one."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from numpy.typing import NDArray

from gmrfseg.anatomy.atlases.atlas import GM, WM
from gmrfseg.anatomy.atlases.expectation import Expectation
from gmrfseg.anatomy.atlases.intensities import PartIntensities
from gmrfseg.machine.kernels import Floats

#: A voxel may be a lesion from the first of the network's probabilities, and fully from the second.
_ALLOWED = (0.1, 0.4)

#: It is one from the first of these shares of the way from white matter's intensity to grey's, and
#: fully from the second. Bright lesions are brighter than grey matter; dark ones are seldom darker.
_DARK, _BRIGHT = (0.3, 0.7), (0.8, 1.6)


@dataclass(frozen=True, eq=False)
class Hypointensities:
    """At some `sites`, how far a lesion is `allowed`, and the share of white matter that is one."""

    part: int
    sites: NDArray[np.intp]
    allowed: Floats
    shares: Floats

    @classmethod
    def of(
        cls, part: int, expected: Expectation, values: Floats, points: Floats, own: PartIntensities
    ) -> Self:
        chances = expected.chance_of(part, WM)
        sites = np.flatnonzero(chances > _ALLOWED[0])
        contrast = own.levels[GM] - own.levels[WM] or 1
        way = own.above_white(values[sites], points[sites]) / contrast
        allowed = np.interp(chances[sites], _ALLOWED, (0, 1)) * (way > 0)
        shares = allowed * np.interp(way, _DARK if contrast < 0 else _BRIGHT, (0, 1))
        return cls(part, sites, allowed.astype(np.float32), shares.astype(np.float32))

    def divided(self, seen: Expectation) -> Expectation:
        """With the lesions' own shares of the white matter."""
        shares, (first, second) = seen.shares.copy(), seen.pairs[WM] == self.part
        own = np.zeros_like(shares[WM])
        own[self.sites] = self.shares
        shares[WM, first], shares[WM, second] = own[first], 1 - own[second]
        return replace(seen, shares=shares)
