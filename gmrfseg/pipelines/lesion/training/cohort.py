"""A training manifest: its rows, each checked before any work is done."""

import hashlib
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from gmrfseg.anatomy.foreground import Mask
from gmrfseg.anatomy.outline import outline
from gmrfseg.anatomy.recognition import check_extent
from gmrfseg.anatomy.subject import Subject
from gmrfseg.base.errors import InputError, naming
from gmrfseg.base.findings import announce
from gmrfseg.io.files import sha256
from gmrfseg.io.grid import Grid
from gmrfseg.io.read import read_scan
from gmrfseg.io.resample import aligned
from gmrfseg.io.scan import Scan
from gmrfseg.io.table import read_table

COLUMNS = ("flair", "lesion", "t1", "mask")

#: A lesion mask that covers more of the foreground than this is some other image.
_MOST_LESION = 0.3


@dataclass(frozen=True, eq=False)
class Row:
    """One subject. Without a `flair`, its mask informs the spatial effect alone.

    Attributes
    ----------
    place
        How messages name the row.
    site
        The hospital or scanner that it is from.
    """

    place: str
    flair: Path | None
    lesion: Path
    t1: Path | None
    mask: Path | None
    resample: bool = False
    site: str | None = None

    @property
    def files(self) -> dict[str, Path | None]:
        return dict(zip(COLUMNS, (self.flair, self.lesion, self.t1, self.mask), strict=True))

    def load(self) -> tuple[Subject, Mask]:
        """The FLAIR of a row that has one, and its lesions."""
        assert self.flair
        subject = Subject.read(read_scan(self.flair), self.mask, resample=self.resample)
        return subject, lesion_mask(subject.beside(self.lesion, "lesion"))

    def lesions(self) -> Mask:
        """Those of `load`, without the work of masking the FLAIR."""
        assert self.flair
        flair = read_scan(self.flair)
        return lesion_mask(aligned(read_scan(self.lesion), flair, resample=self.resample))


@dataclass(frozen=True, eq=False)
class Member:
    """A row that has passed its checks.

    Attributes
    ----------
    fingerprint
        The same for two rows that hold one lesion mask, unless that is empty.
    """

    row: Row
    grid: Grid
    lesion_ml: float
    fingerprint: str

    def record(self) -> dict[str, Any]:
        """What the model file says of it: file names without their folders' path, and hashes."""
        return {
            column: path and {"name": f"{path.parent.name}/{path.name}", "sha256": sha256(path)}
            for column, path in self.row.files.items()
        } | {"lesion_ml": self.lesion_ml, "site": self.row.site}


def lesion_mask(image: Scan) -> Mask:
    """Labels count where they are not zero; fractions, from one half."""
    return np.abs(image.volume()) >= 0.5


def read_rows(manifest: Path, resample: bool = False) -> list[Row]:
    table = read_table(manifest, COLUMNS[:2])
    table.require(*COLUMNS[:2])
    announce(table.near_misses(*([name] for name in (*COLUMNS, "site"))))
    rows, sites = [], table.texts("site")
    for index, (flair, lesion, t1, mask) in enumerate(zip(*map(table.paths, COLUMNS), strict=True)):
        place = table.place(index)
        if lesion is None:
            raise InputError(
                f"{place} names no lesion mask; give one, empty for a healthy subject."
            )
        if flair is None and (t1 or mask):
            raise InputError(f"{place} has a t1 or a mask, but no flair; add it, or empty those.")
        table.require_files(index, (flair, lesion, t1, mask))
        rows.append(Row(place, flair, lesion, t1, mask, resample, sites[index]))
    scans = [row for row in rows if row.flair]
    if not scans:
        raise InputError(f"{manifest} names no flair; at least one row needs one.")
    return rows


def check_rows(rows: list[Row]) -> list[Member]:
    """Read every image once, and keep none."""
    members = []
    for row in rows:
        with naming(row.place):
            members.append(_check(row))
    scans = [member for member in members if member.row.flair]
    for member in members:
        if not any(scan.grid.same_as(member.grid) for scan in scans):
            raise InputError(
                f"{member.row.place}: {member.row.lesion} lies on another grid ({member.grid}) "
                "than any flair; a mask without a scan must share the grid and space of some scans."
            )
    if not any(scan.lesion_ml for scan in scans):
        raise InputError(
            f"{scans[0].row.place} and all other scans have empty lesion masks; "
            "add some with lesions."
        )
    return members


def _check(row: Row) -> Member:
    if row.flair:
        subject, lesions = row.load()
        grid, mask = subject.scan.grid, outline(subject)
        check_extent(subject.scan)
        shown = {row.flair: subject.scan.volume()[mask]}
        if row.t1:
            shown[row.t1] = np.nan_to_num(read_scan(row.t1).volume())
        for path, values in shown.items():
            if np.ptp(values) == 0:
                raise InputError(f"{path} is constant; check that it is the intended scan.")
        inside = np.count_nonzero(lesions & mask)
        if inside > _MOST_LESION * mask.sum() or inside < lesions.sum() / 2:
            raise InputError(
                f"{row.lesion} covers much of {row.flair}, or lies mostly outside its brain; "
                "check that it is that scan's lesion mask."
            )
    else:
        image = read_scan(row.lesion)
        grid, lesions = image.grid, lesion_mask(image)
    content = np.flatnonzero(lesions).tobytes() or row.place.encode(errors="replace")
    return Member(row, grid, lesions.sum() * grid.voxel_ml, hashlib.sha256(content).hexdigest())
