"""What a source of priors is given, and what it answers."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Protocol, Self

import numpy as np
from numpy.typing import NDArray

from gmrfseg.anatomy.anatomy import MaskOrigin, Origin
from gmrfseg.anatomy.atlases.atlas import Atlas
from gmrfseg.anatomy.atlases.expectation import Expectation
from gmrfseg.anatomy.atlases.intensities import PartIntensities
from gmrfseg.anatomy.foreground import Mask, looks_like_a_head
from gmrfseg.anatomy.hypointensities import Hypointensities
from gmrfseg.anatomy.network.labelling import Labelling
from gmrfseg.anatomy.network.layout import LESION
from gmrfseg.anatomy.recognition import Recognition
from gmrfseg.anatomy.search import Search
from gmrfseg.anatomy.structures import Structures
from gmrfseg.anatomy.subject import Subject
from gmrfseg.anatomy.transform import Transform
from gmrfseg.inference.lattice import Lattice
from gmrfseg.io.grid import transformed
from gmrfseg.machine.kernels import Array, Floats
from gmrfseg.machine.threads import Team


@dataclass(frozen=True, eq=False)
class Case:
    """A scan whose brain has been sought.

    Attributes
    ----------
    brain
        The mask so far. Priors are wanted at the sites of the `lattice`, which holds it.
    known
        The template's fit, for an MRI of a human brain.
    labelling
        The network's, where a brain is extracted or its structures are measured.
    """

    subject: Subject
    search: Search
    brain: Mask
    mask_origin: MaskOrigin
    lattice: Lattice
    known: Recognition | None
    labelling: Labelling | None

    @property
    def contrast(self) -> str | None:
        return (self.known and self.known.contrast) or self.search.contrast

    @cached_property
    def points(self) -> Floats:
        """The sites in mm, (sites, 3)."""
        indices = self.lattice.places(np.float32) + self.lattice.corner[:, None].astype(np.float32)
        return np.ascontiguousarray(transformed(self.subject.scan.grid.affine_mm, indices).T)

    @cached_property
    def holds_a_head(self) -> bool:
        """Whether the foreground seems to be a whole head, in which no brain was found."""
        scan = self.subject.scan
        unsought = self.search.brain != "irrelevant" and self.mask_origin == "foreground"
        return (
            unsought
            and not self.known
            and looks_like_a_head(scan.data[..., 0], self.brain, scan.grid.spacing)
        )


@dataclass(frozen=True, eq=False)
class Parts:
    """How CSF, GM and WM divide into the parts of an `atlas`, at the sites, which lie at `points`.

    Attributes
    ----------
    seen
        In place of what is `expected`: the parts that get each tissue, where the scan shows it.
    volume_sds
        What the uncertainty of its placement does to each structure's volume, as a share of it.
    unseen, agreement
        See `Structures`.
    mass
        From the network: whether each site lies in a tumour or a bleed.
    intensities
        Those of each channel, once they are `measured`.
    """

    atlas: Atlas
    points: Floats
    expected: Expectation
    seen: Expectation
    volume_sds: Callable[[], Array]
    unseen: Array
    agreement: Array | None = None
    mass: NDArray[np.bool_] | None = None
    intensities: Sequence[PartIntensities] = ()

    @property
    def from_the_network(self) -> bool:
        return self.agreement is not None

    def measured(self, values: Floats) -> Self:
        """With its `intensities`. `values` are (channels, sites)."""
        intensities = self.intensities or [
            PartIntensities.of(self.atlas, self.expected, each, self.points) for each in values
        ]
        return replace(self, intensities=intensities)

    def hypointensities(self, values: Floats) -> Hypointensities | None:
        """In the first channel's `values`, once they are `measured`."""
        if not self.from_the_network:
            return None
        part = self.atlas.label_of.tolist().index(LESION)
        return Hypointensities.of(part, self.expected, values, self.points, self.intensities[0])

    def structures(self, values: Floats) -> Structures:
        lesions = self.hypointensities(values)
        seen = lesions.divided(self.seen) if lesions else self.seen
        return Structures.of(self.atlas, seen, self.unseen, self.agreement)

    def at(self, sites: NDArray[Any]) -> Self:
        expected, seen = self.expected.subset(sites), self.seen.subset(sites)
        mass = None if self.mass is None else self.mass[sites]
        return replace(self, points=self.points[sites], expected=expected, seen=seen, mass=mass)


@dataclass(frozen=True, eq=False)
class Priors:
    """The probability of each of some `classes` at each site, (classes, sites).

    A source that knows structures gives CSF, GM and WM, and their `parts`.
    """

    classes: Sequence[str]
    probabilities: Floats
    origin: Origin
    parts: Parts | None = None
    to_template: Transform | None = None

    def at(self, sites: NDArray[Any]) -> Self:
        parts = self.parts and self.parts.at(sites)
        return replace(self, probabilities=self.probabilities.take(sites, axis=1), parts=parts)


class PriorSource(Protocol):
    def __call__(self, case: Case, team: Team) -> Priors | None:
        """None if this source is not for this scan, or not asked for."""
