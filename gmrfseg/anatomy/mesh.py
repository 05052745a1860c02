"""A smooth displacement, given on a regular mesh of nodes and linear between them.

Its prior charges for the displacement's slope, and for its bending:

    energy = (stretch |D u|^2 + bend |L u|^2) / 2

D takes the differences between neighbouring nodes, and L = D'D is the Laplacian.
"""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from gmrfseg.machine.kernels import Floats, in_place, kernel, subkernel
from gmrfseg.machine.threads import Team


@dataclass(frozen=True, eq=False)
class Mesh:
    """`shifts` are in mm, (3, x, y, z), at nodes that lie `spacing` apart from `origin` onwards."""

    origin: Floats
    spacing: float
    shifts: Floats

    @classmethod
    def around(cls, points: Floats, spacing: float) -> Self:
        """With no displacement yet."""
        low, high = points.min(axis=0), points.max(axis=0)
        shape = np.ceil((high - low) / spacing).astype(int) + 2
        return cls(low - np.float32(spacing / 2), spacing, np.zeros((3, *shape), np.float32))

    def refined(self, points: Floats, spacing: float) -> Self:
        """The same displacement on another mesh."""
        mesh = self.around(points, spacing)
        return mesh.with_shifts(self.at(mesh.nodes, Team()))

    @property
    def nodes(self) -> Floats:
        """Their places, (n, 3)."""
        nodes = np.indices(self.shifts.shape[1:]).reshape(3, -1).T * self.spacing + self.origin
        return np.ascontiguousarray(nodes, np.float32)

    def with_shifts(self, shifts: Floats) -> Self:
        """Those at the `nodes`."""
        return replace(self, shifts=np.ascontiguousarray(shifts.T).reshape(self.shifts.shape))

    def at(self, points: Floats, team: Team) -> Floats:
        """The displacement at `points`, both (n, 3)."""
        shifts, nodes = np.empty_like(points), np.ascontiguousarray(np.moveaxis(self.shifts, 0, 3))
        arguments = points, self.origin, np.float32(1 / self.spacing), nodes, shifts
        team.on(len(points)).split(_interpolate, len(points), *arguments)
        return shifts

    def gather(self, points: Floats, slopes: Floats) -> tuple[Floats, Floats]:
        """The sum of the points' slopes, (3, ...), and of their products, (6, ...), by node."""
        sums = np.zeros((*self.shifts.shape[1:], 9), np.float32)
        _spread(points, self.origin, np.float32(1 / self.spacing), slopes, sums)
        sums = np.ascontiguousarray(np.moveaxis(sums, 3, 0))
        return sums[:3], sums[3:]


@dataclass(frozen=True)
class Stiffness:
    """The prior's two weights, for one mesh."""

    stretch: float
    bend: float

    def times(self, shifts: Floats) -> Floats:
        """The energy's gradient."""
        curved = _laplacian(shifts)
        return np.asarray(
            np.float32(self.stretch) * curved + np.float32(self.bend) * _laplacian(curved)
        )

    def energy(self, shifts: Floats) -> float:
        return float(np.sum(shifts * self.times(shifts), dtype=np.float64) / 2)

    def noise(self, shape: tuple[int, ...], rng: np.random.Generator) -> Floats:
        """A draw whose covariance is the prior's precision."""
        noise = np.float32(np.sqrt(self.bend)) * _laplacian(rng.standard_normal(shape, np.float32))
        for axis in (1, 2, 3):
            pairs = np.diff(noise, axis=axis).shape
            along = np.float32(np.sqrt(self.stretch)) * rng.standard_normal(pairs, np.float32)
            noise += np.diff(along, axis=axis, prepend=np.float32(0), append=np.float32(0))
        return np.asarray(noise)

    def solve(self, curvature: Floats, pull: Floats, iterations: int) -> Floats:
        """The step x with (curvature + prior) x = pull, roughly, by conjugate gradients."""
        stretch, bend = np.float32(self.stretch), np.float32(self.bend)
        blocks, residual = curvature.reshape(6, -1), pull.reshape(3, -1).copy()
        inverse = np.reciprocal(blocks[:3] + np.float32(6 * self.stretch + 42 * self.bend))
        step, direction = np.zeros_like(residual), inverse * residual
        length = np.vdot(direction, residual)
        for _ in range(iterations):
            if length <= 0:
                break
            curved = _laplacian(direction.reshape(pull.shape))
            product = _laplacian(curved).reshape(3, -1)
            _apply(product, curved.reshape(3, -1), direction, blocks, stretch, bend)
            share = length / np.vdot(direction, product)
            _advance(step, residual, product, direction, inverse, share)
            before, length = length, np.vdot(product, residual)
            direction *= length / before
            direction += product
        return step.reshape(pull.shape)


@subkernel
def _cell(place: np.float32, length: int) -> tuple[int, np.float32]:
    place = min(max(place, np.float32(0)), np.float32(length - 1.001))
    return int(place), place - np.float32(int(place))


@in_place
def _interpolate(
    first: int,
    last: int,
    points: Floats,
    origin: Floats,
    scale: np.float32,
    nodes: Floats,
    out: Floats,
) -> None:
    one = np.float32(1)
    for i in range(first, last):
        x, fx = _cell((points[i, 0] - origin[0]) * scale, nodes.shape[0])
        y, fy = _cell((points[i, 1] - origin[1]) * scale, nodes.shape[1])
        z, fz = _cell((points[i, 2] - origin[2]) * scale, nodes.shape[2])
        u = v = w = np.float32(0)
        for corner in range(8):
            a, b, c = corner >> 2, corner >> 1 & 1, corner & 1
            near = (fx if a else one - fx) * (fy if b else one - fy) * (fz if c else one - fz)
            u += near * nodes[x + a, y + b, z + c, 0]
            v += near * nodes[x + a, y + b, z + c, 1]
            w += near * nodes[x + a, y + b, z + c, 2]
        out[i, 0], out[i, 1], out[i, 2] = u, v, w


@in_place
def _spread(
    points: Floats, origin: Floats, scale: np.float32, slopes: Floats, sums: Floats
) -> None:
    one = np.float32(1)
    for i in range(len(points)):
        u, v, w = slopes[i, 0], slopes[i, 1], slopes[i, 2]
        if u == 0 and v == 0 and w == 0:
            continue
        terms = (u, v, w, u * u, v * v, w * w, u * v, u * w, v * w)
        x, fx = _cell((points[i, 0] - origin[0]) * scale, sums.shape[0])
        y, fy = _cell((points[i, 1] - origin[1]) * scale, sums.shape[1])
        z, fz = _cell((points[i, 2] - origin[2]) * scale, sums.shape[2])
        for corner in range(8):
            a, b, c = corner >> 2, corner >> 1 & 1, corner & 1
            near = (fx if a else one - fx) * (fy if b else one - fy) * (fz if c else one - fz)
            node = sums[x + a, y + b, z + c]
            for n in range(9):
                node[n] += near * terms[n]


@kernel
def _laplacian(values: Floats) -> Floats:
    """Each node's summed differences from its neighbours, for (3, x, y, z)."""
    out = np.empty_like(values)
    _, nx, ny, nz = values.shape
    for n in range(3):
        for x in range(nx):
            for y in range(ny):
                here, row = values[n, x, y], out[n, x, y]
                west, east = values[n, max(x - 1, 0), y], values[n, min(x + 1, nx - 1), y]
                south, north = values[n, x, max(y - 1, 0)], values[n, x, min(y + 1, ny - 1)]
                for z in range(nz):
                    row[z] = np.float32(4) * here[z] - west[z] - east[z] - south[z] - north[z]
                below, above, lower, upper = here[:-1], here[1:], row[:-1], row[1:]
                for z in range(nz - 1):
                    lower[z] += below[z] - above[z]
                for z in range(nz - 1):
                    upper[z] += above[z] - below[z]
    return out


@in_place
def _apply(
    product: Floats,
    curved: Floats,
    x: Floats,
    blocks: Floats,
    stretch: np.float32,
    bend: np.float32,
) -> None:
    """Turn `product` from L L x into (curvature + prior) x. `curved` is L x."""
    for n in range(3):
        first, second, third = blocks[(0, 3, 4)[n]], blocks[(3, 1, 5)[n]], blocks[(4, 5, 2)[n]]
        for i in range(x.shape[1]):
            from_data = first[i] * x[0, i] + second[i] * x[1, i] + third[i] * x[2, i]
            product[n, i] = bend * product[n, i] + stretch * curved[n, i] + from_data


@in_place
def _advance(
    step: Floats, residual: Floats, product: Floats, x: Floats, inverse: Floats, share: np.float32
) -> None:
    """Go a `share` along x. `product` then receives the preconditioned residual."""
    for n in range(3):
        for i in range(x.shape[1]):
            step[n, i] += share * x[n, i]
            residual[n, i] -= share * product[n, i]
            product[n, i] = inverse[n, i] * residual[n, i]
