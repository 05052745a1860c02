"""Many separate copies of a tiny lattice in one, so that one step gives many independent draws."""

from dataclasses import dataclass

import numpy as np
from scipy import stats

from gmrfseg.inference.lattice import Lattice

SQUARE = np.array([[1, 1, 0], [1, 1, 1], [0, 1, 0]], bool)[..., None]
CUBE = np.array([[[1, 1], [1, 0]], [[1, 0], [1, 1]]], bool)
SPACING = (1, 1, 1.6)


@dataclass
class Copies:
    """Each site of `lattice` is the site `site` of `tiny`, in the copy `copy`."""

    mask: np.ndarray
    neighbours: int
    count: int = 40_000

    def __post_init__(self):
        mask = self.mask
        self.tiny = tiny = Lattice.from_mask(mask, SPACING, self.neighbours)
        site_map = np.full((mask.shape[0] + 1, *mask.shape[1:]), -1)
        site_map[np.unravel_index(tiny.voxels(), mask.shape, order="F")] = np.arange(tiny.size)
        site_map = np.tile(site_map, (self.count, 1, 1))
        self.lattice = Lattice.from_mask(site_map >= 0, SPACING, self.neighbours)
        self.site = self.lattice.gather(site_map)
        self.copy = self.lattice.voxels() % len(site_map) // (mask.shape[0] + 1)

    def p_value(self, labels, levels, chances):
        """Of the copies' states, given the chance of each state in the order of `product`."""
        codes = np.bincount(self.copy, labels * levels ** (self.tiny.size - 1 - self.site))
        observed, expected = (
            np.bincount(codes.astype(int), minlength=len(chances)),
            self.count * chances,
        )
        cell = np.unique(
            np.where(expected >= 10, np.arange(len(chances)), -1), return_inverse=True
        )[1]
        return stats.chisquare(np.bincount(cell, observed), np.bincount(cell, expected)).pvalue
