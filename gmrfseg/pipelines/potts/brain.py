"""Whether an atlas will guide a run, and where that atlas lies on the subject's brain."""

from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from gmrfseg.anatomy.atlases.atlas import Atlas, built_in_atlas, read_atlas
from gmrfseg.anatomy.atlases.matching import Coarse
from gmrfseg.anatomy.atlases.pose import Pose, find_pose
from gmrfseg.anatomy.foreground import looks_like_a_head
from gmrfseg.anatomy.recognition import Recognition, could_be_a_brain, is_ct, recognise
from gmrfseg.base.errors import InputError
from gmrfseg.base.findings import Finding, doubt, note
from gmrfseg.machine.threads import Team
from gmrfseg.pipelines.potts.options import PottsOptions
from gmrfseg.runs.brains import find_brain, mistaken_for_mri, narrow_to_brain, wrong_size
from gmrfseg.runs.subject import Subject, warn_of_a_head


@dataclass(frozen=True, eq=False)
class Brain:
    """A subject's brain, with the atlas that will guide its segmentation, in place."""

    atlas: Atlas
    coarse: Coarse
    pose: Pose
    contrast: str | None
    intracranial_ml: float | None


def identify(subject: Subject, options: PottsOptions, team: Team) -> Brain | None:
    """Narrow the subject's mask to its brain. None if no atlas applies to it."""
    scan = subject.scan
    atlas = None if options.atlas is None else read_atlas(Path(options.atlas))
    if options.extract_brain:
        recognition, narrowed = find_brain(subject, team, extract=True), True
    elif not options.rules_out_an_atlas and could_be_a_brain(scan, subject.mask):
        recognition = recognise(scan, subject.mask, team)
        narrowed = _is_mri(recognition, options) and narrow_to_brain(
            subject, recognition, extract=False
        )
    else:
        recognition, narrowed = None, False
    known = recognition if recognition and _is_mri(recognition, options) else None
    if not (known or options.extract_brain or atlas):
        subject.findings += _why_unknown(subject, options, recognition, team)
    elif known and not options.extract_brain:
        subject.findings += mistaken_for_mri(subject, team, recognised=True)
    if not (known or narrowed) and subject.inputs["mask"] is None:
        warn_of_a_head(subject)
    if options.rules_out_an_atlas or not (atlas or known):
        return None
    if known:
        subject.findings += _recognised(scan.name, known, options.contrast, narrowed)
    contrast = (known and known.contrast) or options.contrast
    subject.inputs["atlas"] = (
        "built-in" if options.atlas is None else str(Path(options.atlas).absolute())
    )
    if known and not (atlas or narrowed):
        return Brain(built_in_atlas(), known.coarse, known.pose, contrast, known.intracranial_ml)
    atlas = atlas or built_in_atlas()
    return Brain(
        atlas,
        *_place(atlas, subject, team),
        contrast,
        known.intracranial_ml if known else None,
    )


def _why_unknown(
    subject: Subject, options: PottsOptions, recognition: Recognition | None, team: Team
) -> Iterator[Finding]:
    """Any image may be segmented, so only one that is meant or seen as a brain gets a doubt."""
    volume, grid = subject.scan.data[..., 0], subject.scan.grid
    if options.contrast or (recognition and recognition.is_brain):
        yield from mistaken_for_mri(subject, team, recognised=not options.contrast)
    elif recognition and is_ct(subject.scan):
        if looks_like_a_head(volume, subject.mask, grid.spacing):
            yield from mistaken_for_mri(subject, team, recognised=False)
    elif not options.rules_out_an_atlas:
        yield from wrong_size(subject, team)


def _place(atlas: Atlas, subject: Subject, team: Team) -> tuple[Coarse, Pose]:
    scan = subject.scan
    coarse = Coarse.of(scan.data[..., 0], subject.mask, scan.grid.affine_mm, 2 * atlas.unit)
    share = np.count_nonzero(subject.mask) * scan.grid.voxel_ml / atlas.brain_ml
    if not 0.05 < share < 20 or min(coarse.values.shape) < 4:
        raise InputError(
            f"The mask of {scan.name} is flat, or has {share:.2g} times the volume of the atlas's "
            "brain; check its voxel size, and that the atlas is of the same species."
        )
    return coarse, find_pose(atlas, coarse, team)


def _is_mri(recognition: Recognition, options: PottsOptions) -> bool:
    return recognition.is_brain and bool(recognition.contrast or options.contrast)


def _recognised(
    name: str, recognition: Recognition, given: str | None, narrowed: bool
) -> Iterator[Finding]:
    kind, seen = "whole head" if recognition.whole_head else "brain", recognition.contrast or given
    yield note(
        "brain_recognised",
        f"{name} is a {str(seen).upper()} of a human {kind}, so an atlas guides its tissues and "
        "names its structures; --no-atlas turns that off.",
    )
    if recognition.whole_head and not narrowed:
        yield doubt(
            "whole_head",
            f"The mask of {name} holds far more than its brain, so its classes will not be brain "
            "tissues; give a tighter mask, or none.",
        )
    if given and given != seen and {given, seen} != {"t2", "pd"}:
        yield doubt(
            "wrong_contrast",
            f"{name} looks like a {str(seen).upper()}, and not the {given.upper()} that was given. "
            "The classes are named by their anatomy, and so are in another order; check that it is "
            "the intended scan, and no infant's.",
        )
