"""The images of one run: read, checked and put on one grid."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np

from gmrfseg.anatomy.foreground import Mask
from gmrfseg.base.errors import InputError
from gmrfseg.base.findings import Finding, note
from gmrfseg.inference.lattice import Lattice
from gmrfseg.io.read import Source, read_scan
from gmrfseg.io.resample import aligned
from gmrfseg.io.scan import Scan
from gmrfseg.machine.kernels import Floats


@dataclass(frozen=True)
class Journal:
    """What the summary will say of the input: its files by role, and the findings.

    Each stage adds to it, and none reads it.
    """

    inputs: dict[str, Any] = field(default_factory=dict)
    findings: list[Finding] = field(default_factory=list)

    def add(self, *findings: Finding) -> None:
        self.findings.extend(findings)


@dataclass(frozen=True, eq=False)
class Subject:
    """A scan, its further channels, and any mask that the user gave.

    Attributes
    ----------
    channels
        The scan first.
    resample
        Whether an image on another grid is resampled, rather than refused.
    """

    channels: Sequence[Scan]
    resample: bool = False
    given_mask: Mask | None = None
    journal: Journal = field(default_factory=Journal)

    @classmethod
    def read(
        cls,
        scan: Scan,
        mask: Source | None = None,
        channels: Sequence[Source] = (),
        *,
        resample: bool = False,
        register: bool = False,
    ) -> Self:
        alone = cls([scan], resample)
        inputs, journal = alone.journal.inputs, alone.journal
        journal.add(*scan.findings)
        others = [
            alone.beside(each, "channel", intensities=True, register=register) for each in channels
        ]
        inputs |= {"scan": describe(scan), "channels": [*map(describe, others)], "mask": None}
        if not scan.placed:
            inputs["placed"] = False
            size = " x ".join(f"{length:g}" for length in scan.grid.spacing)
            journal.add(
                note(
                    "no_geometry",
                    f"{scan.name} has no geometry; volumes are for voxels of {size} mm.",
                )
            )
        image = None if mask is None else alone.input(mask, "mask")
        if image and not image.inside().any():
            raise InputError(f"{image.name} is an empty mask; give one with non-zero voxels.")
        return replace(
            alone, channels=[scan, *others], given_mask=image.inside() if image else None
        )

    @property
    def scan(self) -> Scan:
        return self.channels[0]

    def beside(
        self, source: Source, role: str, *, intensities: bool = False, register: bool = False
    ) -> Scan:
        """Read another image onto the scan's grid: a mask or labels, unless `intensities`."""
        image = read_scan(source, role)
        if register:
            from gmrfseg.anatomy.rigid import registered  # ITK is slow to import.

            image = registered(image, self.scan, resample=self.resample)
        else:
            image = aligned(image, self.scan, resample=self.resample, intensities=intensities)
        self.journal.add(*image.findings)
        return image

    def input(self, source: Source, role: str) -> Scan:
        """A mask or labels, as `beside` reads them, which the summary lists under this role."""
        image = self.beside(source, role.replace("_", " "))
        self.journal.inputs[role] = describe(image)
        return image

    def values(self, lattice: Lattice) -> Floats:
        """All channels at the sites, (channels, sites)."""
        parts = [lattice.gather(channel.data) for channel in self.channels]
        for channel, values in zip(self.channels, parts, strict=True):
            if (values.min(axis=1) == values.max(axis=1)).any():
                raise InputError(
                    f"{channel.name} is constant inside the mask, so there is nothing to segment; "
                    "check that it is the intended scan."
                )
            if len(values) > 1 and not channel.is_cube:
                kind = "colours" if channel.is_colour else "volumes"
                message = f"{channel.name} holds {len(values)} {kind}, which are taken as channels."
                self.journal.add(note("volumes_as_channels", message))
        return np.concatenate(parts)


def describe(image: Scan) -> str:
    """An input as the summary lists it."""
    return str(image.path.absolute()) if image.path else image.name
