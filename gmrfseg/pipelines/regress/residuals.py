"""How the errors of nearby voxels go together, from the residuals of least squares."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Self

import numpy as np

from gmrfseg.inference.gmrf.spectrum import Spectrum, to_cosines
from gmrfseg.inference.lattice import Lattice
from gmrfseg.machine.kernels import Array

#: A smaller correlation between neighbours is not worth a mention.
_LEAST = 0.05

#: Noise is white unless a band's power lies this many of its SDs above that.
_CHANCE_SDS = 4.0

#: Bands are pooled over this much in their log eigenvalue.
_POOLING = 0.15


@dataclass(frozen=True, eq=False)
class Residuals:
    """The pattern of some scans' residuals.

    Attributes
    ----------
    correlation
        That between neighbours; 0 if it is small, or could be chance.
    power
        In each band, as a multiple of that of white noise.
    """

    correlation: float
    power: Array

    @classmethod
    def measure(
        cls, lattice: Lattice, spectrum: Spectrum, scans: Iterable[Array], freedom: int
    ) -> Self:
        """The residuals have at most so many degrees of `freedom` in a voxel."""
        sums, bands, white, count = np.zeros(3), np.zeros_like(spectrum.counts), 0.0, 0
        for residuals in scans:
            box = lattice.box_of(residuals).reshape(-1)
            for offset in lattice.offsets:
                others = box[lattice.positions + offset]
                products = residuals * others
                sums += products.sum(), others @ others, products @ products
            cosines = to_cosines(spectrum.on_box(residuals), 1)
            count += 1
            bands += spectrum.power(cosines)
            white += float(residuals @ residuals) / cosines.size
        total, squares, variance = sums
        logs = spectrum.log_values
        pools = np.exp(-2 * (np.subtract.outer(logs, logs) / _POOLING) ** 2)
        cosines_pooled = pools @ spectrum.counts
        power = pools @ bands / cosines_pooled / max(white, 1e-300)
        # Only the mask's share of the box's cosines are free.
        degrees = min(count, freedom) * np.maximum(
            cosines_pooled * lattice.size / spectrum.bands.size, 1
        )
        correlates = total > max(_LEAST * squares, 4 * np.sqrt(variance))
        if not correlates and np.all(power < 1 + _CHANCE_SDS * np.sqrt(2 / degrees)):
            return cls(0.0, np.ones(len(bands)))
        # A power from few cosines is itself uncertain, as Student's t allows for.
        return cls(total / squares if correlates else 0.0, power * (1 + 2 / degrees))
