"""Each site's parameters, from its departure and the chances of its labels."""

import numpy as np

from gmrfseg.machine.kernels import Array, Floats, kernel
from gmrfseg.pipelines.kinetic.varying.tangents import Tangents


def parameter_maps(
    tangents: Tangents, chances: Floats, own: Floats, fields: Floats
) -> tuple[Floats, Floats, Array]:
    """The means and the variances over each site's labels, (parameters, sites), and the sums over
    each class, (classes, parameters). `chances` are (sites, classes), and `fields` (sites, fields).
    """
    return _mixed(chances, own, fields, tangents.parameters, tangents.bends, tangents.floors)


@kernel
def _mixed(
    chances: Floats, own: Floats, fields: Floats, lines: Array, bends: Array, floors: Array
) -> tuple[Floats, Floats, Array]:
    shape = len(floors), len(chances)
    means, variances = np.zeros(shape, np.float32), np.zeros(shape, np.float32)
    sums, departure = np.zeros((len(lines), len(floors))), np.empty(own.shape[1])
    mean, square = np.empty(len(floors)), np.empty(len(floors))
    for site in range(len(chances)):
        total = np.float64(chances[site, 0])
        mean[:] = square[:] = 0
        for k in range(1, len(lines)):
            chance = np.float64(chances[site, k])
            if not chance:
                continue
            total += chance
            for f in range(len(departure)):
                departure[f] = own[k, f] + fields[site, f]
            a, b = min(max(departure[0], -1), 1), min(max(departure[1], -1), 1)
            for n, floor in enumerate(floors):
                value = lines[k, 0, n] + bends[k, 0, n] * a * a + bends[k, 1, n] * b * b
                value += bends[k, 2, n] * a * b
                for f in range(len(departure)):
                    value += lines[k, 1 + f, n] * departure[f]
                value = _above(floor, value, lines[k, 0, n])
                mean[n] += chance * value
                square[n] += chance * value**2
                sums[k, n] += chance * value
        for n in range(len(floors)):
            means[n, site] = mean[n] / total
            variances[n, site] = square[n] / total - (mean[n] / total) ** 2
    return means, variances, sums


@kernel
def _above(floor: float, value: float, centre: float) -> float:
    """Near the `floor`, a line from the `centre` bends so as never to reach it."""
    knee = max((centre - floor) / 4, 1e-30)
    return (
        value if value - floor > knee else floor + knee * float(np.exp((value - floor) / knee - 1))
    )
