"""Connected components, by union-find."""

import numpy as np
from numpy.typing import NDArray

from gmrfseg.machine.kernels import kernel


@kernel
def roots(touching: NDArray[np.int32], chosen: NDArray[np.bool_]) -> NDArray[np.int64]:
    """For each chosen site, the lowest site that it is connected to.

    `touching` lists each site's neighbours, with -1 for none. This runs in every draw, where SciPy
    would spend most of its time on building a graph.
    """
    lowest = np.arange(len(chosen))
    for site in range(len(chosen)):
        if not chosen[site]:
            continue
        for other in touching[site]:
            if other >= 0 and chosen[other]:
                a, b = lowest[site], lowest[other]
                while a != b:
                    a, b = max(a, b), min(a, b)
                    above, lowest[a] = lowest[a], min(lowest[a], b)
                    a = b if above == a else above
    for site in range(len(lowest)):
        lowest[site] = lowest[lowest[site]]
    return lowest
