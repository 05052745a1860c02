"""Where an atlas lies in a scan: a search over tilts, sizes and shifts, and then an affine fit.

The scan's header must tell up from down, and front from back.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from itertools import product

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from gmrfseg.anatomy.atlases.atlas import Atlas
from gmrfseg.anatomy.atlases.matching import Coarse, Matcher, mutual_information
from gmrfseg.anatomy.bias import usual_range
from gmrfseg.anatomy.foreground import Mask
from gmrfseg.anatomy.transform import moved
from gmrfseg.io.grid import Affine, transformed
from gmrfseg.io.volume import Volume
from gmrfseg.machine.kernels import Array, Floats, in_place
from gmrfseg.machine.threads import Team

#: The search: tilts about the left-right axis, sizes, and shifts in a human's mm along each axis.
_PITCHES = np.radians([-36, -24, -12, 0, 12, 24, 36])
_SIZES = (0.76, 0.84, 0.92, 1.0)
_SHIFTS = np.array(list(product((0,), (-12, -6, 0, 6, 12), (-12, -6, 0, 6, 12, 18))), float)

#: By each of the search's two scores, the best starts of so many tilts may be fitted.
_FINALISTS = 2

#: With this much mutual information, a fit has found the brain, and no other start is tried.
_CLEAR = 0.15

#: With less than this, the scan shows something else, and the fit is not worth refining.
_HOPELESS = 0.03

_SEARCH_BINS = 10

#: The prior SD of each entry of the affine's matrix about a rotation with a common size.
_STRETCH_SD = 0.06

#: Points in so many cubic millimetres count as one independent observation.
_INDEPENDENT_MM3 = 3000.0

#: The outer product overstates the curvature, so a step is often worth lengthening.
_LENGTHS = (1, 2, 4, 8)


@dataclass(frozen=True, eq=False)
class Pose:
    """`to_atlas` takes the scan's mm to the atlas's. `matcher` holds the intensities learned."""

    to_atlas: Affine
    matcher: Matcher

    @property
    def places(self) -> Floats:
        return moved(self.to_atlas, self.matcher.points)

    @cached_property
    def information(self) -> float:
        return self.matcher.information(self.places)


def find_pose(atlas: Atlas, coarse: Coarse, team: Team) -> Pose:
    """An outline alone also fits the scalp, so the start that explains the inside best is kept."""
    rough, finer = (coarse.coarser(size * atlas.unit) for size in (6, 4))

    first, *others = _search(atlas, finer, team)
    best = _roughly(atlas, rough, first)
    if best.information < _CLEAR:
        fits = team.map(partial(_roughly, atlas, rough), others)
        best = max([best, *fits], key=lambda pose: pose.information)
    return _refined(best, finer, team)


def pose_from(start: Affine, atlas: Atlas, coarse: Coarse, team: Team) -> Pose:
    """With no search."""
    rough, finer = (coarse.coarser(size * atlas.unit) for size in (6, 4))
    return _refined(_roughly(atlas, rough, start), finer, team)


def _roughly(atlas: Atlas, rough: Coarse, start: Affine) -> Pose:
    return fit_pose(Matcher(atlas, 2, rough, near_brain(atlas, rough, start), Team()), start, 7)


def _refined(pose: Pose, finer: Coarse, team: Team) -> Pose:
    if pose.information < _HOPELESS:
        return pose
    learned = pose.matcher
    near = near_brain(learned.atlas, finer, pose.to_atlas)
    matcher = Matcher(learned.atlas, 1, finer, near, team, learned.bias, learned.densities)
    return fit_pose(matcher, pose.to_atlas, 5)


def near_brain(atlas: Atlas, coarse: Coarse, to_atlas: Affine) -> Mask:
    """The voxels within about 10 mm of the atlas's brain."""
    near = ndimage.binary_dilation(atlas.pyramid[2][1][..., 0] > 0)
    grid = Volume(near.astype(np.float32), atlas.affine @ np.diag([4, 4, 4, 1]))
    return grid.resampled(coarse.values.shape, to_atlas @ coarse.affine) > 0.5


def fit_pose(
    matcher: Matcher, to_atlas: Affine, rounds: int, lengths: Sequence[float] = _LENGTHS
) -> Pose:
    """Each round learns the intensities, and then takes a Gauss-Newton step.

    The step takes each of the `lengths` in turn, for as long as that gains.
    """
    centre = matcher.points.mean(axis=0)
    design = np.column_stack([matcher.points - centre, np.ones(len(matcher.points), np.float32)])
    weight = matcher.point_volume / _INDEPENDENT_MM3
    stiffness = np.diag(np.tile([_STRETCH_SD**-2] * 3 + [1e-3 / matcher.atlas.unit**2], 3))
    for done in range(rounds):
        places = moved(to_atlas, matcher.points)
        if done in (2, 5):
            matcher.learn_bias(places)
        matcher.learn_intensities(matcher(places, count=True).counts)
        here = matcher(places)
        rows = (here.slopes[:, :, None] * design[:, None, :]).reshape(len(design), 12)
        pull = np.column_stack([_stretch(to_atlas), np.zeros(3)]).ravel()
        gradient = weight * rows.sum(axis=0, dtype=float) - stiffness @ pull
        step = np.linalg.solve(
            weight * (rows.T @ rows).astype(float) + stiffness, gradient
        ).reshape(3, 4)
        step[:, 3] -= step[:, :3] @ centre
        best, start = weight * here.score - _penalty(to_atlas), to_atlas
        for length in lengths:
            trial = start + length * np.vstack([step, np.zeros(4)])
            score = weight * matcher(moved(trial, matcher.points)).score - _penalty(trial)
            if score <= best:
                break
            best, to_atlas = score, trial
    return Pose(to_atlas, matcher)


def _stretch(to_atlas: Affine) -> Array:
    """What the matrix has beyond a rotation with one size for all axes."""
    left, sizes, right = np.linalg.svd(to_atlas[:3, :3])
    return np.asarray((left * (sizes - sizes.mean())) @ right)


def _penalty(to_atlas: Affine) -> float:
    return float(np.sum(_stretch(to_atlas) ** 2) / _STRETCH_SD**2 / 2)


def _search(atlas: Atlas, coarse: Coarse, team: Team) -> list[Affine]:
    """Starts for the fit: the best by the whole brain with its rim, and by its inside alone."""
    tissues = atlas.tissues(2)
    brain = tissues.sum(axis=0) > 0.5
    sample = ndimage.binary_dilation(brain) & (np.indices(brain.shape).sum(axis=0) % 3 == 0)
    # The kinds: each tissue of the inside, the brain's outermost layer, and the rim around it.
    kinds = np.select([ndimage.binary_erosion(brain), brain], [tissues.argmax(axis=0), 3], 4)[
        sample
    ]
    grid = atlas.affine @ np.diag([4, 4, 4, 1])
    inside, points = (transformed(grid, np.array(np.nonzero(m))).T for m in (brain, sample))
    centre, to_index = inside.mean(axis=0), np.linalg.inv(coarse.affine)
    height = inside[:, 2].max() - centre[2]
    bins, (middle, top) = _search_bins(coarse), _landmarks(coarse, atlas.unit)

    def poses(pitch: float) -> Iterator[tuple[Array, Affine]]:
        cos, sin = np.cos(pitch), np.sin(pitch)
        for size in _SIZES:
            turn = size * np.array([[1, 0, 0], [0, cos, -sin], [0, sin, cos]])
            # A head may have any length of neck, and a slab may lack the top.
            anchors = (top - [0, 0, size * height + 8 * atlas.unit], middle)
            centres = np.vstack([anchor + atlas.unit * _SHIFTS for anchor in anchors])
            offsets = (points - centre) @ (to_index[:3, :3] @ turn).T
            joint = np.zeros((len(centres), 5, _SEARCH_BINS))
            _tabulate(bins, offsets, kinds, transformed(to_index, centres.T).T.astype(float), joint)
            scores = np.column_stack([mutual_information(joint), mutual_information(joint[:, :3])])
            for best in scores.argmax(axis=0):
                to_scan = np.eye(4)
                to_scan[:3] = np.column_stack([turn, centres[best] - turn @ centre])
                yield scores[best], np.asarray(np.linalg.inv(to_scan), np.float64)

    tried, starts = team.map(lambda pitch: list(poses(pitch)), _PITCHES), []
    for score in range(2):
        winners = [max(each, key=lambda pair: pair[0][score]) for each in tried]
        winners.sort(key=lambda pair: -pair[0][score])
        starts += [pose for _, pose in winners[:_FINALISTS]]
    return starts


def _search_bins(coarse: Coarse) -> NDArray[np.uint8]:
    low, high = usual_range(coarse.values, 0.01, 0.99)
    levels = np.clip((coarse.values - low) / (high - low or 1) * _SEARCH_BINS, 0, _SEARCH_BINS - 1)
    return np.ascontiguousarray(np.nan_to_num(levels, nan=0), np.uint8)


def _landmarks(coarse: Coarse, unit: float) -> tuple[Array, Array]:
    """The middle of all that is bright, and the top of it above the middle of its upper part."""
    low, high = usual_range(coarse.values, 0.01, 0.99)
    bright = np.array(np.nonzero(coarse.values >= low + 0.2 * (high - low)))
    points = transformed(coarse.affine, bright).T.astype(float)
    top = np.quantile(points[:, 2], 0.999)
    x, y, _ = points[points[:, 2] > top - 130 * unit].mean(axis=0)
    return points.mean(axis=0), np.array([x, y, top])


@in_place
def _tabulate(
    bins: NDArray[np.uint8], offsets: Array, kinds: NDArray[np.int64], centres: Array, joint: Array
) -> None:
    """For each centre, count the points in view by their kind and their bin."""
    for n in range(len(centres)):
        for i in range(len(offsets)):
            x = int(centres[n, 0] + offsets[i, 0] + 1000.5) - 1000
            y = int(centres[n, 1] + offsets[i, 1] + 1000.5) - 1000
            z = int(centres[n, 2] + offsets[i, 2] + 1000.5) - 1000
            if 0 <= x < bins.shape[0] and 0 <= y < bins.shape[1] and 0 <= z < bins.shape[2]:
                joint[n, kinds[i], bins[x, y, z]] += 1
