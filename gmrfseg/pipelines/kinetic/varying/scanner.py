"""What the scanner does to a sharp image: it blurs it, and adds noise that neighbours share.

The noise's precision D links nearest neighbours alone. It is exact for wide patterns, and takes
fine ones to be noisier than they are: undoing the correlation in full would trust detail that any
slight error in the blur's shape destroys.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from gmrfseg.inference.lattice import Lattice
from gmrfseg.machine.kernels import Array, Floats, kernel
from gmrfseg.pipelines.kinetic.varying.boxes import along_axes, transposed
from gmrfseg.pipelines.kinetic.varying.labels import Optics
from gmrfseg.pipelines.kinetic.varying.noise import Noise

#: The blur's kernel ends at so many of its SDs.
_REACH = 2.3

_SPILL_ROUNDS = 3


@dataclass(frozen=True, eq=False)
class Scanner:
    """Images are boxes of the lattice, (components, x, y, z), and are zero outside the mask.

    Attributes
    ----------
    widths
        The blur's SD along each axis, in voxels.
    weights
        At each place in the box, one over the noise's SD as a wide mean feels it.
    stiffness
        Along each axis, the weight in D of the difference between neighbours.
    """

    lattice: Lattice
    widths: Array
    weights: Floats
    stiffness: Array

    @classmethod
    def of(cls, lattice: Lattice, fwhm: float, noise: Noise) -> Self:
        widths = fwhm / np.sqrt(8 * np.log(2)) / lattice.spacing * (np.array(lattice.shape) > 1)
        inflation, stiffness = noise.pooling()
        weights = (1 / (noise.site_sds * np.sqrt(inflation))).astype(np.float32)
        return cls(lattice, widths, lattice.box_of(weights), stiffness)

    @cached_property
    def radii(self) -> NDArray[np.int64]:
        return np.where(self.widths > 0.25, np.ceil(_REACH * self.widths - 0.5), 0).astype(np.int64)

    @cached_property
    def matrices(self) -> tuple[Floats, ...]:
        """The blur along each axis of the box. Each is symmetric."""
        lattice, matrices = self.lattice, []
        for axis, (length, start) in enumerate(zip(lattice.box, lattice.corner, strict=True)):
            whole = self._filtered(np.eye(lattice.shape[axis], dtype=np.float32), {0: axis})
            part = slice(start + 1, start + 1 + length)
            matrices.append(np.ascontiguousarray(np.pad(whole, 1)[part, part]))
        return tuple(matrices)

    @cached_property
    def links(self) -> Floats:
        """Minus D between each place and the next along each axis, (3, x, y, z)."""
        links = np.zeros((3, *self.weights.shape), np.float32)
        for axis in self.lattice.axes:
            links[axis] = self.stiffness[axis] * self.weights * np.roll(self.weights, -1, axis)
        return links

    @cached_property
    def diagonal(self) -> Floats:
        """That of D."""
        inside, total = self.weights > 0, np.ones_like(self.weights)
        for axis in self.lattice.axes:
            for shift in (-1, 1):
                total += np.float32(self.stiffness[axis]) * np.roll(inside, shift, axis)
        return total * self.weights**2

    @cached_property
    def site_precisions(self) -> Floats:
        """How well the scan fixes each site's sharp value if all others are known."""
        squares = [matrix**2 for matrix in self.matrices]
        total = along_axes(squares, self.diagonal[None])
        for axis, matrix in enumerate(self.matrices):
            shared = [*squares[:axis], matrix * np.roll(matrix, -1, 0), *squares[axis + 1 :]]
            total -= 2 * along_axes(transposed(shared), self.links[axis][None])
        return total.reshape(-1)[self.lattice.positions]

    @cached_property
    def optics(self) -> Optics:
        box, stencils = self.lattice.box, [self.diagonal]
        blurs = np.zeros((3, max(box), max(box) + 2), np.float32)
        for axis, length in enumerate(box):
            blurs[axis, :length, 1 : length + 1] = self.matrices[axis]
            stencils += [np.roll(self.links[axis], 1, axis), self.links[axis]]
        radii, linked = tuple(self.radii.tolist()), bool(self.stiffness.any())
        return Optics(
            box, radii, linked, blurs, np.reshape(stencils, (7, -1)), self.site_precisions
        )

    def blurred(self, images: Floats) -> Floats:
        return (
            _blurred(images, self.optics.blurs, self.optics.radii) if self.radii.any() else images
        )

    def weighted(self, images: Floats) -> Floats:
        """D times each image."""
        if not self.stiffness.any():
            return images * self.diagonal
        strides = np.array(self.weights.strides) // self.weights.itemsize * (self.stiffness > 0)
        flat = images.reshape(len(images), -1)
        return _weighted(flat, self.optics.stencils, strides).reshape(images.shape)

    def weighted_noise(self, count: int, rng: np.random.Generator) -> Floats:
        """Images whose covariance is D."""
        lattice, noise = self.lattice, np.zeros((count, self.weights.size), np.float32)
        for image in noise:
            image[lattice.positions] = rng.standard_normal(lattice.size, np.float32)
        for axis, (below, above) in self._linked.items():
            root = np.float32(np.sqrt(self.stiffness[axis]))
            for image in noise:
                across = root * rng.standard_normal(len(below), np.float32)
                image[below] += across
                image[above] -= across
        return noise.reshape(count, *lattice.box) * self.weights

    @cached_property
    def _linked(self) -> dict[int, tuple[NDArray[np.intp], NDArray[np.intp]]]:
        """By axis, the places of each pair of neighbours that D links."""
        strides = np.array(self.weights.strides) // self.weights.itemsize
        belows = {
            axis: np.flatnonzero(self.links[axis]) for axis in range(3) if self.stiffness[axis]
        }
        return {axis: (below, below + strides[axis]) for axis, below in belows.items()}

    def spill(self, image: Floats, mask: NDArray[np.bool_]) -> Floats:
        """What the blur carries into the `mask` from beyond it, at each voxel of a whole `image`.

        Each side is corrected in turn for the other. Where the image is zero, there is nothing.
        """
        beyond, axes = ~mask & (image != 0), {axis: axis for axis in range(3)}
        spill = np.zeros_like(image)
        if not (self.radii.any() and beyond.any()):
            return spill
        own = [
            np.maximum(self._filtered(side.astype(np.float32), axes), 0.2) for side in (mask, ~mask)
        ]
        for _ in range(_SPILL_ROUNDS):
            leak = self._filtered((image - spill) / own[0] * mask, axes)
            spill = self._filtered((image - leak) / own[1] * beyond, axes)
        return spill

    def _filtered(self, image: Floats, axes: dict[int, int]) -> Floats:
        """`axes` maps each axis of the image to blur to that of the scanner."""
        for axis, own in axes.items():
            if radius := int(self.radii[own]):
                image = ndimage.gaussian_filter1d(image, self.widths[own], axis, radius=radius)
        return image


@kernel
def _weighted(images: Floats, stencils: Floats, strides: NDArray[np.int64]) -> Floats:
    """No site lies within the longest of the `strides` of the flat box's ends."""
    out, margin = (
        np.zeros(images.shape, np.float32),
        np.uint64(max(strides[0], strides[1], strides[2])),
    )
    x, y, z = np.uint64(strides[0]), np.uint64(strides[1]), np.uint64(strides[2])
    for n in range(len(images)):
        image, result = images[n], out[n]
        for at in range(margin, np.uint64(len(image)) - margin):
            value = stencils[0, at] * image[at]
            value -= stencils[1, at] * image[at - x] + stencils[2, at] * image[at + x]
            value -= stencils[3, at] * image[at - y] + stencils[4, at] * image[at + y]
            result[at] = value - stencils[5, at] * image[at - z] - stencils[6, at] * image[at + z]
    return out


@kernel
def _blurred(images: Floats, blurs: Floats, radii: tuple[int, ...]) -> Floats:
    """A plane at a time, which stays in the cache for all three axes."""
    count, nx, ny, nz = images.shape
    out, plane = np.zeros(images.shape, np.float32), np.empty((ny, nz), np.float32)
    line, taps = (
        np.zeros(nz + 2 * radii[2], np.float32),
        np.zeros((2 * radii[2] + 1, nz), np.float32),
    )
    for z in range(nz):
        for k in range(max(z - radii[2], 0), min(z + radii[2] + 1, nz)):
            taps[k - z + radii[2], z] = blurs[2, z, k + 1]
    length, margin = np.uint64(nz), np.uint64(radii[2])
    for n in range(count):
        for x in range(nx):
            plane[:] = 0
            for i in range(max(x - radii[0], 0), min(x + radii[0] + 1, nx)):
                share = blurs[0, x, i + 1]
                for y in range(ny):
                    for z in range(length):
                        plane[y, z] += share * images[n, i, y, z]
            for y in range(ny):
                line[:] = 0
                for j in range(max(y - radii[1], 0), min(y + radii[1] + 1, ny)):
                    share = blurs[1, y, j + 1]
                    for z in range(length):
                        line[margin + z] += share * plane[j, z]
                for k in range(np.uint64(len(taps))):
                    for z in range(length):
                        out[n, x, y, z] += taps[k, z] * line[z + k]
    return out
