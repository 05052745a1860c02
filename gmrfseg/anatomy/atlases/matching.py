"""How well an atlas explains a scan, whatever the scan's contrast.

    log likelihood = sum over points of log sum over parts of P(part | place) p(intensity | part)

Each part has its own histogram of intensities, learned from the scan itself by expectation
maximisation. So the thalamus may be nearly as bright as white matter, and a T2 serves as a T1 does.
"""

from dataclasses import dataclass, field, replace
from itertools import product
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage
from scipy.special import xlogy

from gmrfseg.anatomy.atlases.atlas import CSF, Atlas
from gmrfseg.anatomy.atlases.lookup import match_points
from gmrfseg.anatomy.foreground import Mask
from gmrfseg.anatomy.volume import block_affine
from gmrfseg.io.grid import Affine, transformed
from gmrfseg.machine.kernels import Array, Floats, in_place
from gmrfseg.machine.threads import Team

#: Intensities fall into so many bins. One more, the last, is for the background.
_BINS = 40

#: A part's histogram is smoothed by so many bins, and drawn to its tissue's by so many points.
_SMOOTHING, _BORROWED = 1.0, 100.0

#: This share of any part may have any intensity, so that a lesion or a cavity pulls but little.
_STRAY = 0.03

#: `agreement` cuts the intensities at these quantiles, and needs so many points.
_RANKS, _FEWEST_INSIDE = (0.03, 0.1, 0.25, 0.4, 0.55, 0.7, 0.85, 0.97), 500

_CHUNK = 2**13
_BIAS_POINTS = 6000
_POWERS = np.array([each for each in product(range(4), repeat=3) if sum(each) <= 3])


@dataclass(frozen=True, eq=False)
class Coarse:
    """A scan in blocks of voxels. `values` are the means of those inside its mask, or NaN."""

    values: Floats
    affine: Affine

    @classmethod
    def of(cls, data: Floats, mask: Mask, affine: Affine, size: float) -> Self:
        factors = np.maximum(np.rint(size / np.linalg.norm(affine[:3, :3], axis=0)), 1).astype(int)
        totals = np.zeros((2, *-(-np.array(data.shape) // factors)[::-1]))
        _add_to_blocks(data, mask, tuple(factors.tolist()), totals)
        sums, counts = totals[0].T, totals[1].T
        values = np.where(2 * counts >= factors.prod(), sums / np.maximum(counts, 1), np.nan)
        return cls(values.astype(np.float32), block_affine(affine, factors))

    @property
    def spacing(self) -> Array:
        return np.asarray(np.linalg.norm(self.affine[:3, :3], axis=0))

    def coarser(self, size: float) -> Self:
        return self.of(self.values, np.isfinite(self.values), self.affine, size)


@in_place
def _add_to_blocks(data: Floats, mask: Mask, factors: tuple[int, ...], totals: Array) -> None:
    """`totals` (2, z, y, x) take the sum and the number of each block's voxels in the mask."""
    (nx, ny, nz), (fx, fy, fz) = data.shape, factors
    for z in range(nz):
        for y in range(ny):
            row, seen = totals[0, z // fz, y // fy], totals[1, z // fz, y // fy]
            for x in range(nx):
                if mask[x, y, z]:
                    row[x // fx] += data[x, y, z]
                    seen[x // fx] += 1


def usual_range(values: Floats, first: float, last: float) -> tuple[float, float]:
    """Two quantiles, unless a few percent of far brighter or darker values have drawn them out."""
    low, dark, bright, high = np.nanquantile(values, [first, 0.07, 0.93, last]).tolist()
    reach = 0.6 * (bright - dark) or np.inf
    return max(low, dark - 3 * reach), min(high, bright + reach)


@dataclass(frozen=True, eq=False)
class Shading:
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

    def bins(self, values: Floats, points: Floats) -> NDArray[np.uint8]:
        levels = np.clip(self.scaled(values, points) * _BINS, 0, _BINS - 1)
        return np.asarray(np.nan_to_num(levels, nan=_BINS), np.uint8)

    def refitted(self, values: Floats, points: Floats, kinds: NDArray[np.integer]) -> Self:
        """With the field that makes the points of each kind most alike. Outliers have no say."""
        some = np.flatnonzero(values > self.low + 0.05 * (self.high - self.low))
        some = some[:: -(-len(some) // _BIAS_POINTS) or 1]
        if len(some) < 10 * len(_POWERS):
            return self
        places = (points[some] - self.centre) / self.radius
        powers = np.array([np.ones_like(places), places, places**2, places**3])
        design = np.prod([powers[_POWERS[:, axis], :, axis] for axis in range(3)], axis=0).T
        design -= design.mean(axis=0)
        design = np.hstack([design, kinds[some, None] == np.unique(kinds[some])])
        logs, (_, kind) = (
            np.log(values[some] - self.low),
            np.unique(kinds[some], return_inverse=True),
        )
        misses = logs - ndimage.median(logs, kind, np.arange(kind.max() + 1))[kind]
        ridge = np.diag(np.where(np.arange(design.shape[1]) < len(_POWERS), 1.0, 1e-6))
        for _ in range(5):
            trust = 1 / (1 + (misses / max(3 * np.median(np.abs(misses)), 1e-3)) ** 2) ** 2
            fitted = np.linalg.solve((design.T * trust) @ design + ridge, (design.T * trust) @ logs)
            misses = logs - design @ fitted
        refitted = replace(self, coefficients=fitted[: len(_POWERS)])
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


class Match(NamedTuple):
    """The log likelihood; its gradient at each point, per mm; and any counts, (bins, parts + 1)."""

    score: float
    slopes: Floats
    counts: Array


class Matcher:
    """Some points of a scan, against one level of an atlas's pyramid.

    Parameters
    ----------
    chosen
        The voxels of `coarse` that are its points.
    shading, densities
        Those of an earlier matcher. By default, the parts start out all alike.
    """

    def __init__(
        self,
        atlas: Atlas,
        level: int,
        coarse: Coarse,
        chosen: Mask,
        team: Team,
        shading: Shading | None = None,
        densities: Floats | None = None,
    ) -> None:
        self.atlas, self.level, self._team = atlas, level, team
        indices = np.array(np.nonzero(chosen))
        self.points = np.ascontiguousarray(transformed(coarse.affine, indices).T, np.float32)
        self.values = coarse.values[chosen]
        #: The volume that a point stands for, in a human brain's cubic millimetres.
        self.point_volume = float(coarse.spacing.prod()) / atlas.unit**3
        self.shading = shading or Shading.of(self.values, self.points)
        self.bins = self.shading.bins(self.values, self.points)
        flat = np.full((_BINS + 1, len(atlas.label_of) + 1), 1 / (_BINS + 1), np.float32)
        self.densities = flat if densities is None else densities
        self._voxel_mm = np.float32(atlas.voxel_mm * 2**level)
        self._origin = atlas.affine[:3, 3].astype(np.float32)

    def __call__(self, places: Floats, *, count: bool = False) -> Match:
        """`places` are those of the points in the atlas, in mm, (points, 3)."""
        grid, slopes = self.atlas.pyramid[self.level], np.empty_like(places)

        def of_chunk(start: int) -> tuple[float, Array]:
            part = slice(start, start + _CHUNK)
            counts = np.zeros(self.densities.shape if count else (0, 0))
            voxels = (places[part] - self._origin) / self._voxel_mm
            score = match_points(
                voxels, self.bins[part], *grid, self.densities, slopes[part], counts
            )
            return score, counts

        scores, counts = zip(*self._team.map(of_chunk, range(0, len(places), _CHUNK)), strict=True)
        slopes /= self._voxel_mm
        return Match(sum(scores), slopes, np.sum(counts, axis=0))

    def learn_intensities(self, counts: Array) -> None:
        """Make each part's histogram that of the points that it explained."""
        counts = counts.copy()
        counts[:-1] = ndimage.gaussian_filter1d(counts[:-1], _SMOOTHING, axis=0)
        for k in range(3):
            own = np.flatnonzero(self.atlas.tissue_of == k)
            pooled = counts[:, own].sum(axis=1, keepdims=True)
            counts[:, own] += _BORROWED * pooled / max(pooled.sum(), 1e-9)
        densities = counts / np.maximum(counts.sum(axis=0), 1e-9)
        self.densities = ((1 - _STRAY) * densities + _STRAY / len(counts)).astype(np.float32)

    def learn_shading(self, places: Floats) -> None:
        """Fit the bias field to the points where the atlas is fairly sure of a solid tissue."""
        parts, weights = self.likeliest(places)
        sure = (weights > 150) & (self.atlas.tissue_of[parts] != CSF)
        self.shading = self.shading.refitted(self.values[sure], self.points[sure], parts[sure])
        self.bins = self.shading.bins(self.values, self.points)

    def likeliest(self, places: Floats) -> tuple[NDArray[np.uint16], NDArray[np.uint8]]:
        """The most probable part at each place, with its weight."""
        parts, weights = self.atlas.pyramid[self.level]
        flat = self._nearest(places, self.level) * parts.shape[3]
        return parts.take(flat), weights.take(flat)

    def agreement(self, places: Floats) -> float:
        """What the atlas's likeliest tissue tells of the intensity inside the brain, in nats.

        The brain's surface is left out: any round object agrees with the atlas there.
        """
        inside = self.atlas.inside.take(self._nearest(places, 2)) & (self.bins < _BINS)
        if inside.sum() < _FEWEST_INSIDE:
            return 0.0
        tissues = self.atlas.tissue_of[self.likeliest(places[inside])[0]]
        scaled = self.shading.scaled(self.values[inside], self.points[inside])
        ranks = np.searchsorted(np.quantile(scaled, _RANKS), scaled)
        joint = np.bincount(tissues + 3 * ranks, minlength=3 * (len(_RANKS) + 1)).reshape(-1, 3)
        return float(mutual_information(joint.astype(float))) / len(scaled)

    def _nearest(self, places: Floats, level: int) -> NDArray[np.intp]:
        voxels = np.rint((places - self._origin) / (self.atlas.voxel_mm * 2**level)).astype(np.intp)
        shape = self.atlas.pyramid[level][0].shape[:3]
        return np.asarray(np.ravel_multi_index(tuple(voxels.T), shape, mode="clip"))


def mutual_information(joint: Array) -> Array:
    """That of each table of counts (..., rows, columns), times their number."""

    def summed(counts: Array) -> Array:
        return np.asarray(xlogy(counts, counts).sum(axis=(-2, -1)))

    rows, columns, total = (joint.sum(axis=axes, keepdims=True) for axes in (-1, -2, (-2, -1)))
    return summed(joint) - summed(rows) - summed(columns) + summed(total)
