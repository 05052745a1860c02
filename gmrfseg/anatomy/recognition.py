"""Whether a scan shows a human brain, with or without the head around it, and in which contrast.

The built-in atlas is fitted to the scan by an affine map. The scan shows a brain if the atlas then
explains the intensities inside it, and the tissues' order of brightness tells the contrast.
"""

from dataclasses import dataclass, replace

import numpy as np

from gmrfseg.anatomy.atlases.atlas import GM, WM, built_in_atlas
from gmrfseg.anatomy.atlases.matching import Coarse
from gmrfseg.anatomy.atlases.pose import Pose, find_pose, pose_from
from gmrfseg.anatomy.foreground import Mask
from gmrfseg.anatomy.frame import Frame
from gmrfseg.anatomy.transform import Transform
from gmrfseg.base.errors import InputError
from gmrfseg.inference.lattice import bounding_box
from gmrfseg.io.grid import Affine, Grid
from gmrfseg.io.scan import Scan
from gmrfseg.machine.threads import Team

#: Brains of T1, T2 and FLAIR scans reach a `Matcher.information` of 0.07 to 0.27. Heads turned
#: upside down or back to front, brain-like phantoms and random blobs stay under 0.035.
LEAST_INFORMATION = 0.05

#: Human brains, from a newborn's up, are within these multiples of the atlas's length on any axis.
_PLAUSIBLE_SIZES = (0.55, 1.25)

#: Anything thinner or smaller is no brain, or too little of one, and costs no time.
_LEAST_EXTENT_MM, _LEAST_ML = 45.0, 150.0

#: A foreground this many times as large as the brain in view is a head.
_HEAD_RATIO = 1.35

#: In a T1, white matter lies above grey by at least this share of its height above CSF.
_T1_CONTRAST = 0.14

#: In no MRI is grey matter this many times as bright as white. In a PET it is.
_PET_RATIO = 1.7

#: In a T2, CSF is at least this many times as bright as white matter.
_T2_RATIO = 1.6

_WIDEST_BODY_MM = 700

#: In Hounsfield units, air lies below the first, and soft tissue within the second of zero.
_CT_AIR, _CT_SOFT = -800, 100

#: Headers are wrong by these factors: units of m, cm, 0.1 mm or microns, or a lost resampling.
_WRONG_SIZES = (1000, 10, 2, 0.5, 0.1, 0.001)

#: The longest side of a box around a brain or a head, in mm; and the fewest voxels that show one.
_BRAIN_LENGTHS_MM, _FEWEST_VOXELS = (115, 330), 30_000

_VENTRICLES = (4, 43)


@dataclass(frozen=True, eq=False)
class Recognition:
    """The best fit of the built-in atlas, which means something only if `is_brain`.

    Attributes
    ----------
    frame
        The voxels that it was fitted to.
    contrast
        t1, t2, pd or flair; None for any other image of a brain, such as a CT or a PET.
    """

    frame: Frame
    pose: Pose
    is_brain: bool
    whole_head: bool
    contrast: str | None

    @property
    def to_template(self) -> Transform:
        """From the scan's mm to those of the MNI152 template, in which the atlas lies."""
        return Transform.of(self.pose.to_atlas)


def could_be_a_brain(scan: Scan, mask: Mask) -> bool:
    """By its size alone."""
    extents = [part.stop - part.start for part in bounding_box(mask)] * scan.grid.spacing
    large = np.count_nonzero(mask) * scan.grid.voxel_ml > _LEAST_ML
    sized = large and _LEAST_EXTENT_MM <= extents.min() <= _WIDEST_BODY_MM
    return bool(scan.placed and not scan.is_cube and sized)


def recognise(scan: Scan, mask: Mask, team: Team) -> Recognition:
    """`mask` is the foreground, or the user's own."""
    atlas = team.start(built_in_atlas)
    frame = Frame.of(scan, mask)
    pose = find_pose(atlas.result(), Coarse.of(*frame, 2.0), team)
    return _judged(scan, mask, frame, pose)


def recognise_from(
    start: Affine, seen: Recognition, scan: Scan, mask: Mask, team: Team
) -> Recognition:
    """A second look, from a better guess at the way from the scan's mm to the template's."""
    pose = pose_from(start, built_in_atlas(), Coarse.of(*seen.frame, 2.0), team)
    return _judged(scan, mask, seen.frame, pose)


def _judged(scan: Scan, mask: Mask, frame: Frame, pose: Pose) -> Recognition:
    sizes, (low, high) = 1 / np.linalg.svd(pose.to_atlas[:3, :3])[1], _PLAUSIBLE_SIZES
    is_brain = pose.information > LEAST_INFORMATION and low < sizes.min() and sizes.max() < high
    matcher = pose.matcher
    brain_ml = (
        np.count_nonzero(matcher.likeliest(pose.places)[1] > 64) * matcher.point_volume / 1000
    )
    whole_head = np.count_nonzero(mask) * scan.grid.voxel_ml > _HEAD_RATIO * brain_ml
    contrast = _contrast(pose) if is_brain and not is_ct(scan) else None
    return Recognition(frame, pose, bool(is_brain), bool(whole_head), contrast)


def is_ct(scan: Scan) -> bool:
    """Whether the values are Hounsfield units, of air and of a body."""
    sample = scan.data[::3, ::3, ::3, 0]
    body = sample[sample > _CT_AIR]
    return (
        bool(np.mean(sample < _CT_AIR) > 0.05 and np.mean(np.abs(body) < _CT_SOFT) * 3 > 1)
        if body.size
        else False
    )


def true_scale(scan: Scan, mask: Mask, team: Team) -> float | None:
    """For a scan that has no brain's size: the factor on its voxels under which it shows one."""
    sides = np.array([part.stop - part.start for part in bounding_box(mask)])
    length, (least, most) = max(sides * scan.grid.spacing), _BRAIN_LENGTHS_MM
    if least <= length <= most or np.count_nonzero(mask) < _FEWEST_VOXELS or scan.is_cube:
        return None
    for factor in (each for each in _WRONG_SIZES if least <= each * length <= most):
        affine = np.diag([factor] * 3 + [1]) @ scan.grid.affine_mm
        scaled = replace(scan, grid=Grid.from_affine(scan.grid.shape, affine))
        if could_be_a_brain(scaled, mask) and recognise(scaled, mask, team).is_brain:
            return factor
    return None


def _contrast(pose: Pose) -> str | None:
    matcher = pose.matcher
    parts, weights = matcher.likeliest(pose.places)
    values, tissues = (
        matcher.bias.corrected(matcher.values, matcher.points),
        matcher.atlas.tissue_of[parts],
    )
    kinds = (np.isin(matcher.atlas.label_of[parts], _VENTRICLES), tissues == GM, tissues == WM)
    samples = [values[kind & (weights > 160) & np.isfinite(values)] for kind in kinds]
    if not all(map(len, samples)):
        return None
    csf, grey, white = map(np.median, samples)
    # Ratios mean nothing in a scan whose zero was moved.
    has_zero = matcher.bias.low > -0.25 * white and white > 0
    if has_zero and grey > _PET_RATIO * white and csf < grey:
        return None
    if csf > max(grey, white):
        return "pd" if has_zero and csf < _T2_RATIO * white else "t2"
    if white > csf and white - grey > _T1_CONTRAST * (white - csf):
        return "t1"
    return "pd" if white - csf < grey - white else "flair"


def check_extent(scan: Scan) -> None:
    """Refuse a scan that must be registered, and cannot be."""
    if min(scan.grid.spacing * scan.grid.shape) < _LEAST_EXTENT_MM:
        raise InputError(
            f"{scan.name} ({scan.grid}) is too small to register a whole brain to; give a 3D scan "
            "of one, check the unit of its voxel size, or use another pipeline with --mask."
        )
