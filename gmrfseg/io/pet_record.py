"""What is known of a PET scan's timing, units and corrections, whichever file says it."""

from dataclasses import dataclass, fields, replace
from typing import Self

import numpy as np
from numpy.typing import NDArray

DAY = 86_400


@dataclass(frozen=True, eq=False)
class PetRecord:
    """None is unknown. Times are in seconds, on the frames' clock.

    Attributes
    ----------
    source
        What messages call the file.
    timing_unclear
        Whether the slices of one frame have different times.
    surely_seconds
        Whether the format fixes the unit of the frames' times, so that nobody can have mistyped it.
    decay_time, decay_to_injection
        When the activity is corrected to, if `decay_corrected`; or that it is to the injection.
    dose_bq, weight_kg
        They turn a standardised uptake value (SUV) back into activity.
    filter_fwhm
        In mm, of a Gaussian filter that the reconstruction applied.
    """

    source: str = ""
    starts: NDArray[np.float64] | None = None
    durations: NDArray[np.float64] | None = None
    timing_unclear: bool | None = None
    surely_seconds: bool | None = None
    scan_start: float | None = None
    injection: float | None = None
    unit: str | None = None
    half_life: float | None = None
    decay_corrected: bool | None = None
    decay_time: float | None = None
    decay_to_injection: bool | None = None
    attenuation_corrected: bool | None = None
    dose_bq: float | None = None
    weight_kg: float | None = None
    filter_fwhm: float | None = None

    @property
    def is_timed(self) -> bool:
        return self.starts is not None or self.durations is not None or bool(self.timing_unclear)

    def under(self, other: "PetRecord") -> Self:
        """This record, but for all that the `other` knows."""
        known = {
            f.name: value for f in fields(other) if (value := getattr(other, f.name)) is not None
        }
        known["source"] = other.source or self.source
        return replace(self, **known)


def seconds_after(clock: float, earlier: float) -> float:
    """Between two times of day that lie within half a day, perhaps across midnight."""
    return (clock - earlier + DAY / 2) % DAY - DAY / 2
