"""A map in millimetres, which can be read at any point."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from gmrfseg.io.grid import Affine, transformed
from gmrfseg.machine.kernels import Floats


@dataclass(frozen=True, eq=False)
class Volume:
    """A 3D array with its affine, in mm."""

    data: Floats
    affine: Affine

    @property
    def spacing(self) -> NDArray[np.float64]:
        return np.asarray(np.linalg.norm(self.affine[:3, :3], axis=0))

    def at(self, points: Floats) -> Floats:
        """Linear interpolation at `points` (3, n) in mm; the edge's value outside."""
        indices = transformed(np.linalg.inv(self.affine), points)
        return np.asarray(ndimage.map_coordinates(self.data, indices, order=1, mode="nearest"))

    def nearest(self, points: Floats) -> NDArray[np.intp]:
        """The flat index in `data` of the voxel nearest to each of `points`."""
        indices = np.rint(transformed(np.linalg.inv(self.affine), points)).astype(np.intp)
        return np.asarray(np.ravel_multi_index(tuple(indices), self.data.shape, mode="clip"))

    def resampled(self, shape: tuple[int, ...], affine: Affine) -> Floats:
        """Linear interpolation onto another grid; zero outside."""
        mapping = np.linalg.solve(self.affine, affine)
        if np.abs(mapping[:3, :3] - np.diag(mapping.diagonal()[:3])).max() < 1e-9:
            # Grids with the same axes take one axis at a time, which is far faster.
            data = self.data
            for length, step, start in zip(shape, mapping.diagonal(), mapping[:, 3], strict=False):
                gaps = np.arange(len(data))[:, None] - (start + step * np.arange(length))
                data = np.tensordot(
                    data, np.maximum(1 - np.abs(gaps), 0).astype(data.dtype), (0, 0)
                )
            return data
        return np.asarray(
            ndimage.affine_transform(self.data, mapping, None, shape, order=1, mode="grid-constant")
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
