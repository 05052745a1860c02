"""All that a Gaussian regression needs of its images (Schmidt 2017, 6.2).

The errors of a voxel have the precision tau Q. Q is the identity or, for scans over time, that of
errors that correlate by phi from one visit to the next (AR(1)): Q0 - phi Q1 + phi^2 Q2. The images
enter only by their products under each of those parts, so a step costs the same for any number of
them.
"""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import NDArray

from gmrfseg.machine.kernels import Array, Floats


@dataclass(frozen=True, eq=False)
class Products:
    """The sufficient statistics, with a first axis for the one or three parts of Q.

    Attributes
    ----------
    xx, xy, yy
        (parts, terms, terms), (parts, terms, sites) and (parts, sites).
    scans, series
        The number of images, and of runs of them with independent errors.
    """

    xx: Array
    xy: Array
    yy: Array
    scans: int
    series: int

    @classmethod
    def gather(cls, design: Array, images: Iterable[Floats], follows: NDArray[np.bool_]) -> Self:
        """One image at a time. `follows` marks each that continues the series of the one before."""
        links = follows[1:].astype(float)
        parts = [np.eye(len(design))]
        if follows.any():
            parts += [
                np.diag(links, 1) + np.diag(links, -1),
                np.diag(np.r_[links, 0] + follows - 1),
            ]
        weighted, previous = np.array(parts) @ design, np.zeros(0)
        for row, values in enumerate(images):
            image = values.astype(np.float64)
            if row == 0:
                xy = np.zeros((len(parts), design.shape[1], len(image)))
                yy = np.zeros((len(parts), len(image)))
            for index, part in enumerate(parts):
                for sums, weight in zip(xy[index], weighted[index, row], strict=True):
                    sums += weight * image
                yy[index] += part[row, row] * image**2
            if follows[row]:
                yy[1] += 2 * image * previous
            previous = image
        return cls(design.T @ weighted, xy, yy, len(design), int(np.count_nonzero(~follows)))

    def least_squares(self) -> Array:
        return np.asarray(np.linalg.solve(self.xx[0], self.xy[0]))

    def misfits(self, effects: Array) -> Array:
        """The residuals' product under each part, (parts, sites)."""
        return np.asarray(
            self.yy + np.einsum("pts,ts->ps", self.xx @ effects - 2 * self.xy, effects)
        )

    def powers(self, phi: float) -> Array:
        """The weight of each part."""
        return np.asarray((-phi) ** np.arange(len(self.xx)))

    def correlation(self, misfits: Array) -> float:
        """A rough phi: that of successive residuals."""
        if len(misfits) == 1:
            return 0.0
        lagged = misfits[1].sum() / 2 / (self.scans - self.series)
        return float(np.clip(lagged / (misfits[0].sum() / self.scans), -0.95, 0.95))
