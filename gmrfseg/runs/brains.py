"""Recognising a subject's brain and extracting it, for every pipeline that needs to."""

import numpy as np

from gmrfseg.anatomy.recognition import Recognition, check_extent, recognise
from gmrfseg.base.errors import InputError
from gmrfseg.base.findings import doubt, note
from gmrfseg.inference.lattice import scatter
from gmrfseg.machine.threads import Team
from gmrfseg.runs.posterior import Study
from gmrfseg.runs.subject import Subject, drop_non_finite


def find_brain(subject: Subject, team: Team, *, extract: bool) -> Recognition:
    """Recognise a subject that should be a brain. Narrow its mask on request, or for a head."""
    check_extent(subject.scan)
    if np.ptp(subject.scan.data[..., 0][subject.mask]) == 0:
        raise InputError(f"{subject.scan.name} is constant; check that it is the intended scan.")
    recognition = recognise(subject.scan, subject.mask, team)
    if not recognition.is_brain:
        subject.findings.append(
            doubt(
                "registration_failed",
                f"The template fits {subject.scan.name} poorly, so its registration seems to have "
                "failed; check the report and the scan's orientation, or give --mask.",
            )
        )
    narrow_to_brain(subject, recognition, extract=extract)
    return recognition


def narrow_to_brain(subject: Subject, recognition: Recognition, *, extract: bool) -> bool:
    """Whether the mask was narrowed. One that the user gave never is."""
    if not extract and (subject.inputs["mask"] is not None or not recognition.whole_head):
        return False
    # nilearn, which holds the template, is slow to import.
    from gmrfseg.anatomy.brain import brain_mask
    from gmrfseg.anatomy.registration import Registration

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
