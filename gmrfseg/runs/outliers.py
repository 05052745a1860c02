"""A run's outlier candidates (see `mixture.outliers`): found once, stored, and read back."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from gmrfseg.base.parts import Part
from gmrfseg.inference.mixture.intensities import NO_SUSPICION, Intensities
from gmrfseg.machine.kernels import Floats
from gmrfseg.runs.posterior import Posterior
from gmrfseg.runs.record import RunRecord


@dataclass(frozen=True)
class OutlierSettings(Part):
    """The first release had no outliers but extreme values, and counted those with its classes."""

    outliers_apart: bool = False


@dataclass(frozen=True, eq=False)
class OutlierCandidates(Part):
    """Their sites, and the log of what their prior odds are multiplied by."""

    suspects: NDArray[np.integer]
    suspicion: Floats


def standardised(
    values: Floats, classes: int, find: Callable[[], Floats], earlier: RunRecord | None
) -> tuple[Intensities, OutlierSettings, OutlierCandidates | None]:
    """`find` gives each site's suspicion. A resumed run keeps the candidates that it began with."""
    if earlier and not OutlierSettings.read(earlier.settings).outliers_apart:
        return Intensities.standardise(values, classes), OutlierSettings(), None
    if earlier and earlier.values.shape == values.shape:
        suspicion = np.full(values.shape[1], NO_SUSPICION)
        if stored := OutlierCandidates.find(earlier.constants):
            suspicion[stored.suspects] = stored.suspicion
    else:
        suspicion = find()
    intensities = Intensities.standardise(values, classes, suspicion)
    sites = intensities.outlier_candidates
    candidates = OutlierCandidates(sites, intensities.suspicion[sites]) if len(sites) else None
    return intensities, OutlierSettings(outliers_apart=True), candidates


def outlier_probabilities(posterior: Posterior) -> Floats:
    """At every site."""
    chances = np.zeros(len(posterior.record.voxels), np.float32)
    if candidates := OutlierCandidates.find(posterior.record.constants):
        chances[candidates.suspects] = posterior.mean("outlier")[0].clip(0, 1)
    return chances
