"""A map in millimetres, which can be read at any point. All resampling goes through it."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from gmrfseg.io.grid import Affine, transformed
from gmrfseg.machine.kernels import Floats

_MODES = {True: "nearest", False: "grid-constant"}


@dataclass(frozen=True, eq=False)
class Volume:
    """A 3D array with its affine, in mm."""

    data: NDArray[Any]
    affine: Affine

    @property
    def spacing(self) -> NDArray[np.float64]:
        return np.asarray(np.linalg.norm(self.affine[:3, :3], axis=0))

    def at(self, points: Floats, *, order: int = 1, extend: bool = True) -> Floats:
        """Its values at `points` (3, n) in mm; see `resampled`."""
        indices, mode = transformed(np.linalg.inv(self.affine), points), _MODES[extend]
        return np.asarray(ndimage.map_coordinates(self.data, indices, order=order, mode=mode))

    def nearest(self, points: Floats) -> NDArray[np.intp]:
        """The flat index in `data` of the voxel nearest to each of `points`."""
        indices = np.rint(transformed(np.linalg.inv(self.affine), points)).astype(np.intp)
        return np.asarray(np.ravel_multi_index(tuple(indices), self.data.shape, mode="clip"))

    def resampled(
        self, shape: tuple[int, ...], affine: Affine, *, order: int = 1, extend: bool = False
    ) -> Floats:
        """On another grid: linearly, or for `order` 0 by the nearest voxel.

        Beyond its edge it is zero, unless the edge's values `extend` there.
        """
        mapping = np.linalg.solve(self.affine, affine)
        parallel = np.abs(mapping[:3, :3] - np.diag(mapping.diagonal()[:3])).max() < 1e-9
        if parallel and order == 1 and not extend:
            # Grids with the same axes take one axis at a time, which is far faster.
            data = self.data
            for length, step, start in zip(shape, mapping.diagonal(), mapping[:, 3], strict=False):
                gaps = np.arange(len(data))[:, None] - (start + step * np.arange(length))
                data = np.tensordot(
                    data, np.maximum(1 - np.abs(gaps), 0).astype(data.dtype), (0, 0)
                )
            return data
        return np.asarray(
            ndimage.affine_transform(
                self.data, mapping, None, shape, order=order, mode=_MODES[extend]
            )
        )

    def coarsened(self, size: float) -> Self:
        """Averages over blocks of about `size` mm."""
        factors = np.maximum(np.rint(size / self.spacing), 1).astype(int)
        padding = [(0, -length % n) for length, n in zip(self.data.shape, factors, strict=True)]
        padded = np.pad(self.data, padding, mode="edge")
        blocks = np.column_stack([padded.shape // factors, factors]).ravel()
        return type(self)(
            padded.reshape(blocks).mean(axis=(1, 3, 5)), block_affine(self.affine, factors)
        )


def block_affine(affine: Affine, factors: NDArray[np.integer]) -> Affine:
    """That of a grid whose voxels are blocks of so many of this one's along each axis."""
    step = np.diag([*factors, 1.0])
    step[:3, 3] = (factors - 1) / 2
    return np.asarray(affine @ step)
