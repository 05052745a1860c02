"""Recognising a subject's brain and extracting it, for every pipeline that needs to."""

from collections.abc import Iterator

import numpy as np
from scipy import ndimage

from gmrfseg.anatomy.atlases.atlas import Atlas
from gmrfseg.anatomy.atlases.deformation import Deformation
from gmrfseg.anatomy.atlases.expectation import Expectation
from gmrfseg.anatomy.brain import brain_mask
from gmrfseg.anatomy.recognition import Recognition, check_extent, is_ct, recognise, true_scale
from gmrfseg.anatomy.registration import Registration
from gmrfseg.base.errors import InputError
from gmrfseg.base.findings import Finding, doubt, note, warning
from gmrfseg.inference.lattice import Lattice, scatter
from gmrfseg.io.grid import Affine, transformed
from gmrfseg.machine.kernels import Floats
from gmrfseg.machine.threads import Team
from gmrfseg.runs.posterior import Study
from gmrfseg.runs.subject import Subject, drop_non_finite

#: Shares of the brain that lie outside the mask.
_SOME_MISSING, _MOST_MISSING = 0.05, 0.1

_UNITS = {
    factor: f", as when {unit} are marked as mm"
    for factor, unit in ((1000, "metres"), (10, "centimetres"), (0.001, "microns"))
}


def find_brain(subject: Subject, team: Team, *, extract: bool) -> Recognition:
    """Recognise a subject that should be a brain. Narrow its mask on request, or for a head."""
    check_extent(subject.scan)
    if np.ptp(subject.scan.data[..., 0][subject.mask]) == 0:
        raise InputError(f"{subject.scan.name} is constant; check that it is the intended scan.")
    recognition = recognise(subject.scan, subject.mask, team)
    mistaken = list(mistaken_for_mri(subject, team, recognised=recognition.is_brain))
    subject.findings += mistaken
    if not (recognition.is_brain or mistaken):
        subject.findings.append(
            doubt(
                "registration_failed",
                f"The template fits {subject.scan.name} poorly, so its registration seems to have "
                "failed; check the report and the scan's orientation, or give --mask.",
            )
        )
    narrow_to_brain(subject, recognition, extract=extract)
    return recognition


def mistaken_for_mri(subject: Subject, team: Team, *, recognised: bool) -> Iterator[Finding]:
    """Why a scan that is meant as an MRI of a brain may not be one, as its header has it."""
    if is_ct(subject.scan):
        yield doubt(
            "ct_scan",
            f"{subject.scan.name} looks like a CT, with values in Hounsfield units, where the "
            "brain's tissues cannot be told apart as in MRI; give an MRI, or --mask and -k to "
            "segment by intensity alone.",
        )
    elif not recognised:
        yield from wrong_size(subject, team)


def wrong_size(subject: Subject, team: Team) -> Iterator[Finding]:
    scan = subject.scan
    if factor := true_scale(scan, subject.mask, team):
        unit = _UNITS.get(factor, "")
        yield doubt(
            "voxel_units",
            f"{scan.name} shows a human brain only if its voxels are {factor:g} times the "
            f"{scan.grid.spacing.min():.3g} mm that its header gives{unit}, so every volume is "
            "wrong; correct the header's voxel size or its unit.",
        )


def cut_off(
    subject: Subject, atlas: Atlas, to_atlas: Affine, most: float = _MOST_MISSING
) -> Iterator[Finding]:
    """Whether part of the brain is missing from the mask. More than the share `most` is a doubt."""
    inner = transformed(atlas.affine @ np.diag([4, 4, 4, 1]), np.array(np.nonzero(atlas.inside)))
    voxels = np.rint(transformed(np.linalg.inv(to_atlas @ subject.scan.grid.affine_mm), inner))
    missing = 1 - ndimage.map_coordinates(subject.mask, voxels, order=0).mean()
    if missing > _SOME_MISSING:
        message = (
            f"The mask of {subject.scan.name} lacks about {missing:.0%} of the brain, so the "
            "volumes are those of the part in view; for the whole, give a scan and mask that hold "
            "it."
        )
        yield (
            doubt("brain_cut_off", message) if missing > most else warning("brain_cut_off", message)
        )


def narrow_to_brain(subject: Subject, recognition: Recognition, *, extract: bool) -> bool:
    """Whether the mask was narrowed. One that the user gave never is."""
    if not extract and (subject.inputs["mask"] is not None or not recognition.whole_head):
        return False
    subject.mask = brain_mask(subject.scan, Registration.of(subject.scan, recognition))
    drop_non_finite(subject)
    subject.findings.append(
        note("brain_extracted", "The brain was extracted from the head; --mask overrides that.")
    )
    return True


def keep_earlier_mask(subject: Subject, earlier: Study | None) -> None:
    """A resumed run keeps the mask that it found: another release or processor may find another."""
    if not earlier or earlier.grid.shape != subject.mask.shape:
        return
    if subject.inputs["mask"] is None and earlier.inputs.get("mask") is None:
        inside = np.ones(len(earlier.voxels), bool)
        subject.mask = np.asarray(scatter(inside, earlier.voxels, earlier.grid.shape), bool)
        drop_non_finite(subject)


def expectation_at_sites(
    fit: Deformation, subject: Subject, neighbours: int | None, team: Team
) -> tuple[Lattice, Floats, Expectation]:
    """The lattice, its sites in mm, (sites, 3), and what the atlas expects at them."""
    grid = subject.scan.grid
    lattice = Lattice.from_mask(subject.mask, grid.spacing, neighbours)
    indices = lattice.places(np.float32) + lattice.corner[:, None].astype(np.float32)
    points = np.ascontiguousarray(transformed(grid.affine_mm, indices).T)
    return lattice, points, Expectation.at(fit.matcher.atlas, fit.places(points, team), team)
