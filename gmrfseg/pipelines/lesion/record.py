"""What a lesion run stores beside its anatomy."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from gmrfseg.base.parts import Part


@dataclass(frozen=True)
class LesionSettings(Part):
    """Without `one_total`, the load is the mean of its draws, and not the volume of `dseg`."""

    threshold: float
    model_sha256: str
    few_patients: bool = False
    second_stage: bool = False
    one_total: bool = False
    network: bool = False


@dataclass(frozen=True, eq=False)
class LesionArrays(Part):
    """The template's white matter out of 255, how well it fits, and `places.surroundings`."""

    white_matter: NDArray[np.uint8]
    registration_agreement: float
    registration_overlap: float
    surroundings: NDArray[np.uint8] | None = None
