"""A brain's anatomy as the lesion classifier's features use it."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from nibabel import orientations
from scipy import ndimage

from gmrfseg.anatomy.anatomy import Anatomy
from gmrfseg.anatomy.atlases.atlas import GM, WM
from gmrfseg.anatomy.finding import find_anatomy
from gmrfseg.anatomy.priors.source import Parts
from gmrfseg.anatomy.search import Search
from gmrfseg.anatomy.subject import Subject
from gmrfseg.anatomy.template import template
from gmrfseg.base.errors import InputError
from gmrfseg.base.findings import doubt
from gmrfseg.inference.lattice import Lattice
from gmrfseg.io.grid import Affine, Grid
from gmrfseg.io.volume import Volume
from gmrfseg.machine.kernels import Floats
from gmrfseg.machine.threads import Team
from gmrfseg.pipelines.lesion.overlay import Overlay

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
    to_scan
        The affine part of the registration, from template mm to scan mm.
    positions
        Each site's place in the template, in mm, (3, sites).
    regions
        The prior probability of each at the sites, and of white and grey matter.
    across
        The axis that crosses the slices: the thick ones, or else the axial ones.
    variance_explained, overlap
        How well the template fits: its intensities deep in the brain, and its brain by Dice.
    as_version_1
        Whether the features are those of `model_v1`.
    """

    lattice: Lattice
    to_scan: Affine
    positions: Floats
    regions: dict[str, Floats]
    across: int
    variance_explained: float
    overlap: float
    as_version_1: bool = False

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
    as_version_1: bool = False,
) -> tuple[Anatomy, Placement]:
    search = Search(brain="certain", extract=extract_brain, bright_lesions=True, earlier=earlier)
    anatomy, lattice, priors, recognition = find_anatomy(subject, search, team)
    scan, parts, to_template = subject.scan, priors and priors.parts, anatomy.to_template
    assert parts and recognition and to_template  # noqa: PT018
    overlay, to_scan = Overlay(scan, recognition), to_template.inverse().affine
    if as_version_1:
        from gmrfseg.pipelines.lesion.model_v1 import template_positions  # ITK is slow to import.

        brightness = above_csf(lattice.gather(scan.volume()))
        positions = template_positions(brightness, lattice, scan.grid, to_scan)
    else:
        positions = np.ascontiguousarray(to_template(parts.points, team).T)
    fit = _variance_explained(overlay), _overlap(anatomy, overlay)
    placement = Placement(
        lattice, to_scan, positions, _regions(parts), _across(scan.grid), *fit, as_version_1
    )
    least = min(np.sum(placement.white > 0.9), np.sum(placement.grey > 0.7)) * scan.grid.voxel_ml
    if least < _LEAST_TISSUE_ML:
        raise InputError(
            f"The registration of the template to {scan.name} failed: it finds no brain in the "
            "mask; check the mask and the scan's orientation."
        )
    if recognition.is_brain and placement.overlap < _LEAST_OVERLAP:
        message = (
            f"The registration of the template to {scan.name} seems to have failed, so the lesions "
            "may be wrong; check the report, the mask, and that it is a FLAIR of a whole brain "
            "with the right orientation in its header."
        )
        failed = doubt("registration_failed", message)
        subject.journal.add(failed.measured(placement.overlap, _LEAST_OVERLAP))
    return anatomy, placement


def _regions(parts: Parts) -> dict[str, Floats]:
    expected = parts.expected
    regions = {"white": expected.tissues[WM], "grey": expected.tissues[GM]}
    for name, labels in _REGIONS.items():
        first, second = np.isin(parts.atlas.label_of, labels)[expected.pairs].swapaxes(0, 1)
        shares = first * expected.shares + second * (1 - expected.shares)
        regions[name] = (expected.tissues * shares).sum(axis=0)
    return regions


def _across(grid: Grid) -> int:
    if grid.spacing.max() > _THICK * np.median(grid.spacing):
        return int(grid.spacing.argmax())
    return int(np.argmax(orientations.io_orientation(grid.affine)[:, 0]))


def _variance_explained(overlay: Overlay) -> float:
    inside = ndimage.binary_erosion(overlay["brain_mask"] > 0.5, iterations=4)
    values = overlay.scan.data[inside]
    if not inside.any() or values.std() == 0:
        return 0.0
    bins = (overlay["template"][inside] * 32).astype(int)
    means = np.bincount(bins, values) / np.maximum(np.bincount(bins), 1)
    return float(means[bins].var() / values.var())


def _overlap(anatomy: Anatomy, overlay: Overlay) -> float:
    mask = Volume(anatomy.mask.astype(np.float32), anatomy.grid.affine_mm)
    found = mask.resampled(overlay.scan.data.shape, overlay.scan.affine) > 0.5
    expected = overlay["brain_mask"] > 0.5
    return float(2 * (found & expected).sum() / (found.sum() + expected.sum()))
