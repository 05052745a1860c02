"""The estimator of beta that the settings ask for."""

from gmrfseg.lattice import Lattice
from gmrfseg.potts.beta import BetaEstimator, FixedBeta
from gmrfseg.potts.levels import Levels
from gmrfseg.potts.rcoda import Rcoda


def estimator(
    lattice: Lattice, levels: Levels, *, beta: float | None, bound: float | None
) -> BetaEstimator:
    """With no `bound` for its prior, beta is fixed."""
    return FixedBeta(beta or 0.0) if bound is None else Rcoda(lattice, levels, bound)
