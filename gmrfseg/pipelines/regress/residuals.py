"""How the errors of nearby voxels go together, from the residuals of least squares."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Self

import numpy as np

from gmrfseg.inference.gmrf.spectrum import Spectrum, to_cosines
from gmrfseg.inference.lattice import Lattice
from gmrfseg.machine.kernels import Array

#: A smaller correlation between neighbours counts as none.
_LEAST = 0.05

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
        For the constant and then for each band, as a multiple of that of white noise.
    """

    correlation: float
    power: Array

    @classmethod
    def measure(cls, lattice: Lattice, spectrum: Spectrum, scans: Iterable[Array]) -> Self:
        sums, constant, bands, white = np.zeros(3), 0.0, np.zeros_like(spectrum.counts), 0.0
        for residuals in scans:
            box = lattice.box_of(residuals).reshape(-1)
            for offset in lattice.offsets:
                others = box[lattice.positions + offset]
                products = residuals * others
                sums += products.sum(), others @ others, products @ products
            cosines = to_cosines(spectrum.on_box(residuals), 1)
            constant += float(cosines.flat[0]) ** 2
            bands += spectrum.power(cosines)
            white += float(residuals @ residuals) / cosines.size
        total, squares, variance = sums
        if total <= max(_LEAST * squares, 4 * np.sqrt(variance)):
            return cls(0.0, np.ones(len(bands) + 1))
        logs = spectrum.log_values
        pools = np.exp(-2 * (np.subtract.outer(logs, logs) / _POOLING) ** 2)
        return cls(
            total / squares, np.append(constant, pools @ bands / (pools @ spectrum.counts)) / white
        )
