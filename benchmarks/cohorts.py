"""Simulated cohorts for Schmidt's model: an intercept, a slope on a belief map, and a field."""

from typing import NamedTuple

import numpy as np
from scipy import special

from gmrfseg.inference.gmrf.precision import intrinsic_car
from gmrfseg.inference.gmrf.samplers import Krylov
from gmrfseg.inference.lattice import Lattice
from gmrfseg.inference.star.effects import Gamma, Span, linear
from gmrfseg.inference.star.model import StarModel
from gmrfseg.inference.star.observations import Batch
from gmrfseg.inference.star.spatial import Space, SpatialEffect
from gmrfseg.machine.threads import Team

INTERCEPT, SLOPE, KAPPA = -7.0, 9.0, 1.0
BELIEF = Span(0.0, 1.0)
PRIOR = Gamma(1.0, 1.0)


class Cohort(NamedTuple):
    lattice: Lattice
    batches: list[Batch]
    field: np.ndarray


def ellipsoid(sites: int) -> Lattice:
    radii = np.array([0.95, 1.2, 1 / 1.14]) * (sites * 3 / (4 * np.pi)) ** (1 / 3)
    axes = np.ix_(*[np.arange(-np.ceil(r), np.ceil(r) + 1) / r for r in radii])
    return Lattice.from_mask(sum(axis**2 for axis in axes) <= 1)


def simulate(subjects: int, sites: int, seed: int) -> Cohort:
    """About 1.4% of the voxels are lesion."""
    rng, lattice = np.random.default_rng(seed), ellipsoid(sites)
    nothing, batches = np.zeros(lattice.size), []
    field = Krylov(intrinsic_car(lattice)).draw(KAPPA, nothing, nothing, rng, Team())
    for _ in range(subjects):
        belief = BELIEF.encode(rng.exponential(0.2, lattice.size) - 0.2)
        chance = special.expit(INTERCEPT + SLOPE * BELIEF.values[belief] + field)
        response = (rng.random(lattice.size) < chance).astype(np.uint8)
        every_site = np.arange(lattice.size, dtype=np.uint32)
        batches.append(Batch(response, every_site, {"space": 0, "belief": belief}))
    return Cohort(lattice, batches, field)


def star_model(cohort: Cohort, adapt_steps: int) -> StarModel:
    field = SpatialEffect("space", Space.from_lattice(cohort.lattice), np.ones(1), PRIOR)
    return StarModel(cohort.batches, [linear("belief", BELIEF.values)], [field], adapt_steps)
