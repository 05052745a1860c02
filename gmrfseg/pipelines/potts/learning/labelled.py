"""The labelled scans of a manifest, and the table that names their labels: read, and checked."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from gmrfseg.anatomy.atlases.atlas import TISSUE_NAMES, Structure
from gmrfseg.anatomy.outline import outline
from gmrfseg.anatomy.subject import Subject
from gmrfseg.base.errors import InputError, naming
from gmrfseg.base.findings import announce
from gmrfseg.io.read import read_scan
from gmrfseg.io.table import read_table

_COLUMNS = ("image", "labels", "mask")

#: Each structure may have a part for each tissue, and parts are counted in 16 bits.
_MOST_STRUCTURES = 20_000

#: Other ways to write a tissue.
_TISSUES = {name.lower(): name for name in TISSUE_NAMES} | {
    "grey": "GM",
    "gray": "GM",
    "white": "WM",
    "fluid": "CSF",
}


def read_names(path: Path) -> list[Structure]:
    """By rising index. A row for 0, the background, is passed over."""
    table = read_table(path, ("index", "name", "tissue"))
    table.require("index", "name", "tissue")
    structures: dict[int, Structure] = {}
    for row, (index, name, text) in enumerate(
        zip(table.indices("index"), table.texts("name"), table.texts("tissue"), strict=True)
    ):
        if index == 0:
            continue
        if not 0 < index < 2**24 or not name:
            raise InputError(
                f"{table.place(row)} needs a name, and an index of its own: a whole number from 1."
            )
        tissue = text and _TISSUES.get(text.lower().removesuffix("matter").strip())
        if text and not tissue:
            raise InputError(
                f"{table.place(row)}: the tissue is {text!r}; give CSF, GM, WM or n/a."
            )
        structures[index] = Structure(index, name, tissue)
    if not 0 < len(structures) <= _MOST_STRUCTURES:
        raise InputError(f"{path} names {len(structures)} labels; give 1 to {_MOST_STRUCTURES:,}.")
    return [structures[index] for index in sorted(structures)]


@dataclass(frozen=True)
class LabelledScan:
    """A row of the manifest. `place` is how messages name it."""

    place: str
    image: Path
    labels: Path
    mask: Path | None
    resample: bool

    def load(self) -> tuple[Subject, NDArray[np.int64]]:
        subject = Subject.read(read_scan(self.image), self.mask, resample=self.resample)
        return subject, subject.beside(self.labels, "labels").labels()

    @property
    def files(self) -> list[Path]:
        return [self.image, self.labels, *filter(None, [self.mask])]


def read_scans(manifest: Path, resample: bool) -> list[LabelledScan]:
    table = read_table(manifest, _COLUMNS[:2])
    table.require(*_COLUMNS[:2])
    announce(table.near_misses(*([name] for name in _COLUMNS)))
    scans = []
    for row, (image, labels, mask) in enumerate(zip(*map(table.paths, _COLUMNS), strict=True)):
        if image is None or labels is None:
            raise InputError(f"{table.place(row)} needs both an image and its labels.")
        scans.append(LabelledScan(table.place(row), image, labels, mask, resample))
        table.require_files(row, scans[-1].files)
    return scans


def check_scans(
    scans: Sequence[LabelledScan], structures: Sequence[Structure], names: Path
) -> None:
    """Read every image once, and keep none."""
    known = [0, *(structure.index for structure in structures)]
    for scan in scans:
        with naming(scan.place):
            subject, labels = scan.load()
            mask = outline(subject)
            if np.ptp(subject.scan.volume()[mask]) == 0 or min(labels.shape) < 8:
                raise InputError(f"{scan.image} is constant, or no 3D scan; check it.")
            if len(unknown := np.setdiff1d(labels[labels != 0], known)):
                raise InputError(
                    f"{scan.labels} has the label {unknown[0]}, which {names} lacks; add it."
                )
            if 2 * np.count_nonzero(labels[mask]) <= np.count_nonzero(labels):
                raise InputError(
                    f"{scan.labels} is empty, or lies mostly outside the brain of {scan.image}; "
                    "check that it belongs to that scan."
                )
