"""Lesions as connected sets of voxels, which touch by a face, an edge or a corner."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

from gmrfseg.inference.components import roots
from gmrfseg.inference.lattice import flat_offsets, steps_within
from gmrfseg.io.grid import Grid

#: Smaller lesions are dropped (Schmidt 2017, 6.1.3).
SMALLEST_ML = 0.015


@dataclass(frozen=True, eq=False)
class Lesions:
    """Some voxels, of which any subset can be split into lesions.

    Attributes
    ----------
    touching
        The voxels that touch each one on one side, or -1, (voxels, 13).
    """

    touching: NDArray[np.int32]
    voxel_ml: float

    @classmethod
    def among(cls, voxels: NDArray[np.integer], grid: Grid) -> Self:
        """`voxels` are flat indices, with the first axis fastest."""
        box = tuple(length + 2 for length in grid.shape)
        places = np.add(np.unravel_index(voxels, grid.shape, order="F"), 1)
        positions = np.ravel_multi_index(tuple(places), box)
        index = np.full(np.prod(box), -1, np.int32)
        index[positions] = np.arange(len(voxels))
        offsets = flat_offsets(steps_within((0, 1, 2), 3), box)
        return cls(np.column_stack([index[positions + step] for step in offsets]), grid.voxel_ml)

    def label(
        self, chosen: NDArray[np.bool_], smallest_ml: float = SMALLEST_ML
    ) -> NDArray[np.int32]:
        """Number the lesions among the `chosen` voxels from 1, largest first; 0 elsewhere."""
        pieces = roots(self.touching, chosen)[chosen]
        sizes = np.bincount(pieces)
        # Rounding must not drop a lesion of just the smallest size.
        kept = np.flatnonzero(sizes * self.voxel_ml > smallest_ml * (1 - 1e-5))
        numbers = np.zeros(len(sizes), np.int32)
        numbers[kept[np.argsort(-sizes[kept], kind="stable")]] = np.arange(1, len(kept) + 1)
        labels = np.zeros(len(chosen), np.int32)
        labels[chosen] = numbers[pieces]
        return labels


def count_interval(counts: ArrayLike) -> tuple[int, int]:
    """The 95% interval of a count, from its draws."""
    low, high = np.quantile(np.ravel(counts), [0.025, 0.975])
    return int(np.floor(low)), int(np.ceil(high))
