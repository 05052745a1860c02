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

#: Sites are handled this many at a time, so that the working arrays stay in the fastest cache.
TILE = 512

#: What one wholly like neighbour of weight 1 adds to a counter.
COUNT_UNIT = PARTS * WEIGHT_UNIT


class Stencil(NamedTuple):
    """Where a site's neighbours lie in a flattened box, and what each label there counts for.

    `offsets` and `weights` are tuples, so that their loop is unrolled when it is compiled.
    """

    offsets: tuple[np.uint64, ...]
    weights: tuple[np.uint64, ...]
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
        offsets = flat_offsets(steps, box)
        whole_weights = np.rint(weights * WEIGHT_UNIT)
        return cls(tuple(map(np.uint64, offsets)), tuple(map(np.uint64, whole_weights)), codes)


def tile_rows(rows: int) -> Floats:
    """Zeros (rows, TILE) that start on a cache line, so that no vector straddles two."""
    memory = np.zeros(rows * TILE + 16, np.float32)
    skip = -memory.ctypes.data % 64 // memory.itemsize
    return memory[skip : skip + rows * TILE].reshape(rows, TILE)


@subkernel
def count_neighbours(
    box: NDArray[np.uint8],
    positions: NDArray[np.uint32],
    stencil: Stencil,
    packed: NDArray[np.uint64],
    counts: NDArray[np.int32],
) -> None:
    """Fill `counts` (classes, TILE) for up to TILE `positions`. `packed` (TILE,) is scratch."""
    offsets, weights, codes = stencil
    size, classes = len(positions), len(counts)
    for word in range(len(codes)):
        code = codes[word]
        for t in range(size):
            here = np.uint64(positions[t])
            total = np.uint64(0)
            for j in range(len(offsets)):
                total += weights[j] * (code[box[here + offsets[j]]] + code[box[here - offsets[j]]])
            packed[t] = total
        for k in range(4 * word, min(4 * word + 4, classes)):
            shift = np.uint64(16 * (k % 4))
            for t in range(size):
                counts[k, t] = (packed[t] >> shift) & np.uint64(0xFFFF)
