"""A scan, its further channels and its mask: read, checked and put on one grid."""

from dataclasses import dataclass, field
from typing import Any, Literal

import numpy as np

from gmrfseg.anatomy.foreground import Mask, foreground, looks_like_a_head, without_fringe
from gmrfseg.anatomy.sample import find_sample
from gmrfseg.base.errors import InputError
from gmrfseg.base.findings import Finding, doubt, note, warning
from gmrfseg.inference.lattice import Lattice
from gmrfseg.io.read import Source, read_scan
from gmrfseg.io.resample import aligned
from gmrfseg.io.scan import Scan
from gmrfseg.machine.kernels import Floats
from gmrfseg.runs.options import ChannelOptions, FitOptions


@dataclass(eq=False)
class Subject:
    """The images of one run.

    Attributes
    ----------
    channels
        The scan first, then the images given as further channels.
    resample
        Whether an image on another grid is resampled, rather than refused.
    whole_head
        Whether the mask was found automatically, and seems to hold more than a brain.
    inputs
        The files by role, as the summary lists them.
    """

    channels: list[Scan]
    mask: Mask
    resample: bool = False
    whole_head: bool = False
    inputs: dict[str, Any] = field(default_factory=dict)
    findings: list[Finding] = field(default_factory=list)

    @property
    def scan(self) -> Scan:
        return self.channels[0]

    def read_beside(
        self, source: Source, role: str, *, intensities: bool = False, register: bool = False
    ) -> Scan:
        """Read another image onto the scan's grid: a mask or labels, unless `intensities`."""
        image = read_scan(source, role)
        if register:
            from gmrfseg.anatomy.motion import registered

            image = registered(image, self.scan, resample=self.resample)
        else:
            image = aligned(image, self.scan, resample=self.resample, intensities=intensities)
        self.findings += image.findings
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
                self.findings.append(
                    note(
                        "volumes_as_channels",
                        f"{channel.name} holds {len(values)} {kind}, which are taken as channels.",
                    )
                )
        return np.concatenate(parts)


def load_subject(
    first: Scan, options: FitOptions, heads: Literal["warn", "keep"], *, register: bool = False
) -> Subject:
    """With no mask, `heads` says what to do about a scan that may hold a whole head."""
    mask, channels = options.mask, options.channels if isinstance(options, ChannelOptions) else ()
    subject = Subject(
        [first], np.zeros((0, 0, 0), bool), options.resample, findings=[*first.findings]
    )
    subject.channels += [
        subject.read_beside(c, "channel", intensities=True, register=register) for c in channels
    ]
    subject.inputs = {
        "scan": describe(first),
        "channels": [describe(channel) for channel in subject.channels[1:]],
        "mask": None,
    }
    if not first.placed:
        subject.inputs["placed"] = False
        size = " x ".join(f"{length:g}" for length in first.grid.spacing)
        subject.findings.append(
            note(
                "no_geometry", f"{first.name} has no geometry; volumes are for voxels of {size} mm."
            )
        )
    if mask is not None:
        subject.mask = given_mask(subject, mask)
    else:
        subject.mask = _automatic_mask(subject)
        if heads == "warn":
            warn_of_a_head(subject)
    drop_non_finite(subject)
    return subject


def describe(image: Scan) -> str:
    """An input as the summary lists it."""
    return str(image.path.absolute()) if image.path else image.name


def given_mask(subject: Subject, source: Source) -> Mask:
    image = subject.read_beside(source, "mask")
    subject.inputs["mask"] = describe(image)
    inside = image.inside()
    if not inside.any():
        raise InputError(f"{image.name} is an empty mask; give one with non-zero voxels.")
    return inside


def _automatic_mask(subject: Subject) -> Mask:
    scan = subject.scan
    if scan.is_cube and scan.grid.shape[2] == 1:
        mask = _sample_mask(subject)
    else:
        mask = np.any([foreground(v) for v in np.moveaxis(scan.data, 3, 0)], axis=0)
    if not mask.any():
        raise InputError(
            f"{scan.name} is flat, zero or NaN everywhere; check that it is the intended scan."
        )
    return _trimmed(subject, mask) if scan.data.shape[3] == 1 else mask


def _trimmed(subject: Subject, mask: Mask) -> Mask:
    """A head keeps its surroundings, which help to find the brain in it."""
    volume = subject.scan.volume()
    trimmed = without_fringe(volume, mask)
    if trimmed is mask or looks_like_a_head(volume, mask, subject.scan.grid.spacing):
        return mask
    if dropped := np.count_nonzero(mask) - np.count_nonzero(trimmed):
        subject.findings.append(
            note(
                "automatic_mask",
                f"{dropped:,} voxels that barely differ from the background, as resampling leaves "
                "them, are left out; --mask overrides that.",
            )
        )
    return trimmed


def warn_of_a_head(subject: Subject) -> None:
    scan, volume = subject.scan, subject.scan.data[..., 0]
    subject.whole_head = looks_like_a_head(
        volume, subject.mask & np.isfinite(volume), scan.grid.spacing
    )
    if subject.whole_head:
        subject.findings.append(
            doubt(
                "whole_head",
                f"{scan.name} looks like a whole head, so its classes will not be brain tissues; "
                "use --extract-brain or --mask.",
            )
        )


def _sample_mask(subject: Subject) -> Mask:
    with np.errstate(invalid="ignore", over="ignore"):
        amplitude = np.ptp(subject.scan.data[:, :, 0], axis=2)
    valid = np.isfinite(amplitude) & (amplitude > 0)
    sample = find_sample(amplitude, valid)
    subject.findings.append(
        note(
            "automatic_mask",
            f"{np.count_nonzero(~sample):,} of {sample.size:,} pixels are taken as background; "
            "--mask overrides that.",
        )
    )
    return sample[..., None]


def drop_non_finite(subject: Subject) -> None:
    for channel in subject.channels:
        before = np.count_nonzero(subject.mask)
        subject.mask = subject.mask & np.isfinite(channel.data).all(axis=3)
        dropped = before - np.count_nonzero(subject.mask)
        if dropped == before:
            raise InputError(
                f"{channel.name} is NaN or infinite all over the mask; check both files."
            )
        if dropped:
            subject.findings.append(
                warning(
                    "non_finite_voxels",
                    f"{dropped:,} voxels of the mask are NaN or infinite in {channel.name}, "
                    "and were left out.",
                )
            )
