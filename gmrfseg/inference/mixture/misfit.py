"""How far the intensities lie from the mixture that was fitted to them."""

from collections.abc import Sequence

import numpy as np
from scipy import special

from gmrfseg.inference.potts.levels import Levels
from gmrfseg.machine.kernels import Array, Floats


def mixture_levels(
    shares: Array, pure: Array, pairs: Sequence[tuple[int, int]]
) -> tuple[Array, Array]:
    """Each level's class fractions and weight, from each class's share in all and when pure."""
    fractions = Levels.build(len(shares), mixing=pairs).fractions
    if not pairs:
        return fractions, shares
    mixed = fractions[len(shares) :].reshape(len(pairs), -1, len(shares))
    of_pairs = np.linalg.lstsq(mixed.sum(axis=1).T, shares - pure)[0]
    weights = np.append(pure, np.maximum(of_pairs, 0).repeat(mixed.shape[1]))
    return fractions, weights / weights.sum()


def distance_from_mixture(values: Floats, means: Array, sds: Array, weights: Array) -> float:
    """The largest gap between the shares of the values and of the mixture below any intensity.

    This is Kolmogorov's distance, taken halfway between grey levels, which rounding leaves true.
    """
    levels, counts = np.unique(values.astype(np.float64), return_counts=True)
    some = slice(None, None, -(-len(levels) // 500) or 1)
    cuts, below = ((levels[1:] + levels[:-1]) / 2)[some], counts.cumsum()[:-1][some] / len(values)
    expected = special.ndtr((cuts[:, None] - means) / sds) @ weights
    return float(np.abs(below - expected).max(initial=0))
