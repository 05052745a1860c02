"""A label field reduced to a histogram of neighbour patterns.

Given its neighbours, a site has log p(z_i = k) = beta n_k - log sum_j exp(beta n_j), where n_k is
the weight of its neighbours in class k. Summed over sites, the first term needs one total, and the
second only how often each unordered set {n_1, ..., n_K} occurs: a few dozen patterns, whatever the
size of the lattice.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from gmrfseg.kernels import kernel, splitmix64
from gmrfseg.potts.neighbours import COUNT_UNIT, TILE, Stencil, count_neighbours


class Histogram(NamedTuple):
    """The patterns at some sites.

    Attributes
    ----------
    patterns
        The neighbours' weight in each class, (patterns, classes).
    sites
        How many sites show each pattern, in any order of its classes, (patterns,).
    like
        The summed weight of neighbours in the site's own class, for each pattern, (patterns,).
    """

    patterns: NDArray[np.float64]
    sites: NDArray[np.int64]
    like: NDArray[np.float64]


def tally(
    box: NDArray[np.uint8],
    positions: NDArray[np.uint32],
    stencil: Stencil,
    main: NDArray[np.int64],
) -> Histogram:
    """The histogram of the sites at `positions`, where level l counts as the class `main[l]`."""
    slots = 256
    while True:
        patterns = np.empty((slots, main.max() + 1), np.int32)
        totals = np.zeros((slots, 2), np.int64)
        if _fill_table(box.reshape(-1), positions, stencil, main, patterns, totals):
            used = totals[:, 0] > 0
            sites, like = totals[used].T
            return Histogram(patterns[used] / COUNT_UNIT, sites, like / COUNT_UNIT)
        slots *= 8


@kernel
def log_conditionals(histogram: Histogram, couplings: NDArray[np.float64]) -> float:
    """The summed log conditional probability of the labels, with a beta for each pattern."""
    patterns, sites, like = histogram
    total = 0.0
    for row in range(len(patterns)):
        beta, top, normaliser = couplings[row], patterns[row].max(), 0.0
        for weight in patterns[row]:
            normaliser += np.exp(beta * (weight - top))
        total += beta * like[row] - sites[row] * (beta * top + np.log(normaliser))
    return total


@kernel
def _fill_table(
    box: NDArray[np.uint8],
    positions: NDArray[np.uint32],
    stencil: Stencil,
    main: NDArray[np.int64],
    patterns: NDArray[np.int32],
    totals: NDArray[np.int64],
) -> bool:
    """Tally into an open-addressed hash table; False if that gets more than half full.

    A pattern's key is the sum of a 64-bit hash of each count, and so ignores their order. Among a
    million patterns, two share a key with a probability below 1e-7.
    """
    slots, classes = patterns.shape
    wrap, used = np.uint64(slots - 1), 0
    slot_keys = np.zeros(slots, np.uint64)
    keys, counts = np.empty(TILE, np.uint64), np.empty((classes, TILE), np.int32)
    for lo in range(0, len(positions), TILE):
        here = positions[lo : lo + TILE]
        count_neighbours(box, here, stencil, keys, counts)
        keys[:] = 0
        for k in range(classes):
            for t in range(len(here)):
                keys[t] += splitmix64(np.uint64(counts[k, t]), np.uint64(0))
        for t in range(len(here)):
            slot = keys[t] & wrap
            while slot_keys[slot] != keys[t]:
                if slot_keys[slot]:
                    slot = (slot + np.uint64(1)) & wrap
                    continue
                used += 1
                if 2 * used > slots:
                    return False
                slot_keys[slot] = keys[t]
                for k in range(classes):
                    patterns[slot, k] = counts[k, t]
            totals[slot, 0] += 1
            totals[slot, 1] += counts[np.uint64(main[box[here[t]]]), t]
    return True
