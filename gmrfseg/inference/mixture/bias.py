"""A smooth multiplicative bias field, and its conjugate update.

The field of a channel is b = 1 + g - mean(g), with the mean taken over the mask, so that it cannot
trade places with the class means. g is a Gaussian process with the correlation
exp(-d^2 / (2 smoothness^2)) at a distance of d mm, expanded in its leading eigenfunctions. These
are products of one function for each axis, so sums over the image reduce axis by axis.

The likelihood takes the field as constant within *cells*, small blocks of voxels. The noise adds to
b times the class mean, so the coefficients are Gaussian given the labels.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
from numpy.typing import NDArray

from gmrfseg.inference.lattice import Lattice
from gmrfseg.inference.mcmc.updates import relax_gaussian
from gmrfseg.machine.instructions import add_to_row
from gmrfseg.machine.kernels import Array, Floats, kernel
from gmrfseg.machine.threads import Team, chunks

#: The mask may be at most this many correlation lengths wide, which limits the size of the basis.
MAX_WIDTH = 8

#: The prior precision of g is that of a 20% field, plus this much for each site. Anatomy departs
#: from the model in ways that do not average out, so a fixed prior would let a finer scan move
#: more of them into the field.
STIFFNESS = 0.1

_CELLS_PER_LENGTH = 12
_LEAST_EIGENVALUE = 3e-4


@dataclass(frozen=True, eq=False)
class BiasBasis:
    """The eigenfunctions of the field, at the centres of the cells.

    Attributes
    ----------
    centres
        For each axis, the image index of each cell's centre.
    factors
        For each axis, its eigenfunctions times the roots of their eigenvalues, (cells, functions).
    kept
        The flat indices of the products of factors that form the basis.
    shares
        The share of the sites that each cell holds, (cells,).
    """

    centres: list[Array]
    factors: list[Array]
    kept: NDArray[np.int64]
    shares: Array

    @classmethod
    def build(cls, lattice: Lattice, smoothness: float) -> tuple[Self, NDArray[np.uint32]]:
        """The basis, and the cell of each site."""
        widths = np.maximum(np.rint(smoothness / _CELLS_PER_LENGTH / lattice.spacing), 1).astype(
            int
        )
        indices = [
            np.arange(length) // width for length, width in zip(lattice.box, widths, strict=True)
        ]
        shape = [int(index[-1]) + 1 for index in indices]
        strides = [shape[1] * shape[2], shape[2], 1]
        cells = lattice.look_up(
            [(i * s).astype(np.uint32) for i, s in zip(indices, strides, strict=True)]
        )
        centres = [
            lattice.corner[a] + (np.arange(shape[a]) + 0.5) * widths[a] - 0.5 for a in range(3)
        ]
        factors, eigenvalues = zip(
            *[_eigenfunctions(centres[a] * lattice.spacing[a] / smoothness) for a in range(3)],
            strict=True,
        )
        kept = np.flatnonzero(np.einsum("i,j,k->ijk", *eigenvalues) > _LEAST_EIGENVALUE)
        shares = np.bincount(cells, minlength=np.prod(shape)) / lattice.size
        return cls(centres, list(factors), kept, shares), cells.astype(np.uint32)

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(map(len, self.centres))

    @cached_property
    def _means(self) -> Array:
        """Each function's mean over the sites."""
        return self.project(self.shares)

    @cached_property
    def _pairs(self) -> tuple[list[Array], NDArray[np.intp]]:
        """Each axis's products of two factors, and where each two functions lie among all those."""
        counts = [factor.shape[1] for factor in self.factors]
        products, entries = [], np.zeros((len(self.kept),) * 2, np.intp)
        for factor, own in zip(self.factors, np.unravel_index(self.kept, counts), strict=True):
            later, earlier = np.tril_indices(factor.shape[1])
            products.append(factor[:, later] * factor[:, earlier])
            high, low = np.maximum.outer(own, own), np.minimum.outer(own, own)
            entries = entries * len(later) + high * (high + 1) // 2 + low
        return products, entries

    def gains(self, coefficients: Array) -> Floats:
        """The field in each cell, (channels, cells), from coefficients (channels, functions)."""
        gains = np.empty((len(coefficients), self.shares.size), np.float32)
        for channel, values in enumerate(coefficients):
            products = np.zeros([factor.shape[1] for factor in self.factors])
            products.flat[self.kept] = values
            field = _contract(products, [factor.T for factor in self.factors]).ravel()
            gains[channel] = field + (1 - self.shares @ field)
        return gains

    def project(self, values: Array) -> Array:
        """The sum over cells of `values` times each function."""
        return _contract(values.reshape(self.shape), self.factors).ravel()[self.kept]

    def normal_equations(self, weights: Array, residuals: Array) -> tuple[Array, Array]:
        """X' diag(weights) X and X' residuals, where X holds the centred functions of each cell."""
        (pairs, entries), means = self._pairs, self._means
        gram = _contract(weights.reshape(self.shape), pairs).take(entries)
        cross = np.outer(means, self.project(weights) - weights.sum() / 2 * means)
        return (
            gram - cross - cross.T,
            self.project(residuals) - residuals.sum() * means,
        )


@dataclass(frozen=True, eq=False)
class BiasField:
    """The field on some sites.

    Attributes
    ----------
    cells
        The cell of each site.
    precision
        The prior precision of each coefficient.
    """

    basis: BiasBasis
    cells: NDArray[np.uint32]
    precision: float

    @classmethod
    def on_sites(cls, basis: BiasBasis, cells: NDArray[np.uint32]) -> Self:
        return cls(basis, cells, 0.2**-2 + STIFFNESS * len(cells))

    def update(
        self,
        coefficients: Array,
        labels: NDArray[np.uint8],
        values: Floats,
        means: Array,
        precisions: Array,
        rng: np.random.Generator,
        team: Team,
    ) -> Array:
        """Each channel's field in turn, given each level's `means` and noise `precisions`."""
        coefficients = coefficients.copy()
        for c in range(len(values)):
            residuals = np.zeros(self.basis.shares.size)
            for d in range(len(values)):
                pull = means[:, c] * precisions[:, c, d]
                observed, expected = self._cell_sums(
                    labels, values[d], pull, pull * means[:, d], team
                )
                if d == c:
                    weights = expected
                    residuals += observed - expected
                else:
                    residuals += observed - expected * self.basis.gains(coefficients[[d]])[0]
            gram, linear = self.basis.normal_equations(weights, residuals)
            precision = gram + self.precision * np.eye(len(gram))
            coefficients[c] = relax_gaussian(coefficients[c], precision, linear, rng)
        return coefficients

    def _cell_sums(
        self, labels: NDArray[np.uint8], values: Floats, first: Array, second: Array, team: Team
    ) -> Array:
        """For each cell, the sums of ``first[label] * value`` and of ``second[label]``."""
        total = np.zeros((self.basis.shares.size, 2))
        for lowest, sums in team.map(
            lambda part: _chunk_sums(labels[part], self.cells[part], values[part], first, second),
            chunks(len(labels)),
        ):
            total[lowest : lowest + len(sums)] += sums
        return np.ascontiguousarray(total.T)


def _eigenfunctions(places: Array) -> tuple[Array, Array]:
    """Of the correlation between `places`: the leading factors, and their relative eigenvalues."""
    values, vectors = np.linalg.eigh(np.exp(-0.5 * (places[:, None] - places) ** 2))
    leading = values > values[-1] * _LEAST_EIGENVALUE
    # LAPACK may return either sign, and a checkpoint's coefficients must keep their meaning.
    signs = np.sign(vectors[0, leading])
    return vectors[:, leading] * signs * np.sqrt(values[leading]), values[leading] / values[-1]


def _contract(tensor: Array, matrices: list[Array]) -> Array:
    """Multiply each axis of `tensor` by its matrix."""
    for matrix in matrices:
        tensor = (tensor.reshape(len(matrix), -1).T @ matrix).reshape(*tensor.shape[1:], -1)
    return tensor


@kernel
def _chunk_sums(
    labels: NDArray[np.uint8],
    cells: NDArray[np.uint32],
    values: Floats,
    first: Array,
    second: Array,
) -> tuple[int, Array]:
    lowest, highest = cells[0], cells[0]
    for i in range(len(cells)):
        lowest, highest = min(lowest, cells[i]), max(highest, cells[i])
    sums = np.zeros((highest - lowest + 1, 2))
    for i in range(len(labels)):
        add_to_row(sums, cells[i] - lowest, (first[labels[i]] * values[i], second[labels[i]]))
    return int(lowest), sums
