"""A label field reduced to a histogram of neighbour patterns.

Given its neighbours, a site has log p(z_i = k) = beta n_k - log sum_j exp(beta n_j), where n_k is
the weight of its neighbours in class k. Summed over sites, the first term needs one total, and the
second only how often each unordered set {n_1, ..., n_K} occurs: a few dozen patterns, whatever the
size of the lattice.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from gmrfseg.inference.potts.neighbours import (
    COUNT_UNIT,
    TILE,
    Stencil,
    count_neighbours,
)
from gmrfseg.machine.kernels import in_place, splitmix64, subkernel

#: In a table of each level's class, a level whose sites are left out.
SKIP = 255


class Histogram(NamedTuple):
    """The patterns at some sites.

    Attributes
    ----------
    patterns
        The neighbours' weight in each class, (patterns, classes).
    sites
        How many sites show each pattern, in any order of its classes, (patterns,).
    like
        The summed weight of the neighbours that share a site's class.
    """

    patterns: NDArray[np.float64]
    sites: NDArray[np.int64]
    like: float


def tally(
    box: NDArray[np.uint8],
    positions: NDArray[np.uint32],
    stencil: Stencil,
    class_of: NDArray[np.uint8],
    classes: int,
) -> Histogram:
    """The histogram of the sites at `positions`; one at level l is of class ``class_of[l]``."""
    slots, counts = 1024, np.empty((classes, TILE), np.int32)
    scratch = counts, np.empty(TILE, np.uint64), np.empty(TILE, np.uint32), np.empty(TILE, np.uint8)
    while True:
        patterns, sites = np.empty((slots, classes), np.int32), np.zeros(slots, np.int64)
        arrays = patterns, sites, np.zeros(slots, np.uint64), *scratch
        like = _fill_table(box.reshape(-1), positions, stencil, class_of, *arrays)
        if like >= 0:
            used = np.flatnonzero(sites)
            return Histogram(patterns[used] / COUNT_UNIT, sites[used], like / COUNT_UNIT)
        slots *= 8


@in_place
def log_normaliser(
    patterns: NDArray[np.float64], sites: NDArray[np.int64], couplings: NDArray[np.float64]
) -> float:
    """The second term above, summed over the sites, with a beta for each pattern."""
    total = 0.0
    for row in range(len(patterns)):
        beta, top, odds = couplings[row], 0.0, 0.0
        for k in range(patterns.shape[1]):
            top = max(top, patterns[row, k])
        # Of many classes, most are absent from any one neighbourhood.
        absent = np.exp(-beta * top)
        for k in range(patterns.shape[1]):
            odds += np.exp(beta * (patterns[row, k] - top)) if patterns[row, k] else absent
        total += sites[row] * (beta * top + np.log(odds))
    return total


@in_place
def _fill_table(
    box: NDArray[np.uint8],
    positions: NDArray[np.uint32],
    stencil: Stencil,
    class_of: NDArray[np.uint8],
    patterns: NDArray[np.int32],
    sites: NDArray[np.int64],
    slot_keys: NDArray[np.uint64],
    counts: NDArray[np.int32],
    keys: NDArray[np.uint64],
    here: NDArray[np.uint32],
    own: NDArray[np.uint8],
) -> int:
    """Tally into an open-addressed hash table. Returns the like weight, or -1 if it is half full.

    A pattern's key is the sum of a 64-bit hash of each count, and so ignores their order. Among a
    million patterns, two share a key with a probability below 1e-7. The last four are scratch.
    """
    slots, classes = patterns.shape
    wrap, used, like = np.uint64(slots - 1), 0, 0
    for lo in range(0, len(positions), TILE):
        size = _keep_counted(box, positions[lo : lo + TILE], class_of, here, own)
        count_neighbours(box, here[:size], stencil, keys, counts)
        for t in range(size):
            keys[t] = 0
        for k in range(classes):
            for t in range(size):
                keys[t] += splitmix64(np.uint64(counts[k, t]), np.uint64(0))
            for t in range(size):
                like += counts[k, t] * (own[t] == k)
        for t in range(size):
            key = keys[t]
            slot = key & wrap
            while slot_keys[slot] != key:
                if slot_keys[slot]:
                    slot = (slot + np.uint64(1)) & wrap
                    continue
                used += 1
                if 2 * used > slots:
                    return -1
                slot_keys[slot] = key
                for k in range(classes):
                    patterns[slot, k] = counts[k, t]
            sites[slot] += 1
    return like


@subkernel
def _keep_counted(
    box: NDArray[np.uint8],
    positions: NDArray[np.uint32],
    class_of: NDArray[np.uint8],
    kept: NDArray[np.uint32],
    classes: NDArray[np.uint8],
) -> np.int64:
    """Copy the positions that are not skipped, with their classes, and return their number."""
    size = np.uint64(0)
    for t in range(len(positions)):
        position = positions[t]
        own = class_of[box[position]]
        kept[size], classes[size] = position, own
        size += np.uint64(own != SKIP)
    return np.int64(size)
