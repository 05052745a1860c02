"""A field split into a smooth part and its fine detail, which are independent under the prior.

The precision kappa sets how rough the field is. Given a field of n sites, a draw of kappa can move
by only sqrt(2 / n) of itself, because the current detail pins it. The data say little about that
detail, so a move that rescales the detail and kappa together lets kappa travel much further.
"""

from dataclasses import dataclass
from itertools import count, product
from typing import Self

import numpy as np
from numpy.typing import NDArray
from scipy import linalg, sparse

from gmrfseg.machine.kernels import Array

#: The smooth part is linear between knots this many sites apart, or further for fewer knots.
_KNOT_SPACING = 8
_MOST_KNOTS = 2500


@dataclass(frozen=True, eq=False)
class Splitter:
    """It finds the smooth part: the nearest field that is linear between knots on a coarse grid.

    Attributes
    ----------
    tents
        A basis of those fields, but for the constant, (sites, rank).
    factor
        The Cholesky factor of ``tents' L tents``.
    """

    laplacian: sparse.csr_array
    tents: sparse.csr_array
    factor: Array

    @classmethod
    def build(cls, laplacian: sparse.csr_array, places: NDArray[np.intp]) -> Self:
        spacings = count(_KNOT_SPACING, 2)
        while (tents := _tents(places, next(spacings))).shape[1] > _MOST_KNOTS:
            pass
        # The tents add up to a constant, and some coincide at the mask's edge: pivots drop those.
        gram = (tents.T @ (laplacian @ tents)).toarray()
        factor, pivots, rank, _ = linalg.lapack.dpstrf(gram, tol=1e-6 * gram.max())
        return cls(laplacian, tents[:, pivots[:rank] - 1], np.asfortranarray(factor[:rank, :rank]))

    @property
    def rank(self) -> int:
        return len(self.factor)

    def split(self, field: Array) -> tuple[Array, float]:
        """The detail, which sums to zero, and the smooth part's energy s' L s."""
        pull = self.tents.T @ (self.laplacian @ field)
        weights = linalg.cho_solve((self.factor, False), pull, check_finite=False)
        detail = field - self.tents @ weights
        return detail - detail.mean(), float(weights @ pull)


def _tents(places: NDArray[np.intp], spacing: int) -> sparse.csr_array:
    """Trilinear interpolation from the knots that reach any site, (sites, knots)."""
    below, within = np.divmod(places - places.min(axis=1, keepdims=True), spacing)
    corners = np.array(list(product((0, 1), repeat=3)))[..., None]
    shape = below.max(axis=1) + 2
    knots = np.column_stack([np.ravel_multi_index(tuple(below + c), shape) for c in corners])
    weights = np.column_stack([np.abs(1 - c - within / spacing).prod(axis=0) for c in corners])
    starts = np.arange(0, knots.size + 1, 8, dtype=np.int32)
    tents = sparse.csr_array((weights.ravel(), knots.ravel().astype(np.int32), starts))
    tents.eliminate_zeros()
    return tents[:, np.unique(tents.indices)]
