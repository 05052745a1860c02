"""Precision matrices on a masked lattice.

Under a *conditional autoregression* (CAR), each voxel is normal about the mean of its neighbours,
which gives rough maps. An *extended autoregression* (EAR) raises such a matrix to a power, which
gives smooth ones. An *intrinsic* prior holds only the differences between voxels, not their level.

With W the lattice's weights between neighbours, D the diagonal of its row sums, and L = D - W:

    proper CAR       Q = D - rho W                         Habimana 2022, eq. 2.13
    intrinsic CAR    Q = L, and each connected piece sums to zero
    EAR              Q = ((1 - psi) I + psi L) ^ theta     Yuan 2011, definition 5.1

Each is a power of a *base* matrix, a multiple of L plus a diagonal. Products use the base alone.
"""

import math
from dataclasses import dataclass
from functools import cached_property, reduce
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.fft import next_fast_len
from scipy.sparse.csgraph import connected_components

from gmrfseg.inference.lattice import Lattice
from gmrfseg.machine.kernels import Array, Floats, compressed, kernel
from gmrfseg.machine.threads import Team


class Neighbours(NamedTuple):
    """The base of a `Precision`, as kernels take it.

    Attributes
    ----------
    sites
        Each site's neighbours, in opposite pairs, (sites, neighbours). It stands in for any that
        it lacks.
    weights
        The coupling of each pair: a tuple, so that their loop is unrolled when it is compiled.
    variances
        The inverse of the diagonal.
    """

    sites: NDArray[np.uint32]
    weights: tuple[np.float32, ...]
    ridge: Floats
    variances: Floats


@dataclass(frozen=True, eq=False)
class Precision:
    """Q = (coupling x L + diag(ridge)) ^ power.

    Attributes
    ----------
    pieces
        For an intrinsic field, the connected piece of each site; otherwise None.
    """

    lattice: Lattice
    coupling: float
    ridge: Array
    power: int = 1
    pieces: NDArray[np.int32] | None = None

    @property
    def size(self) -> int:
        return len(self.ridge)

    @property
    def rank(self) -> int:
        return self.size - (0 if self.pieces is None else int(self.pieces.max()) + 1)

    @cached_property
    def differences(self) -> sparse.csr_array:
        """A root of coupling x L, with a row for each pair of neighbours."""
        return np.sqrt(self.coupling) * _differences(self.lattice)

    @cached_property
    def box_spectrum(self) -> Floats:
        """Q's eigenvalues under the DCT, if the mask filled a box and the ridge were even."""
        lattice = self.lattice
        lengths = [next_fast_len(n, real=True) for n in lattice.box]
        cosines = np.ix_(*[np.cos(np.pi * np.arange(n) / n) for n in lengths])
        laplacian = sum(
            2
            * weight
            * (1 - math.prod(c ** abs(move) for c, move in zip(cosines, step, strict=True)))
            for step, weight in zip(lattice.steps, lattice.weights, strict=True)
        )
        return np.asarray(
            (self.coupling * laplacian + np.median(self.ridge)) ** self.power, np.float32
        )

    @cached_property
    def base(self) -> sparse.csr_array:
        base = sparse.csr_array(
            self.differences.T @ self.differences + sparse.diags_array(self.ridge)
        )
        base.sort_indices()
        return base

    @cached_property
    def diagonal(self) -> Array:
        return np.asarray(self.matrix().diagonal())

    @cached_property
    def neighbour_table(self) -> "Neighbours":
        lattice, own = self.lattice, np.arange(self.size, dtype=np.uint32)
        index = lattice.box_of(own + 1).reshape(-1)
        found = (index[lattice.positions + s * o] for o in lattice.offsets for s in (1, -1))
        return Neighbours(
            np.column_stack([np.where(each, each - 1, own) for each in found]),
            tuple(np.float32(self.coupling * weight) for weight in lattice.weights),
            self.ridge.astype(np.float32),
            (1 / self.base.diagonal()).astype(np.float32),
        )

    def matrix(self) -> sparse.csr_array:
        return reduce(lambda a, b: a @ b, [self.base] * self.power)

    def times(self, x: Array, team: Team, power: int | None = None) -> Array:
        """Q x, or another power of the base times x."""
        rows = compressed(self.base)
        # A product costs about a quarter of a sweep.
        for _ in range(self.power if power is None else power):
            product = np.empty_like(x)
            team.on(self.size // 4).split(_multiply, self.size, *rows, x, product)
            x = product
        return x

    def noise(self, rng: np.random.Generator, team: Team) -> Array:
        """A draw with the covariance Q, rather than the precision Q."""
        noise = rng.standard_normal(self.size)
        if self.power % 2:
            along_pairs = rng.standard_normal(self.differences.shape[0])
            noise = np.sqrt(self.ridge) * noise + self.differences.T @ along_pairs
        return self.times(noise, team, self.power // 2)

    def piece_sums(self, x: Array) -> Array:
        """At each site of an intrinsic field, the sum of `x` over the site's piece."""
        assert self.pieces is not None
        return np.asarray(np.bincount(self.pieces, x)[self.pieces])

    def centred(self, x: Array, along: Array | None = None) -> Array:
        """`x` moved along a direction, by default a constant, until it meets the constraints."""
        if self.pieces is None:
            return x
        along = np.ones_like(x) if along is None else along
        return x - along * self.piece_sums(x) / self.piece_sums(along)


def proper_car(lattice: Lattice, rho: float) -> Precision:
    """A site with no neighbours counts as having one, which keeps its variance finite."""
    degrees = (_differences(lattice) ** 2).sum(axis=0)
    return Precision(lattice, rho, np.where(degrees > 0, (1 - rho) * degrees, 1.0))


def intrinsic_car(lattice: Lattice) -> Precision:
    differences = _differences(lattice)
    _, pieces = connected_components(differences.T @ differences, directed=False)
    return Precision(lattice, 1.0, np.zeros(lattice.size), pieces=pieces)


def ear(lattice: Lattice, psi: float, smoothness: int) -> Precision:
    return Precision(lattice, psi, np.full(lattice.size, 1 - psi), smoothness)


def _differences(lattice: Lattice) -> sparse.csr_array:
    index = np.full(np.prod(lattice.box), -1, np.int32)
    index[lattice.positions] = np.arange(lattice.size, dtype=np.int32)
    pairs, roots = [], []
    for offset, weight in zip(lattice.offsets, lattice.weights, strict=True):
        others = index[lattice.positions + offset]
        own = np.flatnonzero((others >= 0) & (weight > 0)).astype(np.int32)
        pairs.append(np.column_stack([own, others[own]]))
        roots.append(np.full(len(own), np.sqrt(weight)))
    values = np.outer(np.concatenate(roots), [1, -1])
    starts = np.arange(0, values.size + 1, 2, dtype=np.int32)
    return sparse.csr_array(
        (values.ravel(), np.concatenate(pairs).ravel(), starts), (len(values), lattice.size)
    )


@kernel
def _multiply(
    first: int,
    last: int,
    starts: NDArray[np.uint32],
    columns: NDArray[np.uint32],
    values: Array,
    x: Array,
    product: Array,
) -> None:
    for row in range(first, last):
        total = 0.0
        for entry in range(starts[row], starts[row + 1]):
            total += values[entry] * x[columns[entry]]
        product[row] = total
