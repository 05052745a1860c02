"""The one smooth bias fit that precedes sampling. The potts model then samples a finer field."""

from dataclasses import dataclass, field, replace
from itertools import product
from typing import Self

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage, sparse

from gmrfseg.machine.kernels import Array, Floats, in_place

_BIAS_POINTS = 6000
_POWERS = np.array([each for each in product(range(4), repeat=3) if sum(each) <= 3])


def usual_range(values: Floats, first: float, last: float) -> tuple[float, float]:
    """Two quantiles, unless a few percent of far brighter or darker values have drawn them out."""
    low, dark, bright, high = np.nanquantile(values, [first, 0.07, 0.93, last]).tolist()
    reach = 0.6 * (bright - dark) or np.inf
    return max(low, dark - 3 * reach), min(high, bright + reach)


@dataclass(frozen=True, eq=False)
class SmoothBias:
    """What puts a scan's intensities on one scale: its range, and a rough bias field.

    The field is the exponential of a cubic in the distance from `centre`, over `radius`.
    """

    low: float
    high: float
    centre: Array
    radius: float
    coefficients: Array = field(default_factory=lambda: np.zeros(len(_POWERS)))

    @classmethod
    def of(cls, values: Floats, points: Floats) -> Self:
        """From the `values` at `points` (n, 3) in and around a brain."""
        if not (inside := np.isfinite(values)).any():
            return cls(0.0, 1.0, np.zeros(3), 1.0)
        low, high = usual_range(values[inside], 0.002, 0.995)
        radius = 2 * float(points[inside].std(axis=0).mean()) or 1.0
        return cls(
            low, low + 1.1 * (high - low or 1), points[inside].mean(axis=0, dtype=float), radius
        )

    def gains(self, points: Floats) -> Floats:
        gains, cubic = np.empty(len(points), np.float32), np.zeros((4, 4, 4))
        cubic[tuple(_POWERS.T)] = self.coefficients
        _cubic_gains(points, self.centre, self.radius, cubic, gains)
        return gains

    def scaled(self, values: Floats, points: Floats) -> Floats:
        """Without the bias, and from about 0 to 1."""
        scaled = (values - np.float32(self.low)) / np.float32(self.high - self.low)
        return np.asarray(scaled / self.gains(points))

    def corrected(self, values: Floats, points: Floats) -> Floats:
        """Without the bias, in the scan's own units."""
        return np.asarray(
            (values - np.float32(self.low)) / self.gains(points) + np.float32(self.low)
        )

    def refitted(
        self, values: Floats, points: Floats, kinds: NDArray[np.integer], most: int = _BIAS_POINTS
    ) -> Self:
        """With the field that makes the points of each kind most alike. Outliers have no say."""
        some = np.flatnonzero(values > self.low + 0.05 * (self.high - self.low))
        some = some[:: -(-len(some) // most) or 1]
        if len(some) < 10 * len(_POWERS):
            return self
        places = np.ascontiguousarray((points[some] - self.centre).T) / self.radius
        powers = np.array([np.ones_like(places), places, places**2, places**2 * places])
        design = np.array([powers[a, 0] * powers[b, 1] * powers[c, 2] for a, b, c in _POWERS])
        design -= design.mean(axis=1, keepdims=True)
        logs, kind = np.log(values[some] - self.low), np.unique(kinds[some], return_inverse=True)[1]
        members = sparse.csr_array((np.ones(len(kind)), (kind, np.arange(len(kind)))))
        misses = logs - ndimage.median(logs, kind, np.arange(kind.max() + 1))[kind]
        for _ in range(5):
            trust = 1 / (1 + (misses / max(3 * np.median(np.abs(misses)), 1e-3)) ** 2) ** 2
            weighted = design * trust
            cross = np.column_stack([members @ row for row in weighted])
            sizes, own = np.diag(members @ trust + 1e-6), weighted @ design.T + np.eye(len(design))
            sums = np.r_[weighted @ logs, members @ (trust * logs)]
            fitted = np.linalg.solve(np.block([[own, cross.T], [cross, sizes]]), sums)
            misses = logs - fitted[: len(design)] @ design - fitted[len(design) :][kind]
        refitted = replace(self, coefficients=fitted[: len(design)])
        refitted.coefficients[0] -= np.log(refitted.gains(points[some])).mean()
        return refitted


@in_place
def _cubic_gains(points: Floats, centre: Array, radius: float, cubic: Array, gains: Floats) -> None:
    """By Horner's rule. ``cubic[a, b, c]`` multiplies x^a y^b z^c."""
    for i in range(len(points)):
        x = (points[i, 0] - centre[0]) / radius
        y = (points[i, 1] - centre[1]) / radius
        z = (points[i, 2] - centre[2]) / radius
        total = 0.0
        for a in range(3, -1, -1):
            in_y = 0.0
            for b in range(3 - a, -1, -1):
                in_z = 0.0
                for c in range(3 - a - b, -1, -1):
                    in_z = in_z * z + cubic[a, b, c]
                in_y = in_y * y + in_z
            total = total * x + in_y
        gains[i] = np.exp(min(max(total, -1.0), 1.0))
