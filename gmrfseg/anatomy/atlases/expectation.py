"""What a fitted atlas expects at each voxel of a scan: its tissues and their parts."""

from dataclasses import dataclass, replace
from itertools import product
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from gmrfseg.anatomy.atlases.atlas import Atlas
from gmrfseg.anatomy.atlases.lookup import Parts, carry_parts
from gmrfseg.anatomy.atlases.matching import Matcher
from gmrfseg.machine.kernels import Array, Floats
from gmrfseg.machine.threads import Team

#: Between two parts of one tissue, a voxel's own intensity counts by this power.
_INTENSITY_POWER = 0.5


@dataclass(frozen=True, eq=False)
class Expectation:
    """The atlas at some points. The first axis of each array runs over CSF, GM and WM.

    Attributes
    ----------
    tissues
        The probability of each, (3, points). What they leave is the outside of the brain.
    pairs, shares
        Each tissue's two likeliest parts, (3, 2, points), and the first one's share, (3, points).
    """

    tissues: Floats
    pairs: Parts
    shares: Floats

    @classmethod
    def at(cls, atlas: Atlas, places: Floats, team: Team, voxel: Array | None = None) -> Self:
        """`places` are in the atlas's mm, (points, 3).

        With the edges of a scan's `voxel` in those mm, as columns, it is the mean over the voxel.
        """
        steps = _steps(np.zeros((3, 3)) if voxel is None else voxel / atlas.voxel_mm)
        voxels = (places - atlas.affine[:3, 3].astype(np.float32)) / np.float32(atlas.voxel_mm)
        (tissues, shares), pairs = (
            np.empty((2, 3, len(places)), np.float32),
            np.empty((3, 2, len(places)), np.uint16),
        )
        arrays = atlas.parts, atlas.weights, atlas.fallback, atlas.tissue_of
        team.on(len(places)).split(
            carry_parts, len(places), voxels, steps, *arrays, tissues, pairs, shares
        )
        return cls(tissues, pairs, shares)

    def subset(self, kept: NDArray[Any] | slice) -> Self:
        return type(self)(*(np.ascontiguousarray(each[..., kept]) for each in vars(self).values()))

    def by_part(self, count: int) -> Floats:
        """The probability of each of the atlas's parts, (count, points)."""
        chances, each = (
            np.zeros((count, self.tissues.shape[1]), np.float32),
            np.arange(self.tissues.shape[1]),
        )
        for tissue, (first, second), shares in zip(
            self.tissues, self.pairs, self.shares, strict=True
        ):
            chances[first, each] += tissue * shares
            chances[second, each] += tissue * (1 - shares)
        return chances

    def chance_of(self, part: int, tissue: int) -> Floats:
        (first, second), shares = self.pairs[tissue], self.shares[tissue]
        return np.asarray(
            self.tissues[tissue] * ((first == part) * shares + (second == part) * (1 - shares))
        )

    def weighed_by_intensity(self, matcher: Matcher, values: Floats, points: Floats) -> Self:
        """Once the data have chosen between two parts, such as putamen and pallidum."""
        weighed = self.shares.copy()
        for (first, second), shares in zip(self.pairs, weighed, strict=True):
            torn = np.flatnonzero(shares < 1)
            bins = matcher.bins_of(values[torn], points[torn])
            odds = matcher.densities[bins, second[torn]] / matcher.densities[bins, first[torn]]
            shares[torn] /= shares[torn] + (1 - shares[torn]) * odds**_INTENSITY_POWER
        return replace(self, shares=weighed)


def _steps(edges: Array) -> Floats:
    """From a voxel's centre to places all over it, at most 1.4 atlas voxels apart; last, itself."""
    counts = 2 * np.ceil((np.linalg.norm(edges, axis=0) / 1.4 - 1) / 2).astype(int) + 1
    shares = np.array([*product(*((np.arange(n) - n // 2) / n for n in counts))])
    return np.ascontiguousarray(np.roll(shares, len(shares) // 2, axis=0) @ edges.T, np.float32)
