"""The errors of the least-squares maps, as the differences between scans show them.

Scans are independent, whatever their voxels do. So these errors hold under an offset or a gain in
each scan, under smooth noise, and for whole lesions, which the models' own may not.
"""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage, special

from gmrfseg.inference.lattice import Lattice
from gmrfseg.machine.kernels import Array, Floats
from gmrfseg.pipelines.regress.permutations import BLURS, FEWEST_SCANS, Permutations

#: The SDs of the blurs, in the finest voxels, under which the errors are measured. Effects are
#: tested under all but the last.
_BLURS = (0.0, 1.0, 2.0, 4.0)

#: The larger of two errors is taken, which is worth this many times the sandwich's own degrees of
#: freedom.
_TRUSTED = 1.5

#: With at least so many subjects beyond the terms, repeated scans of each count as one.
_ENOUGH_SERIES = 5


@dataclass(frozen=True, eq=False)
class LeastSquares:
    """A linear fit of the scans, in the order of their visits.

    Attributes
    ----------
    design, effects
        (scans, terms) and (terms, sites), both as recoded.
    follows, phi
        The scans that continue a series, and the correlation of their errors with the one before.
    """

    design: Array
    recoding: Array
    effects: Array
    follows: NDArray[np.bool_]
    phi: float = 0.0

    @property
    def freedom(self) -> int:
        return len(self.design) - len(self.effects)

    def whitened(self, rows: Iterable[NDArray[Any]]) -> Iterable[Array]:
        """Rows whose errors are independent."""
        before = np.zeros(0)
        for row, follows in zip(rows, self.follows, strict=True):
            yield row - self.phi * before if follows else row * np.sqrt(1 - self.phi**2)
            before = row

    def residuals(self, images: Iterable[Floats]) -> Iterable[Array]:
        pairs = zip(images, self.design, strict=True)
        return self.whitened(image - row @ self.effects for image, row in pairs)


@dataclass(frozen=True, eq=False)
class BetweenScans:
    """What the scans' residuals say of each term.

    Attributes
    ----------
    p_values
        Two-sided, at the blur that shows a site's effect best, allowing for that choice. Each
        carries its effect's sign, (terms, sites).
    level_errors
        Half the width of a 95% interval of each term's mean over the mask.
    shared_variances
        What the scans' offsets and gains add to each effect's variance, (terms, sites).
    pooled, variances
        For each blur, and then for the whole mask: the number of voxels that it pools, and the
        residuals' summed variance after that, scaled so that independent voxels give the same.
    """

    p_values: Floats
    level_errors: Array
    shared_variances: Floats
    pooled: Array
    variances: Array

    @classmethod
    def measure(
        cls,
        lattice: Lattice,
        fit: LeastSquares,
        images: Iterable[Floats],
        patterns: Array,
        *,
        events: bool = False,
    ) -> Self:
        """`patterns` are those of `global_patterns`.

        Independent measurements are tested by permutation. Repeated scans, `events`, few scans, and
        an intercept cannot be, and get a t test under the larger of two errors.
        """
        design = np.array(list(fit.whitened(fit.design)))
        weights = fit.recoding @ np.linalg.pinv(design)
        leverages = np.minimum((design * np.linalg.pinv(design).T).sum(axis=1), 0.99)
        permutable = not (events or fit.follows.any()) and len(design) >= FEWEST_SCANS
        widths = (0.0, *BLURS) if permutable else _BLURS
        blurs = [_blur(lattice, width) for width in widths]
        orders = Permutations(design, lattice.size) if permutable else None
        sums, globals_ = _Sums(len(weights), lattice.size, fit), []
        for scan, residuals in enumerate(fit.residuals(images)):
            blurred = [blur(residuals) for blur in blurs]
            sums.add(scan, blurred, weights[:, scan] / np.sqrt(1 - leverages[scan]))
            if orders:
                orders.add(scan, blurred[1:])
            globals_.append(patterns @ residuals)
        plain, robust = sums.finished()
        spreads, effects = (weights**2).sum(axis=1), fit.recoding @ fit.effects
        p_values = np.empty(effects.shape, np.float32)
        for j, (own, effect) in enumerate(zip(weights, effects, strict=True)):
            smooth = np.array([blur(effect) for blur in blurs])
            if orders and abs(own.sum()) < 1e-8 * np.abs(own).sum():
                p_values[j] = orders.p_values(own, smooth[1:], plain[1:])
            else:
                errors = np.maximum(spreads[j] * plain[:-1], robust[:, j])
                p_values[j] = _t_test(smooth[:-1] / np.sqrt(errors + 1e-30), own, sums.freedom)
        shared = np.array(globals_).T @ globals_ / fit.freedom
        t = float(special.stdtrit(sums.freedom, 0.975))
        pooled = np.array([*(_pooled(lattice, width) for width in widths), lattice.size])
        return cls(
            p_values=p_values,
            level_errors=t * np.sqrt(spreads * shared[0, 0] / lattice.size),
            shared_variances=np.outer(
                spreads * (t / 1.96) ** 2, _beyond_white(shared, plain[0].mean(), patterns)
            ).astype(np.float32),
            pooled=pooled,
            variances=np.append(plain.sum(axis=1, dtype=float), shared[0, 0]) * pooled,
        )


def _t_test(scores: Array, weights: Array, freedom: int) -> Array:
    """The signed p of the best of the `scores`, (blurs, sites)."""
    best = np.take_along_axis(scores, np.abs(scores).argmax(axis=0)[None], 0)[0]
    # A term that rests on few scans, as with a small group, has heavier tails (Satterthwaite).
    degrees = min(freedom, _TRUSTED * (weights @ weights) ** 2 / (weights**4).sum())
    chances = 2 * len(scores) * special.stdtr(degrees, -np.abs(best))
    return np.asarray(np.copysign(np.clip(chances, 1e-30, 1), best))


def global_patterns(mean_image: Floats) -> Array:
    """What an offset and a gain add to a scan, as orthonormal rows."""
    rows = [np.ones(len(mean_image))]
    if np.ptp(mean_image):
        rows.append(mean_image - mean_image.mean(dtype=float))
    return np.array([row / np.linalg.norm(row) for row in rows])


class _Sums:
    """The residuals' variance under each blur, and the sandwich variance of each term."""

    def __init__(self, terms: int, sites: int, fit: LeastSquares) -> None:
        series = int(np.count_nonzero(~fit.follows))
        by_series = series >= terms + _ENOUGH_SERIES
        self._starts = ~fit.follows if by_series else np.ones(len(fit.follows), bool)
        self._scans_freedom, self.freedom = fit.freedom, int(self._starts.sum()) - terms
        self._plain = np.zeros((len(_BLURS), sites), np.float32)
        self._open, self._robust = np.zeros((2, len(_BLURS) - 1, terms, sites), np.float32)

    def add(self, scan: int, blurred: list[Floats], weights: Array) -> None:
        if self._starts[scan]:
            self._close()
        self._plain += np.square(blurred)
        for sums, values in zip(self._open, blurred, strict=False):
            sums += np.outer(weights.astype(np.float32), values)

    def finished(self) -> tuple[Floats, Floats]:
        self._close()
        return self._plain / np.float32(self._scans_freedom), self._robust

    def _close(self) -> None:
        self._robust += self._open**2
        self._open[:] = 0


def _widths(lattice: Lattice, width: float) -> Array:
    finest = lattice.spacing[list(lattice.axes)].min()
    return np.asarray(width * finest / lattice.spacing * np.isin(range(3), lattice.axes))


def _blur(lattice: Lattice, width: float) -> Callable[[Array], Floats]:
    def blurred(values: Array) -> Floats:
        single = values.astype(np.float32)
        if not width:
            return single
        box = lattice.box_of(single)
        box = ndimage.gaussian_filter(box, _widths(lattice, width), mode="constant", truncate=3)
        return np.asarray(box.take(lattice.positions))

    return blurred


def _pooled(lattice: Lattice, width: float) -> float:
    """The number of voxels whose plain mean has as little white noise as this blur leaves."""
    spike = np.zeros(51)
    spike[25] = 1
    kernels = (ndimage.gaussian_filter(spike, sd, truncate=3) for sd in _widths(lattice, width))
    return float(np.prod([1 / (each @ each) for each in kernels]))


def _beyond_white(shared: Array, white: float, patterns: Array) -> Array:
    """At each site, the variance along `patterns` that white noise does not explain."""
    variances, directions = np.linalg.eigh(shared)
    return np.asarray(np.maximum(variances - white, 0) @ (directions.T @ patterns) ** 2)
