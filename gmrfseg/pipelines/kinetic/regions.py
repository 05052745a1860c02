"""A label map of regions, and their names."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import NDArray

from gmrfseg.anatomy.subject import Subject
from gmrfseg.base.errors import InputError
from gmrfseg.base.findings import warning
from gmrfseg.inference.lattice import Lattice
from gmrfseg.io.files import stem
from gmrfseg.io.read import Source
from gmrfseg.io.scan import Scan
from gmrfseg.io.table import read_table

_MOST_REGIONS = 2000


@dataclass(frozen=True, eq=False)
class Regions:
    """`labels` lie on the scan's grid. `names` has each label but 0, by rising number."""

    source: str
    labels: NDArray[np.int64]
    names: dict[int, str]

    @classmethod
    def read(cls, subject: Subject, source: Source, mask: NDArray[np.bool_]) -> Self:
        image = subject.input(source, "regions")
        labels, known = image.labels(), _names_beside(image)
        names = {n: known.get(n) or f"region {n}" for n in np.unique(labels[labels != 0]).tolist()}
        if len(names) > _MOST_REGIONS:
            raise InputError(f"{image.name} has over {_MOST_REGIONS:,} values; give a label map.")
        if not labels[mask].any():
            raise InputError(f"{image.name} has no region inside the mask; check both.")
        return cls(image.name, labels, names)

    def mask_of(self, wanted: Sequence[str]) -> NDArray[np.bool_]:
        """Each is a number or a name. A name without its Left- or Right- stands for both sides."""
        numbers = []
        for word in wanted:
            spellings = {f"{side}{word.casefold()}" for side in ("", "left-", "right-")}
            found = [n for n, name in self.names.items() if {str(n), name.casefold()} & spellings]
            if not found:
                some = ", ".join(f"{n} ({name})" for n, name in list(self.names.items())[:40])
                raise InputError(f"{self.source} has no region {word}; give one of {some}.")
            numbers += found
        return np.isin(self.labels, numbers)

    def at_sites(
        self, lattice: Lattice, subject: Subject
    ) -> tuple[NDArray[np.int32], list[tuple[int, str]]]:
        """Each site's place, from 1, in the list of those regions that have any site; and that."""
        labels = lattice.gather(self.labels)
        numbers, counts = np.unique(labels[labels != 0], return_counts=True)
        inside = dict(zip(numbers.tolist(), counts.tolist(), strict=True))
        sizes = np.unique(self.labels[self.labels != 0], return_counts=True)[1]
        pairs = zip(self.names.items(), sizes, strict=True)
        if cut := [name for (n, name), size in pairs if inside.get(n, 0) < size / 2]:
            subject.journal.add(
                warning(
                    "regions_cut_off",
                    f"The mask leaves out most or all of {len(cut)} of the regions, such as "
                    f"{cut[0]}. regions.tsv describes only what is inside it.",
                )
            )
        places = np.where(labels != 0, np.searchsorted(numbers, labels) + 1, 0)
        return places.astype(np.int32), [(n, self.names[n]) for n in inside]


def _names_beside(image: Scan) -> dict[int, str | None]:
    """From the table of the same name, as ``structures.tsv`` and BIDS's ``_dseg.tsv`` are."""
    if not (image.path and (path := image.path.parent / f"{stem(image.path)}.tsv").is_file()):
        return {}
    table = read_table(path, ["index", "name"])
    table.require("index", "name")
    return dict(zip(table.indices("index"), table.texts("name"), strict=True))
