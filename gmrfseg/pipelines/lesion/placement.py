"""Where a FLAIR's brain is, and where each of its voxels lies in the template."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from nibabel import orientations

from gmrfseg.anatomy.registration import Registration, template
from gmrfseg.anatomy.volume import Volume
from gmrfseg.base.errors import InputError
from gmrfseg.base.findings import doubt
from gmrfseg.inference.lattice import Lattice
from gmrfseg.io.grid import Affine, Grid, transformed
from gmrfseg.machine.kernels import Floats
from gmrfseg.machine.threads import Team
from gmrfseg.pipelines.lesion.regions import regions_of
from gmrfseg.pipelines.lesion.warp import deform
from gmrfseg.runs.brains import cut_off, find_brain, keep_earlier_mask
from gmrfseg.runs.posterior import Study
from gmrfseg.runs.subject import Subject

#: The darkest share of the brain is CSF, whose level is taken as zero.
_CSF_SHARE = 0.005

#: Under a sound registration, the template's brain and the mask have at least this Dice.
_LEAST_OVERLAP = 0.85

#: Less of either tissue than this, in ml, is no brain to standardise by.
_LEAST_TISSUE_ML = 20

#: Slices are thick from this multiple of their pixels' size.
_THICK = 1.5


@dataclass(frozen=True, eq=False)
class Anatomy:
    """A brain's voxels, placed in the template.

    Attributes
    ----------
    to_scan
        The affine part of the registration, from template mm to scan mm.
    positions
        Each site's place in the template, in mm, (3, sites).
    regions
        The atlas's probability of each at the sites; see `regions_of`.
    across
        The axis that crosses the slices: the thick ones, or else the axial ones.
    fit
        How well the template fits: `agreement` of intensities, and `overlap` of the brains.
    contrast
        The one that was recognised, if any.
    """

    lattice: Lattice
    to_scan: Affine
    positions: Floats
    regions: dict[str, Floats]
    across: int
    fit: dict[str, float]
    contrast: str | None

    @cached_property
    def grey(self) -> Floats:
        """The template's probability of grey matter at each site."""
        return template("gm_template").at(self.positions)

    @cached_property
    def white(self) -> Floats:
        return template("wm_template").at(self.positions)

    @property
    def spacing(self) -> Floats:
        """The voxel's size in the template's mm, so that filters scale with the brain."""
        return np.asarray(self.lattice.spacing / np.cbrt(np.linalg.det(self.to_scan[:3, :3])))


def above_csf(values: Floats) -> Floats:
    """A brain's FLAIR or T1 values with CSF at zero and tissue at about 1, whatever their units."""
    dark, typical = np.quantile(values, [_CSF_SHARE, 0.6])
    return np.asarray((values - np.float32(dark)) / np.float32(typical - dark or 1))


def place(
    subject: Subject, team: Team, *, extract_brain: bool = False, earlier: Study | None = None
) -> Anatomy:
    """Register the template. If the subject's mask holds a whole head, narrow it to the brain."""
    scan, recognition = subject.scan, find_brain(subject, team, extract=extract_brain)
    keep_earlier_mask(subject, earlier)
    if recognition.is_brain:
        # A clinical FLAIR often leaves out the top or the base, where lesions are few.
        atlas, to_atlas = recognition.pose.matcher.atlas, recognition.pose.to_atlas
        subject.findings += cut_off(subject, atlas, to_atlas, most=0.3)
    registration = Registration.of(scan, recognition)
    lattice = Lattice.from_mask(subject.mask, scan.grid.spacing)
    to_mm = scan.grid.affine_mm.copy()
    to_mm[:3, 3] += to_mm[:3, :3] @ lattice.corner
    brain = Volume(lattice.box_of(above_csf(lattice.gather(scan.volume()))), to_mm)
    positions = deform(brain, registration.to_scan)(transformed(to_mm, lattice.places()))
    fit = {"agreement": registration.agreement, "overlap": _overlap(subject, registration)}
    regions, across = regions_of(subject, recognition.pose, team), _across(scan.grid)
    anatomy = Anatomy(
        lattice, registration.to_scan, positions, regions, across, fit, recognition.contrast
    )
    least = min(np.sum(anatomy.white > 0.9), np.sum(anatomy.grey > 0.7)) * scan.grid.voxel_ml
    if least < _LEAST_TISSUE_ML:
        raise InputError(
            f"The registration of the template to {scan.name} failed: it finds no brain in the "
            "mask; check the mask and the scan's orientation."
        )
    if recognition.is_brain and fit["overlap"] < _LEAST_OVERLAP:
        subject.findings.append(
            doubt(
                "registration_failed",
                f"The registration of the template to {scan.name} seems to have failed, so the "
                "lesions may be wrong; check the report, the mask, and that it is a FLAIR of a "
                "whole brain with the right orientation in its header.",
            )
        )
    return anatomy


def _across(grid: Grid) -> int:
    if grid.spacing.max() > _THICK * np.median(grid.spacing):
        return int(grid.spacing.argmax())
    return int(np.argmax(orientations.io_orientation(grid.affine)[:, 0]))


def _overlap(subject: Subject, registration: Registration) -> float:
    working, grid = registration.scan, subject.scan.grid
    mask = Volume(subject.mask.astype(np.float32), grid.affine_mm)
    found = mask.resampled(working.data.shape, working.affine) > 0.5
    expected = registration.carry(template("brain_mask")) > 0.5
    return float(2 * (found & expected).sum() / (found.sum() + expected.sum()))
