"""``-k auto`` for the potts and gmm pipelines: plain hidden Potts fits of more and more classes.

Each fit is scored on voxels that it did not see. On the voxels that it did see, even a needless
class would improve the score, because each voxel's value has swayed its neighbours' labels.
"""

import logging
import math
from collections.abc import Iterator
from statistics import fmean

import numpy as np
from numpy.typing import NDArray

from gmrfseg.inference.lattice import Lattice
from gmrfseg.inference.mcmc.selection import Candidate, criterion, descend
from gmrfseg.inference.mixture.bias import BiasBasis, BiasField
from gmrfseg.inference.mixture.classes import ClassPrior, GaussianClasses
from gmrfseg.inference.mixture.intensities import Intensities
from gmrfseg.inference.mixture.outliers import OUTLIER_ODDS
from gmrfseg.inference.potts.beta import critical_beta
from gmrfseg.inference.potts.estimators import Estimation
from gmrfseg.inference.potts.levels import Levels
from gmrfseg.inference.potts.tiles import LabelField
from gmrfseg.machine.kernels import Floats
from gmrfseg.machine.threads import Team
from gmrfseg.pipelines.potts.model import PottsModel

log = logging.getLogger("gmrfseg")

MOST_CLASSES = 16

#: The fits run on a lattice thinned to at most so many sites, and are scored over so many steps.
_SITES, _SCORING = 20_000, 20

#: This share of the first coding set is left out. No two of its sites are neighbours.
_HELD_OUT = 0.5

#: The search ends when this many further classes in a row bring no gain.
_PATIENCE = 2


def count_classes(
    lattice: Lattice, values: Floats, seed: int, bias_smoothness: float | None = None
) -> tuple[int, dict[int, float]]:
    """The number of classes, and the criterion for each number tried."""
    log.info("Choosing the number of classes.")
    rng, (lattice, sites) = np.random.default_rng([seed, 1]), lattice.thinned(_SITES)
    values = values.take(sites, axis=1)
    first = lattice.coding_bounds[np.argmax(lattice.coding_bounds > 0)]
    held = np.zeros(lattice.size, bool)
    held[rng.choice(first, math.ceil(_HELD_OUT * first), replace=False)] = True
    bias = (
        BiasField.on_sites(*BiasBasis.build(lattice, bias_smoothness)) if bias_smoothness else None
    )

    def tried(classes: int) -> Candidate[None]:
        intensities = Intensities.standardise(values, classes)
        levels = Levels.build(classes, outlier_odds=OUTLIER_ODDS)
        mixture = GaussianClasses(levels, ClassPrior.weak(intensities), shared_noise=False)
        estimation = Estimation("pseudo", 2 * critical_beta(lattice, classes))
        return _scored(PottsModel(lattice, intensities, mixture, estimation, bias), held, rng)

    def more(current: Candidate[None]) -> Iterator[Candidate[None]]:
        most = min(current.classes + _PATIENCE, MOST_CLASSES, lattice.size // 2)
        return map(tried, range(current.classes + 1, most + 1))

    best, seen = descend(tried(2), more)
    return best.classes, seen


def _scored(
    whole: PottsModel, held: NDArray[np.bool_], rng: np.random.Generator
) -> Candidate[None]:
    fitted, tested = (whole.on(whole.lattice.subset(s), np.flatnonzero(s)) for s in (~held, held))
    state, fits = fitted.init(rng, Team()), []
    for _ in range(_SCORING):
        fitted.step(state, rng, Team(), {})
        field, beta = LabelField(state["labels"], state["box"]), state["coupling"][0]
        likelihood = tested.likelihood(state, tested.gains(state))
        fits.append(tested.sweep.log_pseudolikelihood(field, beta, likelihood))
    (channels, sites), classes = tested.intensities.values.shape, whole.classes.levels.classes
    # The intensities are standardised, and the fits must be compared in the scan's units.
    fit = fmean(fits) - sites * np.log(whole.intensities.scale).sum()
    parameters = classes * channels * (channels + 3) // 2
    return Candidate(classes, criterion(fit, parameters, sites), None)
