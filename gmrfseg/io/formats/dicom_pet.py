"""A PET series' timing, units and decay, under the names of BIDS. No patient field is read."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from pydicom.valuerep import DA, TM

from gmrfseg.base.findings import Finding, warning

_DAY = 86_400

#: An injection this many seconds from the scan's start makes it matter which one is time zero.
_APART = 10


def time_of(header: Any) -> float | None:
    """When a slice was acquired, in seconds."""
    date = header.get("AcquisitionDate")
    clock = _clock(header.get("AcquisitionTime"))
    return clock if clock is None or not date else clock + _DAY * DA(date).toordinal()


def pet_metadata(
    volumes: Sequence[Sequence[Any]], name: str
) -> tuple[dict[str, Any], tuple[Finding, ...]]:
    """The metadata of the slices' headers, by volume, and findings. Time zero is the scan's start.

    Vendors put FrameReferenceTime at a frame's start or within it, so only AcquisitionTime is used.
    """
    first = volumes[0][0]
    tracer: Any = next(iter(first.get("RadiopharmaceuticalInformationSequence", [])), {})
    fields = {
        "Units": first.get("Units"),
        "RadionuclideHalfLife": tracer.get("RadionuclideHalfLife"),
    }
    if correction := first.get("DecayCorrection"):
        fields["ImageDecayCorrected"] = correction != "NONE"
    if len(volumes) == 1:
        return fields, ()
    times = np.array(
        [[(time_of(h), h.get("ActualFrameDuration")) for h in volume] for volume in volumes], float
    )
    starts, durations = times[:, 0, 0] - times[0, 0, 0], times[:, 0, 1] / 1000
    if not ((times == times[:, :1]).all() and (np.diff(starts) > 0).all()):
        return fields | {"FrameTimesStart": None}, ()
    fields |= {"FrameTimesStart": starts.tolist(), "FrameDuration": durations.tolist()}
    injection = _clock(tracer.get("RadiopharmaceuticalStartTime"))
    lead = 0 if injection is None else (times[0, 0, 0] - injection + _DAY / 2) % _DAY - _DAY / 2
    if correction == "ADMIN":
        fields["ImageDecayCorrectionTime"] = -lead
    if abs(lead) <= _APART:
        return fields, ()
    return fields | {"InjectionStart": -lead}, (
        warning(
            "injection_apart",
            f"{name} starts {lead:+.0f} s from its injection. Times and decay count from the "
            "scan's start; check that those of the blood do too.",
        ),
    )


def _clock(text: Any) -> float | None:
    if not text:
        return None
    time = TM(str(text).replace(":", ""))
    return time.hour * 3600 + time.minute * 60 + time.second + time.microsecond / 1e6
