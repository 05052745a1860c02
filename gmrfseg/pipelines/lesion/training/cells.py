"""The lattice of the spatial effect: cells of the template's brain."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from gmrfseg.anatomy.template import template
from gmrfseg.inference.lattice import Lattice, scatter
from gmrfseg.io.grid import transformed
from gmrfseg.io.volume import Volume
from gmrfseg.machine.kernels import Floats

CELL_MM = 4.0

#: The template's brain lies within these corners, in mm. The grid's middle is the midline.
_LOW, _HIGH = np.array([-76, -112, -76]), np.array([76, 80, 88])


@dataclass(frozen=True, eq=False)
class Cells:
    """A grid over the template, whose every cell belongs to the nearest site of `lattice`.

    Attributes
    ----------
    brain
        1 in the cells that hold brain.
    sites
        Each cell's site. In a symmetric model, a cell shares the site of its mirror image.
    """

    lattice: Lattice
    brain: Volume
    sites: NDArray[np.uint32]

    @classmethod
    def build(cls, symmetric: bool) -> Self:
        shape = tuple(np.rint((_HIGH - _LOW) / CELL_MM).astype(int))
        affine = np.diag([CELL_MM] * 3 + [1.0])
        affine[:3, 3] = _LOW + CELL_MM / 2
        brain = template("brain_mask").resampled(shape, affine) > 0.25
        mask = brain.copy()
        if symmetric:
            mask[: shape[0] // 2] = False
        lattice = Lattice.from_mask(mask)
        sites = scatter(np.arange(lattice.size, dtype=np.uint32), lattice.voxels(), shape)
        nearest = ndimage.distance_transform_edt(~mask, return_distances=False, return_indices=True)
        sites = sites[tuple(nearest)]
        if symmetric:
            sites[: shape[0] // 2] = sites[::-1][: shape[0] // 2]
        return cls(lattice, Volume(brain.astype(np.float32), affine), sites.astype(np.uint32))

    @property
    def centres(self) -> Floats:
        """Those of the brain's cells, in mm, (3, cells)."""
        return transformed(self.brain.affine, np.array(np.nonzero(self.brain.data)))

    def sites_at(self, positions: Floats) -> NDArray[np.uint32]:
        return self.sites.take(self.brain.nearest(positions))

    def volume(self, values: Floats) -> Volume:
        """`values` at the sites, spread over the whole grid."""
        return Volume(values[self.sites], self.brain.affine)
