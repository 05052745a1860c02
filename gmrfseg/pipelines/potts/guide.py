"""An atlas as the potts model's guide: a prior for each voxel, and structures' intensities."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gmrfseg.anatomy.atlases.atlas import CSF, GM, WM
from gmrfseg.anatomy.atlases.deformation import Deformation, deform_atlas, volume_draws
from gmrfseg.anatomy.atlases.expectation import Expectation, PartIntensities
from gmrfseg.base.findings import Finding, doubt, note, warning
from gmrfseg.inference.lattice import Lattice, scatter
from gmrfseg.inference.mixture.outliers import CERTAIN, suspicion
from gmrfseg.machine.kernels import Array, Floats
from gmrfseg.machine.threads import Team
from gmrfseg.pipelines.potts.brain import Brain
from gmrfseg.pipelines.potts.options import PottsOptions
from gmrfseg.pipelines.potts.quality import expected_kinds
from gmrfseg.pipelines.potts.raters import rater_constants
from gmrfseg.pipelines.potts.strangers import beyond_the_tissues, bone, favour_csf
from gmrfseg.pipelines.potts.structures import structure_constants
from gmrfseg.runs.brains import cut_off, expectation_at_sites, keep_earlier_mask
from gmrfseg.runs.posterior import Study
from gmrfseg.runs.subject import Subject

#: The log prior counts by the first weight where grey and white matter differ as in the cortex,
#: and by the second from half that contrast down. In the cortex no warp is as exact as the scan's
#: own data.
_WEAK, _STRONG = 0.15, 1.7

#: This much is added to each tissue's probability, so that the data can overrule the atlas.
_FLOOR = 0.005


#: Under a sound warp, `Matcher.agreement` is at least this.
_LEAST_AGREEMENT = 0.08


@dataclass(frozen=True, eq=False)
class Guide:
    """What the atlas gives the model, with CSF, GM and WM in that order.

    Attributes
    ----------
    priors, offsets
        (3, sites), and in the scan's units, (channels, 3, sites).
    suspicion
        Of each site, that it is no tissue; see `mixture.outliers`.
    constants
        What the outputs need in order to share each tissue out among its structures.
    """

    priors: Floats
    offsets: Floats
    suspicion: Floats
    constants: dict[str, NDArray[Any]]


def guide(
    brain: Brain, subject: Subject, options: PottsOptions, earlier: Study | None, team: Team
) -> tuple[Lattice, Guide]:
    """Warp the atlas. The lattice is that of the subject's mask, which this may narrow further."""
    atlas, fit = brain.atlas, deform_atlas(brain.pose, brain.coarse, team)
    subject.findings += _fit_findings(subject, fit, team)
    keep_earlier_mask(subject, earlier)
    lattice, points, expected = expectation_at_sites(fit, subject, options.neighbours, team)
    draws = team.start(lambda: volume_draws(fit, brain.coarse))
    values = subject.values(lattice)
    intensities = [expected.intensities(atlas, channel, points) for channel in values]
    skull = bone(expected, values[0], points, intensities[0])
    if skull.any() and subject.inputs["mask"] is None and not earlier:
        subject.mask = np.asarray(scatter(~skull, lattice.voxels(), lattice.shape), bool)
        subject.findings.append(
            note(
                "bone_left_out",
                f"{skull.sum():,} dark voxels around the brain are taken as bone or air, and left "
                "out; --mask overrides that.",
            )
        )
        lattice, points, expected = expectation_at_sites(fit, subject, options.neighbours, team)
        values, skull = subject.values(lattice), np.zeros(lattice.size, bool)
    offsets = np.array([_offsets(expected, points, each) for each in intensities])
    beyond = skull.copy()
    for channel, own, its_offsets in zip(values, intensities, offsets, strict=True):
        beyond |= beyond_the_tissues(channel, points, own, its_offsets)
    priors = _priors(expected, offsets[0], intensities[0].levels)
    favour_csf(priors, lattice, beyond)
    suspected = suspicion(lattice, beyond)
    suspected[skull] = CERTAIN
    expected.weigh_by_intensity(fit.matcher, values[0], points)
    constants = structure_constants(atlas, expected, draws.result())
    constants["expected"] = expected_kinds(expected.tissues)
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
    return lattice, Guide(priors, offsets, suspected, constants)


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


def _fit_findings(subject: Subject, fit: Deformation, team: Team) -> Iterator[Finding]:
    matcher, name = fit.matcher, subject.scan.name
    if matcher.agreement(fit.places(matcher.points, team)) < _LEAST_AGREEMENT:
        yield doubt(
            "registration_failed",
            f"The atlas fits {name} poorly, so its tissues and structures may be wrong; check the "
            "report, the mask and the scan's orientation, or use --no-atlas.",
        )
    yield from cut_off(subject, matcher.atlas, fit.to_atlas)
