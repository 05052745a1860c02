"""How much of each class surrounds a site: the one sum that sweeps and estimators of beta share.

Each level has a *code*, a 64-bit word with a 16-bit counter for each of four classes. Adding the
neighbours' codes counts four classes at once. The counters cannot overflow: 26 neighbours x
5 parts x a weight of 256 is 33,280.
"""

from typing import NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from gmrfseg.inference.lattice import WEIGHT_UNIT, flat_offsets
from gmrfseg.inference.potts.levels import PARTS
from gmrfseg.machine.kernels import Floats, subkernel

#: Sites are handled this many at a time, so that what is looked up for them stays in the cache.
TILE = 512

#: What one wholly like neighbour of weight 1 adds to a counter.
COUNT_UNIT = PARTS * WEIGHT_UNIT


class Stencil(NamedTuple):
    """Where a site's neighbours lie in a flattened box, and what each label there counts for.

    `offsets` are a tuple, so that their loop is unrolled when it is compiled. They come in opposite
    pairs, and the `codes` (words, pairs, labels) include each pair's weight.
    """

    offsets: tuple[int, ...]
    codes: NDArray[np.uint64]

    @classmethod
    def build(
        cls,
        box: tuple[int, ...],
        steps: NDArray[np.int64],
        weights: NDArray[np.float64],
        parts: NDArray[np.int64],
    ) -> Self:
        """`parts` is (levels, classes); the label ``len(parts)`` marks a voxel that is no site."""
        words = -(-parts.shape[1] // 4)
        codes = np.zeros((words, len(parts) + 1), np.uint64)
        for k, column in enumerate(parts.T):
            codes[k // 4, :-1] |= column.astype(np.uint64) << np.uint64(16 * (k % 4))
        offsets = np.outer(flat_offsets(steps, box), (1, -1)).ravel()
        whole_weights = np.rint(weights * WEIGHT_UNIT).astype(np.uint64)
        return cls(tuple(offsets.tolist()), codes[:, None] * whole_weights[:, None])


def aligned_rows(rows: int, length: int) -> Floats:
    """Rows of zeros that start on a cache line, so that no vector straddles two."""
    memory = np.zeros(rows * length + 16, np.float32)
    skip = -memory.ctypes.data % 64 // memory.itemsize
    return memory[skip : skip + rows * length].reshape(rows, length)


@subkernel
def count_neighbours(
    box: NDArray[np.uint8],
    positions: NDArray[np.uint32],
    stencil: Stencil,
    packed: NDArray[np.uint64],
    counts: NDArray[np.int32],
) -> None:
    """Fill `counts` (classes, TILE) for up to TILE `positions`. `packed` (TILE,) is scratch."""
    offsets, codes = stencil
    size, classes = len(positions), len(counts)
    for word in range(len(codes)):
        code = codes[word]
        for t in range(size):
            here = np.int64(positions[t])
            total = np.uint64(0)
            for j in range(len(offsets)):
                total += code[j // 2, box[np.uint64(here + offsets[j])]]
            packed[t] = total
        for k in range(4 * word, min(4 * word + 4, classes)):
            shift = np.uint64(16 * (k % 4))
            for t in range(size):
                counts[k, t] = (packed[t] >> shift) & np.uint64(0xFFFF)
