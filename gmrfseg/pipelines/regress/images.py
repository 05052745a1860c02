"""A cohort's images, read one at a time: first to check them all, and then for their values."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np

from gmrfseg.anatomy.foreground import Mask
from gmrfseg.anatomy.subject import Subject
from gmrfseg.anatomy.template_space import is_template_grid
from gmrfseg.base.errors import InputError, naming
from gmrfseg.base.findings import Finding, note, warning
from gmrfseg.base.progress import OnProgress
from gmrfseg.inference.lattice import steps_within
from gmrfseg.io.read import Source, read_scan
from gmrfseg.io.resample import aligned
from gmrfseg.io.scan import Scan
from gmrfseg.io.table import Table
from gmrfseg.machine.kernels import Floats
from gmrfseg.pipelines.regress.options import FamilyName

#: Without a mask, events are analysed within their outline, widened by so many voxels.
_MARGIN = 3

_FEWEST_VOXELS = 8

#: Voxel-based morphometry usually leaves out the voxels with less.
_LEAST_TISSUE = 0.1


@dataclass(eq=False)
class Cohort:
    """Each row's response and covariate images, on the grid of the first response."""

    table: Table
    family: FamilyName
    responses: Sequence[Path]
    covariates: Sequence[Sequence[Path]]
    resample: bool
    progress: OnProgress
    holds_a_tissue: bool
    _first: Scan | None = None
    _findings: list[Finding] = field(default_factory=list)

    def survey(self, source: Source | None) -> tuple[Subject, Mask]:
        """The mean response as the scan, and the voxels to analyse."""
        first = self.response(0)
        assert self._first
        subject = Subject.read(replace(self._first, findings=()), source, resample=self.resample)
        subject.journal.inputs.pop("scan")
        subject.journal.inputs["manifest"] = str(self.table.path.absolute())
        given = subject.given_mask
        allowed = np.ones(first.shape, bool) if given is None else given
        total, varies = np.zeros_like(first), np.zeros_like(first, bool)
        finite, worst = allowed, (0, 0)
        for row in range(len(self.table)):
            self.progress("checking scans", row, len(self.table))
            image = self.response(row)
            varies |= image != first
            total += np.where(np.isfinite(image), image, 0)
            usable = np.isfinite([image, *self.covariate_images(row)]).all(axis=0)
            worst = max(worst, (int(np.count_nonzero(allowed & ~usable)), row))
            finite = finite & usable
        usual, kept = self._usual_mask(total / np.float32(len(self.table)), varies)
        wanted = usual if given is None else given
        if given is None:
            subject.journal.add(
                note(
                    "automatic_mask", f"The voxels that {kept} are analysed; --mask overrides that."
                )
            )
        if dropped := np.count_nonzero(wanted & ~finite & (total != 0 if given is None else True)):
            subject.journal.add(
                warning(
                    "non_finite_voxels",
                    f"{dropped:,} voxels are NaN or infinite in some image, most of all in "
                    f"{self.table.place(worst[1])}, and were left out.",
                )
            )
        mask = wanted & finite
        informative = mask & (varies if self.family == "gaussian" else total > 0)
        if mask.sum() < _FEWEST_VOXELS or not informative.any():
            raise InputError(
                f"The images of {self.table.path} are all alike or empty in the mask, or fewer "
                f"than {_FEWEST_VOXELS} voxels are finite in them all; check them and the mask."
            )
        total /= len(self.table)
        subject.journal.add(*self._findings)
        return replace(subject, channels=[replace(self._first, data=total[..., None])]), mask

    def _usual_mask(self, mean: Floats, varies: Mask) -> tuple[Mask, str]:
        """And what its voxels do, in words."""
        assert self._first
        if self.family != "gaussian":
            return _outline(mean > 0), "lie among the events"
        if self.holds_a_tissue and is_template_grid(self._first.grid):
            return varies & (
                mean > _LEAST_TISSUE
            ), f"hold over {_LEAST_TISSUE} of the tissue on average"
        return varies, "vary between scans"

    def each(self, order: Sequence[int]) -> Iterator[int]:
        for done, row in enumerate(order):
            self.progress("reading scans", done, len(order))
            yield row

    def response(self, row: int) -> Floats:
        path = self.responses[row]
        image = self._read(row, path, intensities=self.family == "gaussian")
        if self.family == "gaussian":
            return image
        events = image[np.isfinite(image) & (image != 0)]
        low, high = (events.min(), events.max()) if len(events) else (1, 1)
        if self.family == "poisson":
            if low < 0 or high >= 2**32 or np.any(events % 1):
                raise InputError(
                    f"{self.table.place(row)}: {path} holds negative or fractional values; give "
                    "counts, or use --family gaussian."
                )
            return image
        if low < 0 or (high > 1.001 and low < high):
            raise InputError(
                f"{self.table.place(row)}: {path} holds values from {low:g} to {high:g} beside 0; "
                "give a binary mask, or use another --family."
            )
        return np.where(np.isfinite(image), image >= 0.5, np.float32(np.nan))

    def covariate_images(self, row: int) -> list[Floats]:
        return [self._read(row, paths[row], intensities=True) for paths in self.covariates]

    def _read(self, row: int, path: Path, intensities: bool) -> Floats:
        with naming(self.table.place(row)):
            image = read_scan(path)
            self._first = self._first or image
            image = aligned(image, self._first, resample=self.resample, intensities=intensities)
            self._findings += [each for each in image.findings if each.level != "note"]
            return image.volume()


def _outline(events: Mask) -> Mask:
    """The least solid with 26 faces that holds the events. Their voxels alone would bias a rate."""
    inside, axes = np.full(events.shape, events.any()), np.ix_(*map(np.arange, events.shape))
    for step in steps_within((0, 1, 2), 3) if events.any() else []:
        along = sum((move * axis).astype(np.int32) for move, axis in zip(step, axes, strict=True))
        reached, margin = np.asarray(along)[events], _MARGIN * np.linalg.norm(step)
        inside &= (along >= reached.min() - margin) & (along <= reached.max() + margin)
    return inside
