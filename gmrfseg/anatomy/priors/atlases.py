"""An atlas, warped onto the scan: the built-in one, or one that ``gmrfseg atlas`` has learned."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from gmrfseg.anatomy.anatomy import Origin
from gmrfseg.anatomy.atlases.atlas import (
    BUILT_IN_ATLAS,
    TISSUE_NAMES,
    Atlas,
    built_in_atlas,
    read_atlas,
)
from gmrfseg.anatomy.atlases.deformation import deform_atlas, volume_draws
from gmrfseg.anatomy.atlases.expectation import Expectation
from gmrfseg.anatomy.atlases.matching import Coarse
from gmrfseg.anatomy.atlases.pose import Pose, find_pose
from gmrfseg.anatomy.priors.source import Case, Parts, Priors
from gmrfseg.base.errors import InputError
from gmrfseg.base.findings import Finding, doubt, warning
from gmrfseg.io.files import sha256
from gmrfseg.io.grid import Affine, transformed
from gmrfseg.io.volume import Volume
from gmrfseg.machine.threads import Team

_WARPED = "atlas was warped to the scan, and gave the prior probability of each structure."
BUILT_IN = Origin(
    f"A probabilistic {_WARPED} It was built from public atlases.", ("fonov", "manera", "ding")
)
LEARNED = Origin(f"A probabilistic {_WARPED} It was learned from labelled scans.")

#: Under a sound warp, `Matcher.information` is at least this.
_LEAST_INFORMATION = 0.08

#: Shares of the brain that lie outside the mask: for a warning, and for a doubt. A clinical FLAIR
#: often leaves out the top or the base, where lesions are few, so those have the third.
_SOME_MISSING, _MOST_MISSING, _MOST_MISSING_FOR_LESIONS = 0.05, 0.1, 0.3

#: Where lesions are sought, the warp sees nothing brighter than this quantile of the brain.
_BRIGHTEST = 0.9


def learned_atlas(case: Case, team: Team) -> Priors | None:
    if not (path := case.search.atlas):
        return None
    atlas = read_atlas(path)
    case.subject.journal.inputs["atlas"] = str(path.absolute())
    priors = _warped(case, *_placed(atlas, case, team), replace(LEARNED, sha256=sha256(path)), team)
    # Its space is its own.
    return replace(priors, to_template=None)


def built_in(case: Case, team: Team) -> Priors | None:
    if not (case.known and case.search.wants_structures):
        return None
    scan, coarse, pose = case.subject.scan, case.known.coarse, case.known.pose
    if case.search.bright_lesions:
        values = scan.volume()
        capped = np.minimum(values, np.quantile(values[case.brain], _BRIGHTEST), dtype=np.float32)
        coarse = Coarse.of(capped, case.brain, scan.grid.affine_mm, 2.0)
    elif case.mask_origin == "extracted":
        coarse, pose = _placed(built_in_atlas(), case, team)
    case.subject.journal.inputs["atlas"] = "built-in"
    return _warped(case, coarse, pose, replace(BUILT_IN, sha256=sha256(BUILT_IN_ATLAS)), team)


def _placed(atlas: Atlas, case: Case, team: Team) -> tuple[Coarse, Pose]:
    scan = case.subject.scan
    coarse = Coarse.of(scan.data[..., 0], case.brain, scan.grid.affine_mm, 2 * atlas.unit)
    share = np.count_nonzero(case.brain) * scan.grid.voxel_ml / atlas.brain_ml
    if not 0.05 < share < 20 or min(coarse.values.shape) < 4:
        raise InputError(
            f"The mask of {scan.name} is flat, or has {share:.2g} times the volume of the atlas's "
            "brain; check its voxel size, and that the atlas is of the same species."
        )
    return coarse, find_pose(atlas, coarse, team)


def _warped(case: Case, coarse: Coarse, pose: Pose, origin: Origin, team: Team) -> Priors:
    fit, scan, journal = deform_atlas(pose, coarse, team), case.subject.scan, case.subject.journal
    matcher, points = fit.matcher, case.points
    information = matcher.information(fit.to_atlas(matcher.points, team))
    # The lesion pipeline judges the fit by its overlap instead.
    if information < _LEAST_INFORMATION and not case.search.bright_lesions:
        message = (
            f"The atlas fits {scan.name} poorly, so its tissues and structures may be wrong; check "
            "the report, the mask and the scan's orientation, or use --no-atlas."
        )
        journal.add(doubt("registration_failed", message).measured(information, _LEAST_INFORMATION))
    if not case.known or case.known.is_brain:
        journal.add(*_cut_off(case, matcher.atlas, pose.to_atlas))
    expected = Expectation.at(matcher.atlas, fit.to_atlas(points, team), team)
    seen = expected.weighed_by_intensity(matcher, case.lattice.gather(scan.data[..., 0]), points)
    parts = Parts(matcher.atlas, points, expected, seen, partial(volume_draws, fit, coarse))
    return Priors(TISSUE_NAMES, expected.tissues, origin, parts, fit.to_atlas)


def _cut_off(case: Case, atlas: Atlas, to_atlas: Affine) -> Iterator[Finding]:
    """Whether part of the atlas's brain is missing from the mask."""
    scan = case.subject.scan
    inner = transformed(atlas.affine @ np.diag([4, 4, 4, 1]), np.array(np.nonzero(atlas.inside)))
    mask = Volume(case.brain.view(np.uint8), to_atlas @ scan.grid.affine_mm)
    missing = 1 - float(mask.at(inner, order=0, extend=False).mean())
    most = _MOST_MISSING_FOR_LESIONS if case.search.bright_lesions else _MOST_MISSING
    message = (
        f"The mask of {scan.name} lacks about {missing:.0%} of the brain, so the volumes are those "
        "of the part in view; for the whole, give a scan and mask that hold it."
    )
    if missing > most:
        yield doubt("brain_cut_off", message).measured(missing, most)
    elif missing > _SOME_MISSING:
        yield warning("brain_cut_off", message).measured(missing, _SOME_MISSING)
