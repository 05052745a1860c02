"""A run's suspects (see `mixture.outliers`): put on its intensities, stored, and read back."""

from collections.abc import Callable
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from gmrfseg.inference.mixture.intensities import NO_SUSPICION, Intensities
from gmrfseg.machine.kernels import Floats
from gmrfseg.runs.posterior import Posterior, Study


class Survey(NamedTuple):
    """A run's intensities, and whether its outliers are kept apart from its classes."""

    intensities: Intensities
    apart: bool

    @classmethod
    def of(
        cls, values: Floats, classes: int, find: Callable[[], Floats], earlier: Study | None
    ) -> Self:
        """`find` gives each site's suspicion. A resumed run keeps the suspects that it began with.

        One of the first release has none but extreme values, and counts them with its classes.
        """
        if earlier and not earlier.settings.get("outliers_apart"):
            return cls(Intensities.standardise(values, classes), apart=False)
        if earlier and earlier.values.shape == values.shape:
            suspicion = np.full(values.shape[1], NO_SUSPICION)
            if "suspects" in earlier.constants:
                suspicion[earlier.constants["suspects"]] = earlier.constants["suspicion"]
        else:
            suspicion = find()
        return cls(Intensities.standardise(values, classes, suspicion), apart=True)

    @property
    def constants(self) -> dict[str, NDArray[Any]]:
        suspects = self.intensities.suspects
        if not (self.apart and len(suspects)):
            return {}
        return {"suspects": suspects, "suspicion": self.intensities.suspicion[suspects]}


def outlier_probabilities(posterior: Posterior) -> Floats:
    """At every site."""
    chances = np.zeros(len(posterior.study.voxels), np.float32)
    if "outlier" in posterior.recording.maps:
        chances[posterior.study.constants["suspects"]] = posterior.mean("outlier")[0].clip(0, 1)
    return chances
