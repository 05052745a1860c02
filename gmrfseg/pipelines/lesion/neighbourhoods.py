"""Filters on the values at a brain's sites, with widths in the template's mm.

A filter that is narrower than a slice is thick stays within the slice.
"""

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from gmrfseg.machine.kernels import Floats
from gmrfseg.pipelines.lesion.placement import Placement

#: The distance to something that the scan does not show, in mm.
_FAR = 100.0


class Neighbourhoods:
    def __init__(self, placement: Placement) -> None:
        self._lattice, self._spacing = placement.lattice, placement.spacing
        self._plane = [axis for axis in range(3) if axis != placement.across]

    def _at_sites(self, box: Floats) -> Floats:
        return np.asarray(box.take(self._lattice.positions), np.float32)

    def _blurred(self, values: Floats, sd: float) -> Floats:
        """With zeros outside the mask."""
        box = self._lattice.box_of(values)
        box = ndimage.gaussian_filter(box, sd / self._spacing, mode="constant", truncate=3)
        return self._at_sites(box)

    def mean(self, values: Floats, sd: float, weights: Floats | None = None) -> Floats:
        weights = np.ones_like(values) if weights is None else weights
        total = np.maximum(self._blurred(weights, sd), 1e-6)
        return np.asarray(self._blurred(values * weights, sd) / total)

    def peak(self, values: Floats, radius: float) -> Floats:
        widths = 2 * np.rint(radius / self._spacing).astype(int) + 1
        return self._at_sites(ndimage.maximum_filter(self._lattice.box_of(values), widths))

    def distance(self, chosen: NDArray[np.bool_], *, or_outside: bool = False) -> Floats:
        """To the nearest chosen site, or voxel outside the mask. Where the scan ends is neither."""
        lattice = self._lattice
        target = lattice.box_of(chosen)
        if or_outside:
            first, last = np.maximum(-lattice.corner, 0), lattice.shape - lattice.corner
            seen = tuple(map(slice, first, last))
            target[seen] |= ~ndimage.binary_fill_holes(lattice.box_of(chosen | True))[seen]
        if not target.any():
            return np.full(lattice.size, _FAR, np.float32)
        return self._at_sites(ndimage.distance_transform_edt(~target, self._spacing))

    def bulges(self, values: Floats, sd: float) -> tuple[Floats, Floats]:
        """How far the values bulge within the slice: in their flattest direction, and across it.

        Both are high in a spot, and only the second on a line. These are the eigenvalues of the
        Hessian at the scale `sd`, negated.
        """
        box = self._lattice.box_of(values)
        box = ndimage.gaussian_filter(box, sd / self._spacing, truncate=3)

        def slope(field: Floats, axis: int) -> Floats:
            return np.asarray(np.gradient(field, axis=axis) * np.float32(sd / self._spacing[axis]))

        x, y = self._plane
        along_x, along_y = slope(box, x), slope(box, y)
        xx, xy, yy = map(self._at_sites, (slope(along_x, x), slope(along_x, y), slope(along_y, y)))
        mean, spread = -(xx + yy) / 2, np.hypot((xx - yy) / 2, xy)
        return mean - spread, mean + spread
