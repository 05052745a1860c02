"""What a kinetic run stores beside its mask."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from gmrfseg.base.parts import Part
from gmrfseg.machine.kernels import Array


@dataclass(frozen=True)
class KineticSettings(Part):
    """Those that the data decide."""

    fwhm: float | None
    kinetic_model: str
    classes: int
    classes_chosen: bool
    beta_method: str | None
    beta_max: float | None
    neighbours: int


@dataclass(frozen=True)
class RegionNames(Part):
    """The number and the name of each region that has a site."""

    region_names: list[tuple[int, str]]


@dataclass(frozen=True, eq=False)
class Curves(Part):
    """The input curve and the frames, in minutes."""

    input_times: Array
    input_values: Array
    frame_starts: Array
    frame_ends: Array


@dataclass(frozen=True, eq=False)
class RegionSites(Part):
    """Each site's region, from 1; and see `settling.region_shifts`."""

    regions: NDArray[np.int32]
    region_shifts: Array


@dataclass(frozen=True, eq=False)
class Settled(Part):
    """What a `VaryingMixture` learned first: its `Noise`, its `Tangents`, and its start."""

    PREFIX = "fit_"

    frame_sds: Array
    site_sds: Array
    correlations: Array
    coordinates: Array
    noise_curve: Array
    directions: Array
    projection: Array
    leftovers: Array
    scales: Array
    labels: NDArray[np.uint8]
