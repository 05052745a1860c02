"""How well an atlas explains a scan, whatever the scan's contrast.

    log likelihood = sum over points of log sum over parts of P(part | place) p(intensity | part)

Each part has its own histogram of intensities, learned from the scan itself by expectation
maximisation. So the thalamus may be nearly as bright as white matter, and a T2 serves as a T1 does.
"""

from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage
from scipy.special import xlogy

from gmrfseg.anatomy.atlases.atlas import CSF, Atlas
from gmrfseg.anatomy.atlases.lookup import match_points
from gmrfseg.anatomy.bias import SmoothBias
from gmrfseg.anatomy.foreground import Mask
from gmrfseg.io.grid import Affine, transformed
from gmrfseg.io.volume import block_affine
from gmrfseg.machine.kernels import Array, Floats, in_place
from gmrfseg.machine.threads import Team

#: Intensities fall into so many bins. One more, the last, is for the background.
_BINS = 40

#: A part's histogram is smoothed by so many bins, and drawn to its tissue's by so many points.
_SMOOTHING, _BORROWED = 1.0, 100.0

#: This share of any part may have any intensity, so that a lesion or a cavity pulls but little.
_STRAY = 0.03

#: `information` cuts the intensities at these quantiles, and needs so many points.
_RANKS, _FEWEST_INSIDE = (0.03, 0.1, 0.25, 0.4, 0.55, 0.7, 0.85, 0.97), 500

_CHUNK = 2**13


@dataclass(frozen=True, eq=False)
class Coarse:
    """A scan in blocks of voxels. `values` are the means of those inside its mask, or NaN."""

    values: Floats
    affine: Affine

    @classmethod
    def of(cls, data: Floats, mask: Mask, affine: Affine, size: float) -> Self:
        # A header's rounding must not decide a tie.
        ratios = size / np.linalg.norm(affine[:3, :3], axis=0) - 1e-3
        factors = np.maximum(np.rint(ratios), 1).astype(int)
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
    bias, densities
        Those of an earlier matcher. By default, the parts start out all alike.
    """

    def __init__(
        self,
        atlas: Atlas,
        level: int,
        coarse: Coarse,
        chosen: Mask,
        team: Team,
        bias: SmoothBias | None = None,
        densities: Floats | None = None,
    ) -> None:
        self.atlas, self.level, self._team = atlas, level, team
        indices = np.array(np.nonzero(chosen))
        self.points = np.ascontiguousarray(transformed(coarse.affine, indices).T, np.float32)
        self.values = coarse.values[chosen]
        #: The volume that a point stands for, in a human brain's cubic millimetres.
        self.point_volume = float(coarse.spacing.prod()) / atlas.unit**3
        self.bias = bias or SmoothBias.of(self.values, self.points)
        self.bins = self.bins_of(self.values, self.points)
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

    def bins_of(self, values: Floats, points: Floats) -> NDArray[np.uint8]:
        levels = np.clip(self.bias.scaled(values, points) * _BINS, 0, _BINS - 1)
        return np.asarray(np.nan_to_num(levels, nan=_BINS), np.uint8)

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

    def learn_bias(self, places: Floats) -> None:
        """Fit the bias field to the points where the atlas is fairly sure of a solid tissue."""
        parts, weights = self.likeliest(places)
        sure = (weights > 150) & (self.atlas.tissue_of[parts] != CSF)
        self.bias = self.bias.refitted(self.values[sure], self.points[sure], parts[sure])
        self.bins = self.bins_of(self.values, self.points)

    def likeliest(self, places: Floats) -> tuple[NDArray[np.uint16], NDArray[np.uint8]]:
        """The most probable part at each place, with its weight."""
        parts, weights = self.atlas.pyramid[self.level]
        flat = self._nearest(places, self.level) * parts.shape[3]
        return parts.take(flat), weights.take(flat)

    def information(self, places: Floats) -> float:
        """What the atlas's likeliest tissue tells of the intensity inside the brain, in nats.

        The brain's surface is left out: any round object agrees with the atlas there.
        """
        inside = self.atlas.inside.take(self._nearest(places, 2)) & (self.bins < _BINS)
        if inside.sum() < _FEWEST_INSIDE:
            return 0.0
        tissues = self.atlas.tissue_of[self.likeliest(places[inside])[0]]
        scaled = self.bias.scaled(self.values[inside], self.points[inside])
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
