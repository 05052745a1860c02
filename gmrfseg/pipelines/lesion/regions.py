"""The regions of the built-in atlas that tell a lesion from normal brightness."""

import numpy as np

from gmrfseg.anatomy.atlases.atlas import GM, WM
from gmrfseg.anatomy.atlases.deformation import deform_atlas
from gmrfseg.anatomy.atlases.matching import Coarse
from gmrfseg.anatomy.atlases.pose import Pose
from gmrfseg.machine.kernels import Floats
from gmrfseg.machine.threads import Team
from gmrfseg.runs.brains import expectation_at_sites
from gmrfseg.runs.subject import Subject

#: Each region's structures, by their FreeSurfer numbers.
_STRUCTURES = {
    "ventricles": (4, 43, 5, 44),
    "cortex": (3, 42),
    "deep_grey": (10, 11, 12, 13, 26, 28, 49, 50, 51, 52, 58, 60),
    "limbic": (17, 18, 53, 54),
    "infratentorial": (7, 8, 15, 16, 46, 47),
}

#: In the warp, nothing is brighter than this quantile of the brain, so that lesions do not pull it.
_BRIGHTEST = 0.9


def regions_of(subject: Subject, pose: Pose, team: Team) -> dict[str, Floats]:
    """The probability of each region, and of white and grey matter, at the sites of the mask."""
    values, affine = subject.scan.volume(), subject.scan.grid.affine_mm
    capped = np.minimum(values, np.quantile(values[subject.mask], _BRIGHTEST), dtype=np.float32)
    fit = deform_atlas(pose, Coarse.of(capped, subject.mask, affine, 2.0), team)
    expected = expectation_at_sites(fit, subject, None, team)[2]
    regions = {"white": expected.tissues[WM], "grey": expected.tissues[GM]}
    for name, labels in _STRUCTURES.items():
        first, second = np.isin(pose.matcher.atlas.label_of, labels)[expected.pairs].swapaxes(0, 1)
        shares = first * expected.shares + second * (1 - expected.shares)
        regions[name] = (expected.tissues * shares).sum(axis=0)
    return regions
