"""The T1 beside a FLAIR. It adds to what is known of a lesion, and never narrows the mask."""

from dataclasses import replace

import numpy as np

from gmrfseg.base.findings import warning
from gmrfseg.io.read import Source
from gmrfseg.runs.subject import Subject, describe

#: A T1 that shows less of the brain than this is not used.
_LEAST_SHOWN = 0.8


def add_t1(subject: Subject, source: Source) -> None:
    """Read it, and register it to the FLAIR."""
    image = subject.read_beside(source, "channel", intensities=True, register=True)
    image.volume()
    subject.channels.append(image)
    subject.inputs["channels"] = [describe(image)]


def complete_t1(subject: Subject, *, needed: bool = False) -> None:
    """Give the T1 a typical value where it shows nothing of the brain, or do without it."""
    if len(subject.channels) < 2:
        return
    image = subject.channels[1]
    known = np.isfinite(image.volume())
    shown = float(known[subject.mask].mean())
    if shown < _LEAST_SHOWN:
        dropped = not (needed and shown)
        outcome = "it was not used" if dropped else "lesions in the rest may be missed"
        message = f"{image.name} shows only {shown:.0%} of the brain, so {outcome}."
        subject.findings.append(warning("partial_channel", message))
        if dropped:
            subject.channels.pop()
            return
    typical = np.quantile(image.volume()[known & subject.mask], 0.6)
    data = np.where(known[..., None], image.data, np.float32(typical))
    subject.channels[1] = replace(image, data=data)
