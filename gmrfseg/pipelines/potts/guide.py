"""An atlas as the potts model's guide: a prior for each voxel, and structures' intensities."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from gmrfseg.anatomy.atlases.atlas import CSF, GM, WM
from gmrfseg.anatomy.atlases.deformation import Deformation, deform_atlas, volume_draws
from gmrfseg.anatomy.atlases.expectation import Expectation, PartIntensities
from gmrfseg.base.findings import Finding, doubt, note, warning
from gmrfseg.inference.lattice import Lattice, scatter
from gmrfseg.io.grid import transformed
from gmrfseg.machine.kernels import Array, Floats
from gmrfseg.machine.threads import Team
from gmrfseg.pipelines.potts.brain import Brain
from gmrfseg.pipelines.potts.options import PottsOptions
from gmrfseg.pipelines.potts.raters import rater_constants
from gmrfseg.pipelines.potts.structures import structure_constants
from gmrfseg.runs.brains import keep_earlier_mask
from gmrfseg.runs.posterior import Study
from gmrfseg.runs.subject import Subject

#: The log prior counts by the first weight where grey and white matter differ as in the cortex,
#: and by the second from half that contrast down. In the cortex no warp is as exact as the scan's
#: own data.
_WEAK, _STRONG = 0.15, 1.7

#: This much is added to each tissue's probability, so that the data can overrule the atlas.
_FLOOR = 0.005

#: With less of the atlas's brain in the mask, the volumes are those of part of a brain.
_LEAST_IN_VIEW = 0.95

#: Under a sound warp, `Matcher.agreement` is at least this.
_LEAST_AGREEMENT = 0.08

#: Bone lies where solid tissue is less likely than this, and is darker than this share of any.
_NO_TISSUE, _BONE = 0.6, 0.6


@dataclass(frozen=True, eq=False)
class Guide:
    """What the atlas gives the model, with CSF, GM and WM in that order.

    Attributes
    ----------
    priors, offsets
        (3, sites), and in the scan's units, (channels, 3, sites).
    constants
        What the outputs need in order to share each tissue out among its structures.
    """

    priors: Floats
    offsets: Floats
    constants: dict[str, NDArray[Any]]


def guide(
    brain: Brain, subject: Subject, options: PottsOptions, earlier: Study | None, team: Team
) -> tuple[Lattice, Guide]:
    """Warp the atlas. The lattice is that of the subject's mask, which this may narrow further."""
    atlas, fit = brain.atlas, deform_atlas(brain.pose, brain.coarse, team)
    subject.findings += _fit_findings(subject, fit, team)
    keep_earlier_mask(subject, earlier)
    lattice, points, expected = expectation_at_sites(fit, subject, options.neighbours, team)
    values = subject.values(lattice)
    intensities = [expected.intensities(atlas, channel, points) for channel in values]
    bone = _bone(expected, values[0], points, intensities[0])
    if bone.any() and subject.inputs["mask"] is None and not earlier:
        subject.mask = np.asarray(scatter(~bone, lattice.voxels(), lattice.shape), bool)
        subject.findings.append(
            note(
                "bone_left_out",
                f"{bone.sum():,} dark voxels around the brain are taken as bone or air, and left "
                "out; --mask overrides that.",
            )
        )
        lattice, points, expected = expectation_at_sites(fit, subject, options.neighbours, team)
        values, bone = subject.values(lattice), np.zeros(lattice.size, bool)
    offsets = np.array([_offsets(expected, points, each) for each in intensities])
    # In a mask of the user's own, bone counts as CSF, as it does in a T1.
    offsets[:, CSF, bone] = values[:, bone] - np.array([[each.levels[CSF]] for each in intensities])
    priors = _priors(expected, offsets[0], intensities[0].levels)
    priors[:, bone] = np.array([[1 - 2 * _FLOOR], [_FLOOR], [_FLOOR]])
    expected.weigh_by_intensity(fit.matcher, values[0], points)
    constants = structure_constants(atlas, expected, volume_draws(fit, brain.coarse, team))
    if atlas.raters and not options.pv:
        subject.findings.append(
            warning(
                "raters_not_followed",
                "The atlas learned its raters' borders from tissue fractions, which --no-pv lacks, "
                "so the borders and probabilities are the scan's own.",
            )
        )
    elif options.pv and options.atlas is not None:
        constants |= rater_constants(atlas, expected)
    if brain.intracranial_ml:
        constants["intracranial_ml"] = np.array(brain.intracranial_ml)
    return lattice, Guide(priors, offsets, constants)


def expectation_at_sites(
    fit: Deformation, subject: Subject, neighbours: int | None, team: Team
) -> tuple[Lattice, Floats, Expectation]:
    """The lattice, its sites in mm, (sites, 3), and what the atlas expects at them."""
    grid = subject.scan.grid
    lattice = Lattice.from_mask(subject.mask, grid.spacing, neighbours)
    indices = lattice.places().astype(np.float32) + lattice.corner[:, None].astype(np.float32)
    points = np.ascontiguousarray(transformed(grid.affine_mm, indices).T)
    return lattice, points, Expectation.at(fit.matcher.atlas, fit.places(points, team), team)


def _offsets(expected: Expectation, points: Floats, intensities: PartIntensities) -> Floats:
    offsets = np.zeros_like(expected.shares)
    for k in (GM, WM):
        first, second = intensities.offsets[expected.pairs[k]]
        offsets[k] = second + expected.shares[k] * (first - second)
    some = np.flatnonzero(offsets.any(axis=0))
    offsets[:, some] *= intensities.shading.gains(points[some])
    return offsets


def _priors(expected: Expectation, offsets: Floats, levels: Array) -> Floats:
    contrast = np.float32(levels[WM] - levels[GM] or 1)
    alike = np.clip(2 * (offsets[GM] - offsets[WM]) / contrast, 0, 1)
    priors = expected.tissues + np.float32(_FLOOR)
    priors[CSF] += np.maximum(1 - expected.tissues.sum(axis=0), 0)
    priors **= np.float32(_WEAK) + np.float32(_STRONG - _WEAK) * alike
    return np.asarray(priors / priors.sum(axis=0))


def _bone(
    expected: Expectation, values: Floats, points: Floats, intensities: PartIntensities
) -> NDArray[np.bool_]:
    """Where CSF is bright, the dark voxels around the brain would otherwise take a class."""
    csf, *solid = intensities.levels - intensities.shading.low
    if csf < min(solid):
        return np.zeros(len(values), bool)
    dark = intensities.shading.corrected(values, points) - intensities.shading.low < _BONE * min(
        solid
    )
    return np.asarray(dark & (expected.tissues[GM] + expected.tissues[WM] < _NO_TISSUE))


def _fit_findings(subject: Subject, fit: Deformation, team: Team) -> Iterator[Finding]:
    matcher, name = fit.matcher, subject.scan.name
    if matcher.agreement(fit.places(matcher.points, team)) < _LEAST_AGREEMENT:
        yield doubt(
            "registration_failed",
            f"The atlas fits {name} poorly, so its tissues and structures may be wrong; check the "
            "report, the mask and the scan's orientation, or use --no-atlas.",
        )
    atlas, grid = matcher.atlas, subject.scan.grid
    inner = transformed(atlas.affine @ np.diag([4, 4, 4, 1]), np.array(np.nonzero(atlas.inside)))
    voxels = np.rint(transformed(np.linalg.inv(fit.to_atlas @ grid.affine_mm), inner))
    in_view = ndimage.map_coordinates(subject.mask, voxels, order=0).mean()
    if in_view < _LEAST_IN_VIEW:
        yield warning(
            "brain_cut_off",
            f"The mask of {name} lacks about {1 - in_view:.0%} of the brain, so the volumes are "
            "those of the part in view.",
        )
