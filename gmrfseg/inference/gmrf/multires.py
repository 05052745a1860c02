"""A field as a sum of Wendland functions at several resolutions (Habimana 2022, section 2.3.1).

Each resolution has a regular grid of knots, at twice the spacing of the last, and a prior that
makes neighbouring knots alike (CAR; see `precision`). All share one precision tau, and the coarser
ones carry more variance.
"""

import numpy as np
from numpy.typing import NDArray
from scipy import linalg, sparse

from gmrfseg.inference.gmrf.fields import Bumps, GaussianField
from gmrfseg.inference.gmrf.precision import Precision, proper_car
from gmrfseg.inference.gmrf.wendland import wendland_basis
from gmrfseg.inference.lattice import Lattice
from gmrfseg.machine.kernels import Array, compressed, kernel
from gmrfseg.machine.threads import Team

RESOLUTIONS = 3

#: The finest grid has about this many knots within the mask, and no more than one in 3 voxels.
FINEST_KNOTS = 400

_RHO = 0.9
_VARIANCE_GROWTH = 2.0


class MultiresField(GaussianField):
    """The coefficients are few, so their conditional is factored as a dense matrix."""

    sampler_name = "dense"
    local: Precision | None = None
    bumps: Bumps | None

    def __init__(self, lattice: Lattice) -> None:
        spacing = lattice.spacing[list(lattice.axes)]
        even_spread = (lattice.size * spacing.prod() / FINEST_KNOTS) ** (1 / len(spacing))
        finest = max(even_spread, 3 * spacing.min())
        bases, grids = zip(
            *[wendland_basis(lattice, finest * 2**r) for r in range(RESOLUTIONS)], strict=True
        )
        self.basis = sparse.hstack(bases, format="csr")
        self.basis.sort_indices()
        blocks = [proper_car(grid, _RHO).base / _VARIANCE_GROWTH**r for r, grid in enumerate(grids)]
        self.prior = sparse.block_diag(blocks, format="csr")
        self.size = self.prior.shape[0]
        self.constant = (np.arange(self.size) >= self.size - grids[-1].size).astype(np.float64)
        self.bumps = Bumps(
            sparse.eye_array(self.size, format="csc"), self.basis.tocsc(), self.prior
        )
        gram = self._gram(np.full(lattice.size, 1 / lattice.size))
        self.variance = float(np.trace(np.linalg.solve(self.prior.toarray(), gram)))

    def values(self, coefficients: Array) -> Array:
        return np.asarray(self.basis @ coefficients)

    def times(self, coefficients: Array, team: Team) -> Array:
        return np.asarray(self.prior @ coefficients)

    def draw(
        self, tau: float, weights: Array, linear: Array, rng: np.random.Generator, team: Team
    ) -> Array:
        root = linalg.cholesky(tau * self.prior + self._gram(weights), check_finite=False)
        half = linalg.solve_triangular(root, linear @ self.basis, trans="T", check_finite=False)
        noisy = half + rng.standard_normal(self.size)
        return np.asarray(linalg.solve_triangular(root, noisy, check_finite=False))

    def _gram(self, weights: Array) -> Array:
        upper = np.zeros((self.size, self.size))
        _add_upper_gram(*compressed(self.basis), weights, upper)
        return upper + np.triu(upper, 1).T


@kernel
def _add_upper_gram(
    starts: NDArray[np.uint32],
    columns: NDArray[np.uint32],
    values: Array,
    weights: Array,
    upper: Array,
) -> None:
    for site in range(len(weights)):
        if weights[site]:
            for a in range(starts[site], starts[site + 1]):
                scaled, row = weights[site] * values[a], columns[a]
                for b in range(a, starts[site + 1]):
                    upper[row, columns[b]] += scaled * values[b]
