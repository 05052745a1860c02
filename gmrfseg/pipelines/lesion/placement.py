"""A brain's anatomy as the lesion classifier's features use it."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from nibabel import orientations

from gmrfseg.anatomy.anatomy import Anatomy
from gmrfseg.anatomy.atlases.atlas import GM, WM, built_in_atlas
from gmrfseg.anatomy.atlases.expectation import Expectation
from gmrfseg.anatomy.finding import find_anatomy
from gmrfseg.anatomy.network.layout import LESION
from gmrfseg.anatomy.search import Search
from gmrfseg.anatomy.structures import Structures
from gmrfseg.anatomy.subject import Subject
from gmrfseg.anatomy.template import template
from gmrfseg.base.errors import InputError
from gmrfseg.base.findings import doubt
from gmrfseg.inference.lattice import Lattice
from gmrfseg.io.grid import Affine, Grid, transformed
from gmrfseg.io.volume import Volume
from gmrfseg.machine.kernels import Floats
from gmrfseg.machine.threads import Team

#: The version of the model files that training writes.
LATEST = 3

#: The darkest share of the brain is CSF, whose level is taken as zero.
_CSF_SHARE = 0.005

#: Under a sound registration, the template's brain and the mask have at least this Dice.
_LEAST_OVERLAP = 0.85

#: Less of either tissue than this, in ml, is no brain to standardise by.
_LEAST_TISSUE_ML = 20

#: Slices are thick from this multiple of their pixels' size.
_THICK = 1.5

#: The regions that tell a lesion from normal brightness, by their FreeSurfer numbers.
_REGIONS = {
    "ventricles": (4, 43, 5, 44),
    "cortex": (3, 42),
    "deep_grey": (10, 11, 12, 13, 26, 28, 49, 50, 51, 52, 58, 60),
    "limbic": (17, 18, 53, 54),
    "infratentorial": (7, 8, 15, 16, 46, 47),
}


@dataclass(frozen=True, eq=False)
class Placement:
    """A brain's voxels, placed in the template.

    Attributes
    ----------
    to_scan, box_to_template
        The affine part of the registration: from template mm to scan mm, and from the voxels of
        the lattice's box to template mm.
    positions
        Each site's place in the template, in mm, (3, sites).
    regions
        The prior probability of each at the sites, and of white and grey matter.
    across
        The axis that crosses the slices: the thick ones, or else the axial ones.
    version
        That of the model files whose features these are; see `earlier_models`.
    """

    lattice: Lattice
    to_scan: Affine
    box_to_template: Affine
    positions: Floats
    regions: dict[str, Floats]
    across: int
    version: int = LATEST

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
    subject: Subject,
    team: Team,
    *,
    extract_brain: bool = False,
    earlier: Anatomy | None = None,
    version: int = LATEST,
) -> tuple[Anatomy, Placement]:
    """The run's anatomy, and the same in the form that features need."""
    search = Search(brain="certain", extract=extract_brain, for_lesions=True, earlier=earlier)
    anatomy, lattice, _, recognition = find_anatomy(subject, search, team)
    scan, structures, to_template = subject.scan, anatomy.structures, anatomy.to_template
    assert structures and recognition and to_template  # noqa: PT018
    to_scan, to_mm = to_template.inverse().affine, scan.grid.affine_mm.copy()
    to_mm[:3, 3] += to_mm[:3, :3] @ lattice.corner
    points = np.ascontiguousarray(transformed(to_mm, lattice.places(np.float32)).T)
    if version == LATEST:
        positions = np.ascontiguousarray(to_template(points, team).T)
    else:
        from gmrfseg.pipelines.lesion import earlier_models  # ITK is slow to import.

        positions, to_scan = earlier_models.atlas_positions(
            scan, anatomy.mask, recognition, points, team
        )
    regions = _regions(positions, team) | _own_regions(structures)
    if version == 1:
        brightness = above_csf(lattice.gather(scan.volume()))
        positions = earlier_models.template_positions(brightness, lattice, to_mm, to_scan)
    placement = Placement(
        lattice,
        to_scan,
        to_template.affine @ to_mm,
        positions,
        regions,
        _across(scan.grid),
        version,
    )
    least = min(np.sum(placement.white > 0.9), np.sum(placement.grey > 0.7)) * scan.grid.voxel_ml
    if least < _LEAST_TISSUE_ML:
        raise InputError(
            f"The registration of the template to {scan.name} failed: it finds no brain in the "
            "mask; check the mask and the scan's orientation."
        )
    if recognition.is_brain and (dice := overlap(anatomy)) < _LEAST_OVERLAP:
        message = (
            f"The registration of the template to {scan.name} seems to have failed, so the lesions "
            "may be wrong; check the report, the mask, and that it is a FLAIR of a whole brain "
            "with the right orientation in its header."
        )
        failed = doubt("registration_failed", message)
        subject.journal.add(failed.measured(dice, _LEAST_OVERLAP))
    return anatomy, placement


def overlap(anatomy: Anatomy) -> float:
    """The Dice of the mask with the template's brain, as far as the scan reaches."""
    assert anatomy.from_template
    mask = Volume(anatomy.mask.astype(np.float32), anatomy.grid.affine_mm).coarsened(4.0)
    brain = anatomy.from_template.resampled(template("brain_mask"), mask.data.shape, mask.affine)
    found, expected = mask.data > 0.5, brain > 0.5
    return float(2 * (found & expected).sum() / max(found.sum() + expected.sum(), 1))


def _regions(positions: Floats, team: Team) -> dict[str, Floats]:
    """The atlas's, which no lesion can mislead."""
    atlas = built_in_atlas()
    expected = Expectation.at(atlas, np.ascontiguousarray(positions.T), team)
    regions = {"white": expected.tissues[WM], "grey": expected.tissues[GM]}
    for name, labels in _REGIONS.items():
        first, second = np.isin(atlas.label_of, labels)[expected.pairs].swapaxes(0, 1)
        shares = first * expected.shares + second * (1 - expected.shares)
        regions[name] = (expected.tissues * shares).sum(axis=0)
    return regions


def _own_regions(structures: Structures) -> dict[str, Floats]:
    """Those that the anatomy's network sees in this scan."""
    assert structures.tissues is not None
    white = structures.tissues[WM] / np.float32(255)
    return {"own_white": white, "own_lesion": white * structures.share_of(LESION, WM)}


def _across(grid: Grid) -> int:
    if grid.spacing.max() > _THICK * np.median(grid.spacing):
        return int(grid.spacing.argmax())
    return int(np.argmax(orientations.io_orientation(grid.affine)[:, 0]))
