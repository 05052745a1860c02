"""The T1 beside a FLAIR. It adds to what is known of a lesion, and never narrows the mask."""

from dataclasses import replace

import numpy as np

from gmrfseg.anatomy.foreground import Mask
from gmrfseg.anatomy.subject import Subject, describe
from gmrfseg.base.findings import warning
from gmrfseg.io.read import Source
from gmrfseg.io.scan import Scan

#: A T1 that shows less of the brain than this is not used.
_LEAST_SHOWN = 0.8


def read_t1(subject: Subject, source: Source) -> Scan:
    """Registered to the FLAIR."""
    image = subject.beside(source, "channel", intensities=True, register=True)
    image.volume()
    subject.journal.inputs["channels"] = [describe(image)]
    return image


def with_t1(subject: Subject, image: Scan | None, mask: Mask, *, needed: bool = False) -> Subject:
    """Give the T1 a typical value where it shows nothing of the brain, or do without it."""
    if not image:
        return subject
    known = np.isfinite(image.volume())
    shown = float(known[mask].mean())
    if shown < _LEAST_SHOWN:
        dropped = not (needed and shown)
        outcome = "it was not used" if dropped else "lesions in the rest may be missed"
        message = f"{image.name} shows only {shown:.0%} of the brain, so {outcome}."
        subject.journal.add(warning("partial_channel", message).measured(shown, _LEAST_SHOWN))
        if dropped:
            return subject
    typical = np.quantile(image.volume()[known & mask], 0.6)
    data = np.where(known[..., None], image.data, np.float32(typical))
    return replace(subject, channels=[subject.scan, replace(image, data=data)])
