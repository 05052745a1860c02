"""p values from permuting the scans (Freedman and Lane 1983), which hold for skewed maps too.

All voxels share one null distribution, drawn at a sample of them. So the p values are right on
average over the mask, as a false discovery rate needs, and memory does not grow with the scans.
"""

from collections.abc import Sequence

import numpy as np

from gmrfseg.machine.kernels import Array, Floats

#: The SDs of the blurs under which an effect is sought, in the finest voxels, and the factor on
#: each one's t. A finer blur has more chances to be extreme by luck.
BLURS, _FACTORS = (1.0, 2.0, 3.0), np.array([[0.85], [0.95], [1]], np.float32)

#: Fewer scans have too few orders.
FEWEST_SCANS = 12

#: There are so many permutations, of at most so many voxels and so many values under each blur.
_ORDERS, _SITES, _VALUES = 300, 6000, 2_000_000


class Permutations:
    """`design` is (scans, terms)."""

    def __init__(self, design: Array, sites: int) -> None:
        count, rng = min(sites, _SITES, max(_VALUES // len(design), 1)), np.random.default_rng(0)
        self._design, self._sample = design, np.sort(rng.choice(sites, count, replace=False))
        self._residuals = np.zeros((len(design), len(BLURS), count), np.float32)

    def add(self, scan: int, blurred: Sequence[Floats]) -> None:
        """A scan's residuals, under each of the `BLURS`."""
        self._residuals[scan] = [each[self._sample] for each in blurred]

    def p_values(self, weights: Array, effects: Floats, variances: Floats) -> Floats:
        """Two-sided, with the sign of the effect, which is the scans' sum under these `weights`.

        The `effects` and the residuals' `variances` are (blurs, sites).
        """
        scores = _FACTORS * effects / np.sqrt(variances * np.float32(weights @ weights) + 1e-30)
        best = np.take_along_axis(scores, np.abs(scores).argmax(axis=0)[None], 0)[0]
        null = np.sort(self._null(weights, effects[:, self._sample]), axis=None)
        beyond = len(null) - np.searchsorted(null, np.abs(best) * np.float32(1 - 1e-5))
        return np.asarray(np.copysign((beyond + 1) / (len(null) + 1), best), np.float32)

    def _null(self, weights: Array, effects: Floats) -> Floats:
        """The best score of each sampled voxel in each order of the scans, (orders, voxels)."""
        (scans, terms), rng = self._design.shape, np.random.default_rng(1)
        # The residuals of the model without this term.
        own = (weights / (weights @ weights)).astype(np.float32)
        residuals = self._residuals.reshape(scans, -1) + np.outer(own, effects)
        totals = np.square(residuals).sum(axis=0)
        basis = np.vstack([weights / np.linalg.norm(weights), np.linalg.qr(self._design)[0].T])
        null = np.empty((_ORDERS, len(self._sample)), np.float32)
        for row in null:
            squares = np.square(basis[:, rng.permutation(scans)].astype(np.float32) @ residuals)
            left = np.maximum(totals - squares[1:].sum(axis=0), 1e-6 * totals + 1e-30)
            scores = np.sqrt((scans - terms) * squares[0] / left).reshape(len(BLURS), -1)
            row[:] = (_FACTORS * scores).max(axis=0)
        return null
