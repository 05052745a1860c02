"""The default for a human brain: the network's labels, joined with the built-in atlas."""

from dataclasses import replace

import numpy as np

from gmrfseg.anatomy.anatomy import Origin
from gmrfseg.anatomy.atlases.atlas import CSF, TISSUE_NAMES, built_in_atlas
from gmrfseg.anatomy.atlases.expectation import Expectation
from gmrfseg.anatomy.network.damage import damage_findings
from gmrfseg.anatomy.network.joining import join
from gmrfseg.anatomy.network.layout import CLASSES, WEIGHTS, class_of
from gmrfseg.anatomy.network.rivals import with_rivals
from gmrfseg.anatomy.network.warp import STIFF, warp_to_labels
from gmrfseg.anatomy.priors.coverage import cut_off, unseen_shares
from gmrfseg.anatomy.priors.source import Case, Parts, Priors
from gmrfseg.anatomy.transform import Transform, moved
from gmrfseg.io.files import sha256
from gmrfseg.machine.threads import Team

NETWORK = Origin(
    "A neural network, trained on scans simulated from label maps, gave the prior probability of "
    "each structure. A probabilistic atlas, built from public atlases, was warped to its labels "
    "and averaged with them in the deep structures.",
    ("billot", "fonov", "manera", "ding"),
)


def network(case: Case, team: Team) -> Priors | None:
    if not (case.known and (labelling := case.labelling) and case.search.wants_structures):
        return None
    journal, built_in, to_box = case.subject.journal, built_in_atlas(), labelling.to_box
    journal.inputs["atlas"] = "built-in"
    to_template = warp_to_labels(built_in, labelling, STIFF, team)
    atlas, agreement = join(built_in, labelling, to_template, team)
    voxel = (to_box @ case.subject.scan.grid.affine_mm)[:3, :3]
    expected = Expectation.at(atlas, moved(to_box, case.points), team, voxel)
    journal.add(*cut_off(case, built_in, to_template.affine), *damage_findings(built_in, labelling))
    classes = [class_of(each.index) for each in atlas.structures]
    # One side has half the patches of its class.
    sds = labelling.volume_sds[classes] * np.sqrt([len(set(CLASSES[n])) for n in classes])
    parts = Parts(
        atlas,
        case.points,
        expected,
        with_rivals(atlas, expected, case.contrast),
        lambda: sds,
        unseen_shares(case, atlas, Transform.of(to_box)),
        agreement,
        mass=expected.chance_of(len(atlas.label_of) - 1, CSF) > 0.5,
    )
    origin = replace(NETWORK, sha256=sha256(WEIGHTS))
    return Priors(TISSUE_NAMES, expected.tissues, origin, parts)
