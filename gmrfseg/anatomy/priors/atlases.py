"""An atlas, warped onto the scan: the built-in one, or one that ``gmrfseg atlas`` has learned."""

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
from gmrfseg.anatomy.atlases.deformation import deform_atlas, volume_sds
from gmrfseg.anatomy.atlases.expectation import Expectation
from gmrfseg.anatomy.atlases.matching import Coarse
from gmrfseg.anatomy.atlases.pose import Pose, find_pose
from gmrfseg.anatomy.frame import Frame
from gmrfseg.anatomy.priors.coverage import cut_off, unseen_shares
from gmrfseg.anatomy.priors.source import Case, Parts, Priors
from gmrfseg.base.errors import InputError
from gmrfseg.base.findings import doubt
from gmrfseg.io.files import sha256
from gmrfseg.machine.threads import Team

_WARPED = "atlas was warped to the scan, and gave the prior probability of each structure."
BUILT_IN = Origin(
    f"A probabilistic {_WARPED} It was built from public atlases.", ("fonov", "manera", "ding")
)
LEARNED = Origin(f"A probabilistic {_WARPED} It was learned from labelled scans.")

#: Under a sound warp, `Matcher.information` is at least this.
_LEAST_INFORMATION = 0.08


def learned_atlas(case: Case, team: Team) -> Priors | None:
    if not (path := case.search.atlas):
        return None
    atlas = read_atlas(path)
    case.subject.journal.inputs["atlas"] = str(path.absolute())
    priors = _warped(case, *_placed(atlas, case, team), replace(LEARNED, sha256=sha256(path)), team)
    # Its space is its own.
    return replace(priors, to_template=None)


def built_in(case: Case, team: Team) -> Priors | None:
    """Only to resume a run that began with it."""
    search = case.search
    earlier = search.earlier and search.earlier.priors_origin
    resumed = earlier and earlier.sha256 == sha256(BUILT_IN_ATLAS)
    if not (case.known and search.wants_structures and resumed):
        return None
    (values, brain, affine), pose = Frame.of(case.subject.scan, case.brain), case.known.pose
    if case.mask_origin == "extracted":
        pose = _placed(built_in_atlas(), case, team)[1]
    case.subject.journal.inputs["atlas"] = "built-in"
    origin = replace(BUILT_IN, sha256=sha256(BUILT_IN_ATLAS))
    return _warped(case, Coarse.of(values, brain, affine, 2.0), pose, origin, team)


def _placed(atlas: Atlas, case: Case, team: Team) -> tuple[Coarse, Pose]:
    scan = case.subject.scan
    coarse = Coarse.of(*Frame.of(scan, case.brain, atlas.unit), 2 * atlas.unit)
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
    if information < _LEAST_INFORMATION:
        message = (
            f"The atlas fits {scan.name} poorly, so its tissues and structures may be wrong; check "
            "the report, the mask and the scan's orientation, or use --no-atlas."
        )
        journal.add(doubt("registration_failed", message).measured(information, _LEAST_INFORMATION))
    if not case.known or case.known.is_brain:
        journal.add(*cut_off(case, matcher.atlas, pose.to_atlas))
    expected = Expectation.at(matcher.atlas, fit.to_atlas(points, team), team)
    seen = expected.weighed_by_intensity(matcher, case.lattice.gather(scan.data[..., 0]), points)
    unseen = unseen_shares(case, matcher.atlas, fit.to_atlas)
    parts = Parts(matcher.atlas, points, expected, seen, partial(volume_sds, fit, coarse), unseen)
    return Priors(TISSUE_NAMES, expected.tissues, origin, parts, fit.to_atlas)
